"""Thresholds that noise alone passes with a given probability.

A pattern of N symbols, fitted in K pieces of free gain and phase, explains a share of the energy
of white Gaussian noise that is Beta(K, N - K) at any noise level. The evidence for the pattern,
-(N - K) ln(1 - share), is the log-likelihood ratio in nats, and adds over antennas.
"""

from functools import lru_cache

import numpy as np
from scipy import special

from ..._kernels import receiver as kernels

_GRID = 0.125  # nats; rounding up to it costs next to no sensitivity
_NEGLIGIBLE = 1e-30  # far below the smallest rate that a link may ask for
_SPAN, _SPAN_PER_PIECE = 120, 4  # nats, beyond which one antenna's tail is negligible


def evidence(share: np.ndarray, length: int, pieces: int) -> np.ndarray:
    """The evidence, in nats, of explaining `share` of the energy."""
    nats = np.log(np.maximum(1 - share, np.float32(kernels.LEAST_UNEXPLAINED)))
    nats *= pieces - length
    return nats


def _add(first: tuple[int, np.ndarray], second: tuple[int, np.ndarray]) -> tuple[int, np.ndarray]:
    """The law of a sum. Laws are (first grid point, probabilities); no FFT, for exact tails."""
    mass = np.convolve(first[1], second[1])
    kept = np.flatnonzero(mass > _NEGLIGIBLE)
    return first[0] + second[0] + kept[0], mass[kept[0] : kept[-1] + 1]


@lru_cache(maxsize=128)
def threshold(probability: float, length: int, pieces: int, tries: int, antennas: int = 1) -> float:
    """The level that the sum over `antennas` of the best of `tries` exceeds with `probability`.

    Tries count as independent, which overstates the risk: neighbouring ones are correlated.
    """
    nats = np.arange(0, _SPAN + _SPAN_PER_PIECE * pieces, _GRID)
    one_exceeds = special.betainc(length - pieces, pieces, np.exp(-nats / (length - pieces)))
    best_exceeds = -np.expm1(tries * np.log1p(-np.minimum(one_exceeds, 1 - 1e-16)))
    law = (1, -np.diff(best_exceeds))  # rounded up
    total = (0, np.ones(1))
    for bit in f"{antennas:b}":
        total = _add(total, total)
        if bit == "1":
            total = _add(total, law)
    at_least = np.cumsum(total[1][::-1])[::-1]
    return float(total[0] + np.count_nonzero(at_least > probability)) * _GRID
