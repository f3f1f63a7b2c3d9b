"""Runs of zeros within a frame, as a driver leaves for samples that it lost.

The equaliser would take one for two steps of the gain, and decide the nothing between them.
"""

import numpy as np

from ...model.frame_layout import FrameLayout
from ...support.sample_window import UNFILTERED, SampleWindow
from ..alignment import Alignment

_RUN = 8  # symbols; a signal that is worth its converter's last bit is never 0 for so long
_FAINT_POINT = 0.3  # a constellation that comes nearer to the origin may send nothing by itself
_MINOR_SHARE = 0.1  # of the best antenna's SNR; a weaker one cannot carry the frame alone


def has_dropout(window: SampleWindow, at: Alignment, layout: FrameLayout) -> np.ndarray:
    """(frames,) whether all antennas that matter are zero for a while after the preamble."""
    found = np.zeros(len(at), bool)
    if np.abs(layout.points).min() < _FAINT_POINT:
        return found
    start, spacing = at.start + len(layout.preamble) * at.period, _RUN * at.period
    is_minor = at.snr < _MINOR_SHARE * at.snr.max(axis=1, keepdims=True)
    # One sample rules out nearly every place.
    count = max((layout.slots - len(layout.preamble) - 1) // _RUN, 0)
    is_zero = window.resample(UNFILTERED, start, spacing, count) == 0
    frames, places = np.nonzero((is_zero | is_minor[..., None]).all(axis=1))
    if len(frames):
        runs = window.excerpts(
            start[frames] + places[:, None] * spacing[frames], int(spacing.min())
        )
        found[frames[(~runs.any(axis=(2, 3)) | is_minor[frames]).all(axis=1)]] = True
    return found
