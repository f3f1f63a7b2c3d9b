"""Tones and narrow interferers, in what the model of a stretch leaves unexplained.

A steady tone is fitted and subtracted, which costs the signal one symbol's worth. Whatever else
stands out of the spectrum counts as noise at its own frequencies, which the equaliser then avoids.
Valid for interferers that last through the stretch and fill up to about a tenth of the band.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from ..._kernels import equalisation as kernels
from ..alignment import ByFrame
from .grid import Grid


@dataclass
class Interference(ByFrame):
    """Arrays of shape (frames, antennas) unless said."""

    tones: np.ndarray
    """(frames, antennas, halves) their sum."""
    rest: np.ndarray
    """(frames, antennas, halves) an estimate of what makes `colour` more than 1."""
    colour: np.ndarray
    """(frames, antennas, halves) by frequency, how many times the floor the noise is."""
    power: np.ndarray
    """Of both, before the matched filter, over the symbol rate."""
    frequency: np.ndarray
    """Of the strongest, in cycles per symbol."""
    depth: np.ndarray
    """The highest `colour`."""
    passed: np.ndarray
    """The share of the noise that is left without `rest`."""
    is_band: np.ndarray
    """Bool: most of it is `rest`."""

    @classmethod
    def none(cls, shape: tuple[int, ...]) -> Self:
        """In samples of `shape`."""
        (tones, rest), each = np.zeros((2, *shape), np.complex64), shape[:-1]
        colour, (power, frequency) = np.ones(shape, np.float32), np.zeros((2, *each))
        return cls(
            tones, rest, colour, power, frequency, *np.ones((2, *each)), np.zeros(each, bool)
        )

    def at_slots(self, grid: Grid, count: int | None = None) -> np.ndarray:
        """All of it, at the first `count` slots or at all."""
        return grid.at_slots(self.tones, count) + grid.at_slots(self.rest, count)


def find_interference(
    grid: Grid,
    residual: np.ndarray,
    window: np.ndarray,
    floor: np.ndarray,
    taken: tuple[np.ndarray, np.ndarray] | None = None,
) -> Interference:
    """Search `residual`, (frames, antennas, halves).

    Args:
        window: by half, the part of `residual` that can be trusted to show it.
        floor: by frequency, the density that `residual` would have without interference, in the
            units of a noise power.
        taken: what was taken out of `residual`: radians by slot, and radians per symbol^2 of a
            ramp. A tone that did not share them, as under fading, is steady only with them back.
    """
    floor = np.broadcast_to(floor, residual.shape)
    return Interference(*kernels.find_interference(grid, residual, window, floor, taken))


def strongest_tone(grid: Grid, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """That in each row of `values`, which lie a symbol apart, and its cycles per symbol."""
    return kernels.strongest_tone(grid, values)


def density(
    grid: Grid, halves: np.ndarray, window: np.ndarray, smoothing: float = kernels.SMOOTHING
) -> np.ndarray:
    """The smoothed spectrum of `halves`, such that filtered noise has its power times the pulse."""
    return kernels.density(grid, halves, window, smoothing)
