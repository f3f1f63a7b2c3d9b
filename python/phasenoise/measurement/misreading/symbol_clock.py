"""The symbol period of a pulse-shaped signal, from the line that it leaves in the power."""

import numpy as np
from scipy import fft, ndimage

from ...support.numerics import squared

_BAND = 256  # bins over which the floor is taken as flat
_STANDS_OUT = 40  # times the floor's median: noise reaches that in one bin of 10^12
_MOST_SAMPLES = 2**20
_LONGEST = 128  # samples per symbol; slower lines are those of the frames
_SMOOTHED = 4 * _LONGEST  # samples


def symbol_period(samples: np.ndarray) -> float | None:
    """Samples per symbol in (samples, antennas), if a line shows. Under 2, p / (p - 1) shows."""
    samples = samples[:_MOST_SAMPLES]
    if len(samples) < 4 * _BAND:
        return None
    rows = np.ascontiguousarray(samples.T)
    power = squared(rows - rows.mean(axis=1, keepdims=True))
    # Bursts count for more than the noise between them, and their own outline is taken out.
    level = ndimage.uniform_filter1d(power.astype(float), _SMOOTHED)
    size = 2 * fft.next_fast_len(len(samples))
    spectrum = squared(fft.rfft((power - level) * level, size)).sum(axis=0)
    # Bands are counted from the top, where the line of two samples per symbol lies.
    first = len(spectrum) % _BAND
    bands = spectrum[first:].reshape(-1, _BAND)
    heights = (bands / (np.median(bands, axis=1, keepdims=True) + np.finfo(float).tiny)).ravel()
    heights[: max(size // _LONGEST - first, 0)] = 0
    if heights.max() < _STANDS_OUT:
        return None
    return float(f"{size / (first + heights.argmax()):.4g}")
