"""Telling a preamble's true place from its rivals.

A chirp such as Zadoff and Chu's matches nearly as well some symbols off, at another frequency. Only
the symbols at its ends tell the two apart, and the data after it, which spin at a rival's
frequency. Valid while the true frequency is among those searched.
"""

import functools
import math

import numpy as np
from scipy import fft

from ...model.frame_layout import FrameLayout
from ...support.numerics import phasors, product, squared
from ...support.sample_window import SampleWindow
from .fine_search import FineSearch, Match

_RIVAL_SHARE = 0.35  # of the true match; a lesser one cannot win on the grid, even beside silence
_MOST_RIVALS = 32  # that are tried at once; those beyond are reached in several moves
_FARTHEST = 256  # symbols
_LAGS_AT_ONCE = 16  # which bounds the memory that a long preamble takes
_OVERSAMPLING = 16  # of the bins, so that a rival's frequency loses it under 0.1%
_FINALISTS = 3  # the true place, and a rival on each side
_DATA = 24  # symbols after the preamble; the preamble's phase holds for no more
# Bins, over the root of the preamble's length; the refined frequency errs by no more.
_FREQUENCY_TRIALS = np.linspace(-1.2, 1.2, 7)
_LEAST_TURN = 0.5  # cycles over the preamble, for a rival to be at another frequency; chirps have 1


class Rivals:
    """The peaks of a preamble's ambiguity function. It is false if there are none.

    Those at the true frequency are left out, as the search's grid treats them like the true one.

    Args:
        bin_width, max_offset: those of the search, in cycles per symbol.
    """

    def __init__(
        self,
        layout: FrameLayout,
        fine: FineSearch,
        period: float,
        bin_width: float,
        max_offset: float,
    ) -> None:
        self._fine, self._period, self._length = fine, period, len(layout.preamble)
        self._farthest_offset = max_offset + bin_width
        self._points = layout.points.astype(np.complex64)
        self._following = layout.known[self._length :][:_DATA]
        self._last_size = float(np.linalg.norm(layout.preamble[-fine.last_piece :]))
        trials = _FREQUENCY_TRIALS * bin_width / math.sqrt(self._length)
        spins = phasors(trials, fine.last_piece // 2 + len(self._following))
        self._spins = spins[:, None, None, fine.last_piece // 2 :]
        peaks = sorted(self._peaks(layout.preamble, bin_width), reverse=True)
        _, self._lags, self._turns = np.array([(1, 0, 0), *peaks[:_MOST_RIVALS]]).T
        self._moves = math.ceil(self._length / max(self._lags.max(), 1))

    def __bool__(self) -> bool:
        return len(self._lags) > 1

    def resolve(self, window: SampleWindow, match: Match) -> Match:
        """`match`, (sightings, antennas), or whichever of its rivals fits better."""
        starts, frequencies, order = self._ranked(window, match)
        for _ in range(self._moves if order[0].any() else 0):
            best = (np.take_along_axis(x, order[:1], axis=0)[0] for x in (starts, frequencies))
            starts, frequencies, order = self._ranked(window, self._fine.refine(window, *best))
            if not order[0].any():
                break
        places = (np.take_along_axis(x, order[:_FINALISTS], axis=0) for x in (starts, frequencies))
        finalists = [self._fine.refine(window, *place) for place in zip(*places, strict=True)]
        misfits = np.array([self._misfit(window, finalist) for finalist in finalists])
        misfits[1:][np.abs([f.frequency for f in finalists[1:]]) > self._farthest_offset] = np.inf
        winner, cells = misfits.argmin(axis=0), np.indices(match.start.shape)
        return Match(*(np.array(values)[winner, *cells] for values in zip(*finalists, strict=True)))

    def _ranked(self, window: SampleWindow, match: Match) -> tuple[np.ndarray, ...]:
        """The starts and frequencies of `match` and its rivals, and their order, best first."""
        starts = match.start + self._lags[:, None, None] * self._period
        frequencies = (match.frequency + self._turns[:, None, None] + 0.5) % 1 - 0.5
        frequencies[0] = match.frequency
        matches = (self._fine.match(window, *at) for at in zip(starts, frequencies, strict=True))
        # Not by the share, which silence in place of some of the preamble hardly lowers.
        explained = np.array([at.share * squared(at.samples).sum(axis=-1) for at in matches])
        explained[1:][np.abs(frequencies[1:]) > self._farthest_offset] = -1
        return starts, frequencies, np.argsort(-explained, axis=0, kind="stable")

    def _misfit(self, window: SampleWindow, at: Match) -> np.ndarray:
        """The share of the energy that the preamble and the nearest points after it leave."""
        length, known = self._length, self._following
        _, samples, _ = self._fine.sample(window, at.start, at.frequency, length + len(known))
        gain = self._fine.piece_products(samples).sum(axis=-1)[..., -1:] / self._last_size
        data = product(samples[..., length:], self._spins)
        nearest = functools.reduce(np.minimum, (squared(data - gain * p) for p in self._points))
        later = np.where(known, squared(data - gain * known), nearest).sum(axis=-1).min(axis=0)
        opening = (1 - at.share) * squared(at.samples).sum(axis=-1)
        return (opening + later) / (squared(samples).sum(axis=-1) + 1e-35)

    def _peaks(self, preamble: np.ndarray, bin_width: float) -> list[tuple[float, int, float]]:
        """Each one's share, lag in symbols and frequency."""
        size, peaks = round(_OVERSAMPLING / bin_width), []
        turns = np.fft.fftfreq(size, 1.0)
        is_possible = np.abs(turns) <= 2 * self._farthest_offset
        turns = turns[is_possible]
        lags = np.arange(1, min(len(preamble) // 2, _FARTHEST) + 1)
        padded, energy = np.pad(preamble, (0, len(lags))), squared(preamble).sum()
        for some in np.split(lags, range(_LAGS_AT_ONCE, len(lags), _LAGS_AT_ONCE)):
            products = self._fine.piece_products(padded[some[:, None] + np.arange(len(preamble))])
            shares = squared(fft.fft(products, size)[..., is_possible]).sum(axis=1) / energy
            for lag, share, turn in zip(
                some.tolist(), shares.max(axis=1), turns[shares.argmax(axis=1)], strict=True
            ):
                if share > _RIVAL_SHARE and abs(turn) * len(preamble) > _LEAST_TURN:
                    peaks += [(share, lag, turn), (share, -lag, -turn)]
        return peaks
