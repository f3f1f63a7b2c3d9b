"""Tones and narrow interferers, in what the model of a stretch leaves unexplained.

A steady tone is fitted and subtracted, which costs the signal one symbol's worth. Whatever else
stands out of the spectrum counts as noise at its own frequencies, which the equaliser then avoids.
Valid for interferers that last through the stretch and fill up to about a tenth of the band.
"""

from dataclasses import dataclass

import numpy as np

from ..alignment import ByFrame


@dataclass
class Interference(ByFrame):
    """Arrays of shape (frames, antennas) unless said."""

    tones: np.ndarray
    """(frames, antennas, halves) their sum."""
    rest: np.ndarray
    """(frames, antennas, halves) an estimate of what makes `colour` more than 1."""
    at_slots: np.ndarray
    """(frames, antennas, slots) both together."""
    colour: np.ndarray
    """(frames, antennas, halves) by frequency, how many times the floor the noise is."""
    power: np.ndarray
    """Of both, before the matched filter, over the symbol rate."""
    frequency: np.ndarray
    """Of the strongest, in cycles per symbol."""
    depth: np.ndarray
    """The highest `colour`."""
    is_band: np.ndarray
    """Bool: most of it is `rest`."""
