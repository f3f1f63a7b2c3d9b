"""All that is believed about a stretch of frames, and what the equaliser makes of it."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..._kernels import equalisation as kernels
from ..alignment import ByFrame
from ..synchronisation.carrier_recovery import LEAST_SPREAD
from .branches import Branches
from .front_end import FrontEnd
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
    """(frames, antennas, delays) at `echoes.DELAYS`."""
    gain: np.ndarray
    """(frames, antennas, slots) the fading's amplitude, with a mean square of 1."""
    fade: np.ndarray
    """The highest of that over the lowest."""
    phase: np.ndarray
    """(frames, antennas, slots) radians on top of the radio's carrier."""
    reach: np.ndarray
    """Symbols on each side, whose phase predicts each slot's best."""
    spread: np.ndarray
    """The phase noise that this reach suits, in rad^2 per symbol."""
    ramp_error: np.ndarray
    """In radians per symbol^2."""
    noise: np.ndarray
    lead_noise: np.ndarray
    """What the lead alone showed, which no wrong decision has touched; not over `unit`."""
    received: np.ndarray
    """(frames, antennas, slots) the samples."""
    stray: Interference
    taken: np.ndarray
    """(frames, antennas, slots) the radians that those two are without."""
    branches: Branches

    def wander(self) -> tuple[np.ndarray, np.ndarray]:
        """The part of `phase` that is left to the tracking engine, and its spread.

        The engine expects a random walk. A fade's smooth phase, which swings at each null, is not.
        """
        is_smooth = (self.fade > 1) & (self.reach >= _SLOW_REACH)
        wander, spread = self.phase - self.phase[..., :1], np.maximum(self.spread, LEAST_SPREAD)
        wander[is_smooth] = 0
        return wander, np.where(is_smooth, _LEFT_OF_A_FADE * spread, spread)

    def wandering(self, wander: np.ndarray) -> Branches:
        """The branches, with `wander` put back."""
        return replace(self.branches, samples=kernels.turn(self.branches.samples, wander))


class Model(NamedTuple):
    """What the fit before a pass says of the samples after it, by frame and antenna."""

    turn: np.ndarray
    """By slot, the radians that bring its `stray` to the new phase."""
    halves: np.ndarray
    """By half, the new symbols behind its paths."""
    level: np.ndarray
    """The factor that those paths lack."""
