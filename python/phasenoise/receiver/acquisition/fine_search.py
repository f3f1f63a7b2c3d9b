"""A preamble's match between the steps of the search.

Estimates each antenna's start and frequency, and the share of the energy that the preamble explains
there. The search's grid loses up to a third of that share. A preamble of a few symbols cannot spare
it, nor can one with `Rivals`. Valid within a step of the search in time and a bin of it in
frequency.
"""

from typing import NamedTuple

import numpy as np

from ...model import pulse
from ...model.waveform import Waveform
from ...support.numerics import phasors, product, serial_matmul, squared, vertex
from ...support.sample_window import SampleWindow

_TIMING_TRIAL = 0.2  # symbols; the share is still a parabola there
_FREQUENCY_TRIALS = np.arange(-3, 4) / 3  # bins, likewise
_DC_RIDGE = 0.01  # of the energy; keeps the share finite where the preamble is nearly a tone


class Match(NamedTuple):
    """Arrays of shape (..., antennas) unless said."""

    start: np.ndarray
    """Samples."""
    frequency: np.ndarray
    """Cycles per symbol."""
    share: np.ndarray
    """Of the energy beyond DC, that the preamble explains."""
    plain_share: np.ndarray
    """Of all the energy, which leaves one more symbol's worth of evidence where there is no DC."""
    samples: np.ndarray
    """(..., antennas, symbols) after the matched filter, without DC."""


class FineSearch:
    """Matches a preamble in `pieces` of free phase, under the whole matched filter.

    Args:
        bin_width: that of the search, in cycles per symbol.

    Attributes:
        last_piece: its length in symbols.
    """

    def __init__(
        self, waveform: Waveform, preamble: np.ndarray, pieces: int, bin_width: float
    ) -> None:
        self._period, self._length = waveform.samples_per_symbol, len(preamble)
        self._table = pulse.polyphase(
            waveform.rolloff, self._period, pulse.half_span(waveform.rolloff)
        )
        edges = np.arange(pieces + 1) * len(preamble) // pieces
        slots = edges[:-1, None] + np.arange(np.diff(edges).max())
        self._slots = slots.clip(max=len(preamble) - 1)
        parts = np.where(slots < edges[1:, None], preamble[self._slots], 0)
        self._weights = parts.conj() / np.linalg.norm(parts, axis=1, keepdims=True)
        self._offsets = _FREQUENCY_TRIALS * bin_width
        self._trials = phasors(self._offsets, slots.shape[1]).T
        self.last_piece = int(edges[-1] - edges[-2])

    def refine(self, window: SampleWindow, start: np.ndarray, frequency: np.ndarray) -> Match:
        """The best match near each of `start` and `frequency`, shape (sightings, antennas)."""
        shift = _TIMING_TRIAL * self._period
        around = start + shift * np.arange(-1, 2)[:, None, None]
        # The best frequency for each timing, as a chirp trades one for the other.
        offsets, shares = self._best_offsets(window, around, frequency)
        step = vertex(shares, 1.5)
        start = start + shift * step
        frequency = frequency + offsets[1] + step * (offsets[2] - offsets[0]) / 2
        return self.match(
            window, start, frequency + self._best_offsets(window, start, frequency)[0]
        )

    def sample(
        self, window: SampleWindow, start: np.ndarray, frequency: np.ndarray, length: int
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The filter's outputs, the same without DC, and DC of unit energy as it comes out."""
        plain = window.resample(self._table, start, self._period, length, frequency / self._period)
        tone = phasors(frequency, length) * np.float32(length**-0.5)
        dc = product(plain, tone.conj()).sum(axis=-1, keepdims=True)
        return plain, plain - product(dc, tone), tone

    def piece_products(self, samples: np.ndarray) -> np.ndarray:
        """(..., pieces, symbols) `samples` times the conjugate of each piece at unit energy."""
        return product(samples[..., self._slots], self._weights)

    def _explained(self, samples: np.ndarray, trials: np.ndarray) -> np.ndarray:
        """(..., pieces, trials) the energy of `samples` along each piece of the preamble."""
        products = self.piece_products(samples)
        sums = serial_matmul(products.reshape(-1, products.shape[-1]), trials)
        return squared(sums).reshape(*products.shape[:-1], -1)

    def _shares(
        self, samples: np.ndarray, tone: np.ndarray | None, trials: np.ndarray
    ) -> np.ndarray:
        explained = self._explained(samples, trials)
        if tone is not None:
            explained /= (1 - self._explained(tone, trials)).clip(_DC_RIDGE)
        return explained.sum(axis=-2) / (squared(samples).sum(axis=-1, keepdims=True) + 1e-35)

    def match(self, window: SampleWindow, start: np.ndarray, frequency: np.ndarray) -> Match:
        """The match at just these `start` and `frequency`."""
        plain, samples, tone = self.sample(window, start, frequency, self._length)
        centre = self._trials[:, len(self._offsets) // 2, None]
        shares = self._shares(samples, tone, centre), self._shares(plain, None, centre)
        return Match(start, frequency, shares[0][..., 0], shares[1][..., 0], samples)

    def _best_offsets(
        self, window: SampleWindow, start: np.ndarray, frequency: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """How far from `frequency` the share is highest, and that share."""
        _, samples, tone = self.sample(window, start, frequency, self._length)
        shares = np.moveaxis(self._shares(samples, tone, self._trials), -1, 0).astype(float)
        middle = shares.argmax(axis=0).clip(1, len(shares) - 2)
        three = np.take_along_axis(shares, np.stack([middle - 1, middle, middle + 1]), axis=0)
        step = vertex(three, 1)
        offset = self._offsets[middle] + step * (self._offsets[1] - self._offsets[0])
        return offset, three[1] + step * (three[2] - three[0]) / 4
