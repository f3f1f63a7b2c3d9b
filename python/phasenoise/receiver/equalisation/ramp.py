"""How fast a frequency changes, from the frequencies in the pieces of a stretch."""

import numpy as np


def fit_ramp(frequency: np.ndarray, length: int) -> tuple[np.ndarray, np.ndarray]:
    """The slope, per symbol, of `frequency` along its last axis, in steps of `length` symbols.

    Also returns its standard error, from how the frequency scatters about that line.
    """
    count = frequency.shape[-1]
    time = (np.arange(count) - (count - 1) / 2) * length
    ramp = frequency @ time / (time @ time)
    misses = frequency - frequency.sum(axis=-1, keepdims=True) / count - ramp[..., None] * time
    scatter = np.einsum("...k,...k->...", misses, misses) / max(count - 2, 1)
    return ramp, np.sqrt(scatter / (time @ time)) + 1e-15
