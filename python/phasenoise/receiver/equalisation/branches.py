"""The space-time equaliser, kept apart by antenna so that each oscillator can still be followed.

The linear MMSE equaliser is a sum over the antennas, and each term is a *branch*. The branches of
one symbol, added with their SNRs as weights, are the equaliser's unbiased output: their echoes
cancel in that sum. What is already known of the other symbols is subtracted first, so the output
approaches the matched-filter bound as the decisions improve. Valid while each antenna's gain and
phase hold still over the span of its echoes.
"""

from dataclasses import dataclass

import numpy as np

from ..._kernels import equalisation as kernels
from ..alignment import ByFrame
from .grid import Grid
from .interference import Interference


@dataclass
class Branches(ByFrame):
    """What the equaliser makes of a stretch."""

    samples: np.ndarray
    """(frames, antennas, slots) each antenna's estimate of the symbols, at unit gain."""
    snr: np.ndarray
    """(frames, antennas, slots) its part of the output's SNR."""
    mean_snr: np.ndarray
    """(frames, antennas) the mean of that."""
    output: np.ndarray
    """(frames, slots) the sum of the branches, at unit gain."""
    total: np.ndarray
    """(frames, slots) its SNR."""
    leak: np.ndarray
    """(frames,) the echoes in a branch that cancel only in the sum, over the noise of `snr`."""
    coupling: np.ndarray
    """(frames,) the other symbols' power in the sum, had the prior not cancelled it."""
    guards: np.ndarray
    """(frames, length) linear estimates of any symbols around the slots, and 0 in those."""


def equalise(
    grid: Grid,
    samples: np.ndarray,
    stray: Interference,
    paths: np.ndarray,
    gain: np.ndarray,
    noise: np.ndarray,
    prior: np.ndarray,
    doubt: np.ndarray,
    phase: np.ndarray | None = None,
) -> Branches:
    """Of `samples`, (frames, antennas, halves).

    Args:
        gain: (frames, antennas, slots) real, with a mean square of 1.
        noise: (frames, antennas) power.
        prior: (frames, first slots) what is believed of the symbols, from other samples than
            their own; and `doubt`, (frames,), the variance of its error.
        phase: (frames, antennas, slots) radians that are still in `samples` and `stray`.
    """
    prior = grid.padded(prior)
    return Branches(
        *kernels.equalise(grid, samples, stray, paths, gain, noise, phase, prior, doubt)
    )
