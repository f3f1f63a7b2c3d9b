"""All that is believed about a stretch of frames, and what the equaliser makes of it."""

from dataclasses import dataclass, replace

import numpy as np

from ..alignment import ByFrame
from .branches import Branches
from .front_end import FrontEnd
from .grid import turned
from .interference import Interference

_SLOW_REACH = 12  # symbols; a fade's phase that is followed over this many is smooth
_LEFT_OF_A_FADE = 0.1  # of the spread that its whole phase would need


@dataclass
class ChannelFit(ByFrame):
    """Arrays of shape (frames, antennas) unless said. Levels are in units of `unit`."""

    radio: FrontEnd
    unit: np.ndarray
    """An amplitude that keeps single precision in range."""
    paths: np.ndarray
    """(frames, antennas, delays) as `echoes.fit_paths` gives them."""
    gain: np.ndarray
    """(frames, antennas, slots) the fading's amplitude, with a mean square of 1."""
    phase: np.ndarray
    """(frames, antennas, slots) radians on top of the radio's carrier."""
    reach: np.ndarray
    spread: np.ndarray
    """As in `PhaseTrack`, like `reach`."""
    ramp_error: np.ndarray
    """In radians per symbol^2."""
    noise: np.ndarray
    lead_noise: np.ndarray
    """What the lead alone showed, which no wrong decision has touched; not over `unit`."""
    received: np.ndarray
    """(frames, antennas, slots) the samples, without `phase` like the two that follow."""
    stray: Interference
    branches: Branches

    @property
    def fade(self) -> np.ndarray:
        """The highest `gain` over the lowest."""
        return self.gain.max(axis=-1) / self.gain.min(axis=-1)

    @property
    def is_fading(self) -> np.ndarray:
        """Whether `gain` moves."""
        return self.fade > 1

    @property
    def mean_snr(self) -> np.ndarray:
        """Of each branch."""
        return self.branches.snr.mean(axis=-1).astype(float)

    def wander(self) -> tuple[np.ndarray, np.ndarray]:
        """The part of `phase` that is left to the tracking engine, and its spread.

        The engine expects a random walk. A fade's smooth phase, which swings at each null, is not.
        """
        is_smooth = self.is_fading & (self.reach >= _SLOW_REACH)
        wander = (self.phase - self.phase[..., :1]) * ~is_smooth[..., None]
        return wander, np.where(is_smooth, _LEFT_OF_A_FADE * self.spread, self.spread)

    def wandering(self, wander: np.ndarray) -> Branches:
        """The branches, with `wander` put back."""
        return replace(self.branches, samples=turned(self.branches.samples, wander))
