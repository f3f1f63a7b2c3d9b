"""What each radio did to a frame, which is undone on the raw samples, before the matched filter."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from ...support.sample_window import SampleWindow
from ..alignment import Alignment
from .envelope import MOST_STEPS


@dataclass
class FrontEnd(Alignment):
    """An alignment, and more arrays of shape (frames, antennas) unless said.

    `frequency` is that at `start`, and the levels are those before any step.
    """

    ramp: np.ndarray
    """Cycles per sample^2."""
    image: np.ndarray
    """I/Q imbalance has added the signal's conjugate times this."""
    step_at: np.ndarray
    """(frames, antennas, steps) the first sample at the new gain."""
    step_gain: np.ndarray
    """(frames, antennas, steps) the factor on the amplitude; 1 for steps that are not there."""

    @classmethod
    def plain(cls, at: Alignment) -> Self:
        """Radios that do no more than `at` says."""
        shape = at.start.shape
        return cls(
            **vars(at[:]),
            ramp=np.zeros(shape),
            image=np.zeros(shape, complex),
            step_at=np.zeros((*shape, MOST_STEPS)),
            step_gain=np.ones((*shape, MOST_STEPS)),
        )

    @property
    def carrier(self) -> np.ndarray:
        """(frames, antennas, 3) the radians that are taken out, by rising power of the slot."""
        terms = np.zeros((*self.start.shape, 3))
        terms[..., 1] = 2 * np.pi * self.frequency * self.period
        terms[..., 2] = np.pi * self.ramp * self.period**2
        return terms

    def radians_after(self, samples: np.ndarray) -> np.ndarray:
        """Of the carrier, so many `samples` after `start`."""
        return np.pi * samples * (2 * self.frequency + self.ramp * samples)

    @property
    def step_slots(self) -> np.ndarray:
        """(frames, antennas, steps) where the steps are, in slots."""
        return (self.step_at - self.start[..., None]) / self.period[..., None]

    def gain(self, slots: np.ndarray) -> np.ndarray:
        """The steps' factor on the amplitude, by antenna, at `slots`, (count,)."""
        is_after = slots >= self.step_slots[..., None].astype(np.float32)
        return np.where(is_after, self.step_gain[..., None].astype(np.float32), 1).prod(axis=-2)

    def moved_on(self, slots: int) -> Self:
        """The same radios, for a stretch that starts `slots` later."""
        later = self[:]
        later.start += slots * self.period
        later.frequency += slots * self.period * self.ramp
        gain = self.gain(np.array([slots]))[..., 0]
        later.amplitude, later.noise = self.amplitude * gain, self.noise * gain**2
        later.step_gain[...] = 1
        return later

    def sample(
        self,
        window: SampleWindow,
        table: np.ndarray,
        start: np.ndarray,
        spacing: np.ndarray | float,
        count: int,
    ) -> tuple[np.ndarray, np.ndarray]:
        """`count` outputs of the filter `table`, `spacing` samples apart from `start` on.

        They lack a factor, (frames, antennas), that takes out the carrier's phase at `start`.
        """
        since = start - self.start
        steps = np.stack([self.step_at - start[..., None], self.step_gain], axis=-1)
        distortions = self.image.ravel(), steps.reshape(-1, MOST_STEPS, 2), self.ramp.ravel()
        frequency = self.frequency + self.ramp * since
        samples = window.resample(table, start, spacing, count, frequency, self.dc, distortions)
        return samples, np.exp(-1j * self.radians_after(since))
