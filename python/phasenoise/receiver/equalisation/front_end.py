"""What each radio did to a frame, which is undone on the raw samples, before the matched filter."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from ..._kernels import receiver as kernels
from ...support.sample_window import SampleWindow
from ..alignment import Alignment
from .envelope import MOST_STEPS

UNFILTERED = np.eye(kernels.LANES, dtype=np.float32)[[kernels.LANES // 2 - 1] * 2]
"""A filter's table that passes whole samples as they are."""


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

    def carrier(self, slots: np.ndarray) -> np.ndarray:
        """The radians that are taken out at `slots`, (count,) or by antenna, in their precision."""
        rate, bend = 2 * self.frequency * self.period, self.ramp * self.period**2
        rate, bend = ((np.pi * x[..., None]).astype(slots.dtype) for x in (rate, bend))
        return slots * (rate + bend * slots)

    @property
    def step_slots(self) -> np.ndarray:
        """(frames, antennas, steps) where the steps are, in slots."""
        return (self.step_at - self.start[..., None]) / self.period[..., None]

    def gain(self, slots: np.ndarray) -> np.ndarray:
        """The steps' factor on the amplitude, by antenna, at `slots`, (count,)."""
        gain = np.ones((*self.start.shape, len(slots)), np.float32)
        places, factors = self.step_slots.astype(np.float32), self.step_gain.astype(np.float32)
        for step in np.flatnonzero((self.step_gain != 1).any(axis=(0, 1))):
            is_after = slots >= places[..., step, None]
            np.multiply(gain, factors[..., step, None], out=gain, where=is_after)
        return gain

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
        return samples, np.exp(-1j * self.carrier((since / self.period)[..., None])[..., 0])
