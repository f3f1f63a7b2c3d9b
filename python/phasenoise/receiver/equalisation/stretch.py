"""The same slots of several frames, and their samples on the grid."""

import numpy as np

from ..._kernels import equalisation as kernels
from ...support.sample_window import SampleWindow
from ..matched_filter import MatchedFilter
from .front_end import FrontEnd
from .grid import GUARD, grid_of

_LARGEST = 300  # times the preamble's amplitude; a false one in silence must not lead to overflow


class Stretch:
    """`known`, (slots,), has the symbols that every frame has there, and 0 in the data slots."""

    def __init__(self, window: SampleWindow, matched: MatchedFilter, known: np.ndarray) -> None:
        self.window, self.filter, self.known = window, matched, known
        self.grid = grid_of(len(known), matched.rolloff)

    def sample(
        self, radio: FrontEnd, unit: np.ndarray, phase: np.ndarray | None = None
    ) -> np.ndarray:
        """The halves over `unit`, tapered, and without what `radio` did and any `phase`."""
        start, count = radio.start - GUARD * radio.period, 2 * (self.grid.slots + 2 * GUARD)
        samples, back = radio.sample(self.window, self.filter.table, start, radio.period / 2, count)
        return kernels.taper(self.grid, samples, back / unit, _LARGEST, phase)
