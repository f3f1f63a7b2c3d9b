"""Runs of zeros within a frame, as a driver leaves for samples that it lost.

The equaliser would take one for two steps of the gain, and decide the nothing between them.
"""

import numpy as np

from ...model.frame_layout import FrameLayout
from ...support.sample_window import SampleWindow
from ..alignment import Alignment

_RUN = 8  # symbols; a signal that is worth its converter's last bit is never 0 for so long
_FAINT_POINT = 0.3  # a constellation that comes nearer to the origin may send nothing by itself
_MINOR_SHARE = 0.1  # of the best antenna's SNR; a weaker one cannot carry the frame alone


def has_dropout(window: SampleWindow, at: Alignment, layout: FrameLayout) -> np.ndarray:
    """(frames,) whether all antennas that matter are zero for a while after the preamble."""
    found = np.zeros(len(at), bool)
    if np.abs(layout.points).min() < _FAINT_POINT:
        return found
    slots = np.arange(len(layout.preamble), layout.slots - _RUN, _RUN)
    times = at.start[:, None] + slots[:, None] * at.period[:, None]
    is_minor = at.snr < _MINOR_SHARE * at.snr.max(axis=1, keepdims=True)

    def is_zero(starts: np.ndarray, count: int, frames: np.ndarray) -> np.ndarray:
        return (~window.excerpts(starts, count).any(axis=(-2, -1)) | is_minor[frames]).all(axis=-1)

    # One sample rules out nearly every place.
    frames, places = np.nonzero(is_zero(times, 1, np.arange(len(at))[:, None]))
    if len(frames):
        found[frames[is_zero(times[frames, places], int(_RUN * at.period.min()), frames)]] = True
    return found
