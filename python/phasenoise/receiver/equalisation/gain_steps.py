"""The sample at which a radio's gain stepped.

Tries each place in turn, and lets the symbols around it be decided anew, since those on the wrong
side of a misplaced step were decided wrongly. Valid from within `_SEARCHED` symbols of the step.
"""

import numpy as np

from ..._kernels import equalisation as kernels
from ...support.sample_window import UNFILTERED
from .channel_fit import ChannelFit, Model
from .envelope import BLOCK
from .front_end import FrontEnd
from .stretch import Stretch

_LARGEST = 30  # as a factor on the amplitude, so about 30 dB
_SEARCHED = 5  # symbols on each side; the envelope places a step to a block or so


def take_steps(radio: FrontEnd, blocks: np.ndarray, factors: np.ndarray) -> None:
    """Give `radio` steps of `factors` before `blocks`, each (frames, antennas, steps)."""
    radio.step_at = np.rint(
        radio.start[..., None] + (blocks * BLOCK - 0.5) * radio.period[..., None]
    )
    radio.step_gain = np.minimum(np.maximum(factors, 1 / _LARGEST), _LARGEST)


def place_steps(
    stretch: Stretch, fit: ChannelFit, model: Model, mean: np.ndarray, points: np.ndarray
) -> None:
    """Move the steps of `fit.radio` to where `model`, of the symbols' `mean`, fits best."""
    radio, table, slots = fit.radio, stretch.filter.table, stretch.grid.slots
    is_there = (radio.step_gain != 1).any(axis=1)
    for step in np.flatnonzero(is_there.any(axis=0)):
        frames = np.flatnonzero(is_there[:, step])
        some, gain = radio[frames], radio.step_gain[frames, :, step]
        first = np.rint(some.step_slots[..., step] - kernels.COMPARED / 2)
        first = np.maximum(np.minimum(first, slots - kernels.COMPARED), 0)
        start = some.start + first * some.period
        origin = np.floor(start) - table.shape[1] // 2
        count = int(kernels.COMPARED * some.period.max()) + table.shape[1]
        some.step_gain[..., step] = 1
        raw, back = some.sample(stretch.window, UNFILTERED, origin, 1, count)

        place, reach = some.step_at[..., step] - origin, np.ceil(_SEARCHED * some.period)
        terms = np.stack([first, start - origin, some.period, place, reach, gain], axis=-1)
        samples = frames, raw, back / fit.unit[frames], terms
        radio.step_at[frames, :, step] = origin + kernels.place_steps(
            stretch.grid, fit, *model, mean, stretch.known, points, table, *samples
        )
