"""Each antenna's impulse response, from symbols that are known or decided.

Estimates a few paths on a quarter-symbol grid by orthogonal least squares: paths are added while
each explains more than chance would. A short preamble then pays only for the paths that are there.
Valid for paths within `REACH` symbols of the one that the preamble was found on.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ..._kernels import equalisation as kernels
from ...model.pulse import raised_cosine
from ...support.numerics import squared

REACH, STEPS = kernels.REACH, kernels.STEPS  # symbols on each side, and paths per symbol
DELAYS = np.arange(-REACH * STEPS, REACH * STEPS + 1) / STEPS
DIRECT = (DELAYS == 0).astype(np.complex64)
"""The paths of a flat channel."""

_FINE = 2  # times finer, for describing a response
_CLOSEST = 0.375  # symbols; a nearer echo only moves the main path


class Echo(NamedTuple):
    """Arrays of shape (frames, antennas)."""

    share: np.ndarray
    """Of the response's energy, that no single path explains."""
    level: np.ndarray
    """The power of the strongest echo over that of the main path."""
    delay: np.ndarray
    """Its delay in symbols, negative if it comes first."""
    main: np.ndarray
    """The main path's delay in symbols."""
    peak: np.ndarray
    """The delay of the single path that explains most."""


@lru_cache(maxsize=8)
def _overlaps(rolloff: float, fine: int) -> np.ndarray:
    """Of two paths, by each lag that they can have on a grid `fine` times finer than `DELAYS`."""
    most = (len(DELAYS) - 1) * fine
    return raised_cosine(np.arange(-most, most + 1) / (STEPS * fine), rolloff).astype(np.float32)


def profile(paths: np.ndarray, rolloff: float, fine: int = 1) -> np.ndarray:
    """The impulse response through the pulse and its matched filter, at `DELAYS` or finer."""
    return kernels.profile(paths, _overlaps(rolloff, fine), fine)


def energy_of(paths: np.ndarray, rolloff: float) -> np.ndarray:
    """What a filter matched to all of `paths` would collect."""
    parts = profile(paths, rolloff).view(np.float32), paths.view(np.float32)
    return np.maximum(np.einsum("...k,...k->...", *parts), 0, dtype=float)


def strongest_echo(paths: np.ndarray, rolloff: float) -> Echo:
    """The two paths that describe `paths`, (frames, antennas, delays), best."""
    steps, overlaps = STEPS * _FINE, _overlaps(rolloff, _FINE)
    matches = profile(paths, rolloff, _FINE)
    # An echo close by pulls the peak away from the main path.
    near, power = steps // 2, squared(matches)
    peak = power.argmax(axis=-1).clip(near, matches.shape[-1] - near - 1)
    pair = kernels.strongest_pair(matches, overlaps, peak, near, round(_CLOSEST * steps))
    lag = pair[..., 1] - pair[..., 0]
    overlap = overlaps[lag + len(overlaps) // 2]
    first, second = np.moveaxis(np.take_along_axis(matches, pair, -1), -1, 0)
    level = squared(second - overlap * first) / (squared(first - overlap * second) + 1e-30)

    before, at, after = np.moveaxis(
        np.take_along_axis(power, peak[..., None] + np.arange(-1, 2), -1), -1, 0
    )
    rise, bend = after - before, 2 * at - before - after
    single = at + rise**2 / (8 * bend + 1e-30)
    is_swapped = level > 1
    return Echo(
        (1 - single / (energy_of(paths, rolloff) + 1e-30)).clip(0, 1),
        np.where(is_swapped, 1 / (level + 1e-30), level),
        np.where(is_swapped, -lag, lag) / steps,
        (pair[..., 0] + is_swapped * lag) / steps - REACH,
        (peak + (rise / (2 * bend + 1e-30)).clip(-1, 1)) / steps - REACH,
    )
