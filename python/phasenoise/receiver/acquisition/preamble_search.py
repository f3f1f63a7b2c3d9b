"""Finding preambles, at any gain, in time and frequency, on all antennas together.

Estimates each antenna's start, to half a symbol or better, and its frequency, to a bin, from the
share of its energy that the preamble explains. A match that falls short, because the preamble is
short or its energy is spread over echoes, gets a second look. The false-alarm rate holds for white
noise.
"""

import math
from typing import NamedTuple

import numpy as np

from ..._kernels import receiver as kernels
from ...model import pulse
from ...model.frame_layout import FrameLayout
from ...model.waveform import Waveform
from ...support.sample_window import SampleWindow
from . import false_alarms
from .clock_drift import ClockDrift
from .data_check import DataCheck
from .fine_search import FineSearch, Match
from .path_fit import PathFit
from .rivals import Rivals
from .second_look import SecondLook

_LONGEST_PIECE = 64  # symbols; the cost per symbol grows with it
_WIDEST_BAND = 0.25  # cycles per symbol that one matched filter serves
_FILTER_SPAN = 4  # symbols on each side; detection tolerates the interference
_ROW = 2048  # positions that the kernel takes at once
_LEVEL_SPACING = 8  # symbols between readings of the power
_RELOCATION_RISK = 1e-3  # of moving a weak antenna onto noise, which costs it one frame
_SHORT_PREAMBLE = 32  # symbols; a shorter one has no margin to lose between positions
_TINY_PREAMBLE = 16  # symbols; nor has a shorter one than this between frequencies
_ALTERNATING = -0.25  # correlation of neighbours, below which the pulse's peak is narrow
_PIECE_WANDER = 1.5  # rad^2 over one piece, which costs it about 1 dB
_SHORTEST_PIECE = 4  # symbols; fewer would fit noise as well as a preamble
_DC_SPAN = 32  # symbols beyond a pattern that the kernel's DC removal and filter read
_SEGMENT_TURN = 0.25  # cycles over a segment in the outermost bin, which costs under 1 dB
_LONGEST_SEGMENT = 8  # symbols; longer ones save next to no work
_ECHO_SPREAD = 16  # symbols between two paths: one 8 before the main path, and one 8 after it
_SYMBOLS_PER_ECHO_SYMBOL = 4  # of preamble; a later echo overlaps it too little to be told by it
_CLEARLY_STRONGER = 2  # times the evidence, for an antenna to take a path beyond the skew
_SECOND_LOOKS = 2e-3  # per symbol period of noise, at most; they then cost less than the search
_MOST_FOR_SECOND_LOOK = 64  # antennas; more have evidence to spare
_MINOR_RISK = 0.05  # of the false alarms, for each kind of second look
# Per symbol of data, that may resemble a short preamble. Validation sorts those out, by overlap.
_LOOKALIKES = 1e-6
_WORTH_DATA_CHECK = 1e-3  # chances per symbol period; a poorer match would be taken for a lookalike


class Sightings(NamedTuple):
    """Where a pattern was seen, to within a step of the search."""

    start: np.ndarray
    """(sightings, antennas) the sample at the peak of the first symbol."""
    frequency: np.ndarray
    """(sightings, antennas) cycles per symbol."""


class Levels(NamedTuple):
    """The power after the matched filter, averaged over a preamble's length."""

    start: np.ndarray
    """(readings,) samples."""
    power: np.ndarray
    """(readings, antennas)."""

    @classmethod
    def none(cls, antennas: int) -> "Levels":
        """No readings."""
        return cls(np.zeros(0), np.zeros((0, antennas), dtype=np.float32))


def running_max(values: np.ndarray, reach: int) -> np.ndarray:
    """The maximum of each 2 `reach` + 1 neighbours, which shortens the last axis by 2 `reach`."""
    width = 1
    while width <= 2 * reach:
        shift = min(width, 2 * reach + 1 - width)
        values = np.maximum(values[..., :-shift], values[..., shift:])
        width += shift
    return values


def _steps_per_symbol(preamble: np.ndarray) -> int:
    """Positions to try per symbol. Short or alternating preambles lose more between them."""
    if len(preamble) < _SHORT_PREAMBLE:
        return 4
    neighbours = np.vdot(preamble[:-1], preamble[1:]).real / np.vdot(preamble, preamble).real
    return 3 if neighbours < _ALTERNATING else 2


class PreambleSearch:
    """Correlates every position and frequency with the preamble.

    Each antenna offers its best match within `skew` of a position, and their evidence is added.

    Args:
        max_offset: cycles per symbol.
        skew: samples.
        spread: rad^2 per symbol, which limits how many symbols are added coherently.
    """

    def __init__(
        self,
        waveform: Waveform,
        layout: FrameLayout,
        antennas: int,
        max_offset: float,
        skew: float,
        spread: float,
    ) -> None:
        self._preamble = layout.preamble
        self.samples_per_symbol = waveform.samples_per_symbol
        self._table = pulse.polyphase(waveform.rolloff, waveform.samples_per_symbol, _FILTER_SPAN)
        self._steps = _steps_per_symbol(layout.preamble)
        self.step = waveform.samples_per_symbol / self._steps
        self._max_offset = max_offset
        self._longest_piece = min(
            max(_PIECE_WANDER / max(spread, 1e-9), _SHORTEST_PIECE), _LONGEST_PIECE
        )

        length = len(layout.preamble)
        # Antennas that are in step still peak a position apart in noise.
        self._skew = math.ceil(skew / self.step) + 1 if antennas > 1 else 0
        self._apart = min(
            length * self._steps + 2 * self._skew, (layout.slots - 1) * self._steps - 2 * self._skew
        )
        self._margin = self._apart + self._skew
        echoes = min(_ECHO_SPREAD, round(length / _SYMBOLS_PER_ECHO_SYMBOL))
        self._wide = min(self._skew + echoes * self._steps, max(self._apart // 2, self._skew))
        self.reach = (self._margin + 1) * self.step + (
            length + _DC_SPAN
        ) * waveform.samples_per_symbol
        """How many samples on each side of a position bear on it."""

        pieces, bins, rate = self.pieces(length), self._bins(length), waveform.false_alarm_rate
        self._fine = FineSearch(waveform, layout.preamble, pieces, self.bin_width(length))
        self._rivals = Rivals(
            layout, self._fine, self.samples_per_symbol, self.bin_width(length), max_offset
        )
        is_short = length < _SHORT_PREAMBLE
        self.refines = is_short or bool(self._rivals)
        """Whether all sightings are finer than the steps of the search."""

        # Data may resemble a short preamble, and must not hide the next one.
        self._sure_span = 0 if is_short else layout.slots * self._steps - self._apart
        self._last_sure, self._scanned = -math.inf, 0

        minor = _MINOR_RISK * rate
        grid_risk = rate - minor * (3 if is_short else 2)
        tries = bins * (2 * self._skew + 1)
        self._threshold, self._doubtful = (
            false_alarms.threshold(risk / self._steps, length, pieces, tries, antennas)
            if risk
            else math.inf
            for risk in (grid_risk, _SECOND_LOOKS * (antennas <= _MOST_FOR_SECOND_LOOK))
        )
        lookalikes = max(rate, _LOOKALIKES * is_short) / self._steps
        # What an antenna that is silent counts for, as the threshold expects noise on it.
        self._of_noise = false_alarms.threshold(0.5, length, pieces, tries)
        self._single_threshold = false_alarms.threshold(lookalikes, length, pieces, bins)
        self._beyond_chance = false_alarms.threshold(
            _RELOCATION_RISK, length, pieces, bins * (2 * self._wide + 1)
        )
        piece = layout.preamble[: length // pieces]
        paths = PathFit(piece, waveform.rolloff, min(echoes, len(piece) // 3))
        starts = math.ceil((2 * self._wide + 1) / self._steps) if antennas > 1 else 1
        self._second_look = SecondLook(length, pieces, paths, bins * starts, minor)
        is_checked = is_short and antennas <= _MOST_FOR_SECOND_LOOK
        self._data_check = DataCheck(layout, antennas, bins * starts, minor) if is_checked else None

    def shows_echoes(self, samples: np.ndarray) -> np.ndarray:
        """Whether a preamble and its echoes explain each of `samples`, (streams, symbols)."""
        return self._second_look.shows_echoes(samples[:, None])

    def suffices_alone(self, share: np.ndarray) -> np.ndarray:
        """Whether explaining `share` of a single stream's energy shows a preamble."""
        return self._evidence(share) > self._single_threshold

    def pieces(self, length: int) -> int:
        """In how many parts, each with its own phase, a pattern of `length` symbols is matched."""
        return math.ceil(length / self._longest_piece)

    def bin_width(self, length: int) -> float:
        """Cycles per symbol between the frequencies that are tried."""
        return self.pieces(length) / ((4 if length < _TINY_PREAMBLE else 2) * length)

    def scan(
        self, window: SampleWindow, drift: ClockDrift, begin: int, end: int
    ) -> tuple[Sightings, Levels]:
        """The preambles at positions `begin` to `end`, counted in `step`s, and the power there."""
        first, count = begin - self._margin, end - begin + 2 * self._margin
        rows = math.ceil(count / _ROW)
        row = kernels.LANES * math.ceil(count / rows / kernels.LANES)
        antennas = len(window.antennas)
        starts = (first + row * np.arange(rows)) * self.step
        starts = (starts[:, None] + drift.at(starts + row * self.step / 2)).T.ravel()
        patterns = np.broadcast_to(self._preamble, (len(starts), len(self._preamble)))
        matches = self._correlate(window, window.antennas.repeat(rows), starts, patterns, row)
        share, frequency, power = matches.reshape(3, antennas, -1)

        peaks, is_sure = self._peaks(share, count)
        is_wanted = is_sure | ~self._is_within_frame(peaks + first, is_sure, begin, end)
        peaks, is_sure = peaks[is_wanted], is_sure[is_wanted]
        best = self._strongest_paths(share, peaks)
        start = (
            starts.reshape(antennas, rows)[window.antennas, best // row] + best % row * self.step
        )
        sightings = self._look_again(window, start, frequency[window.antennas, best], is_sure)

        spacing = _LEVEL_SPACING * self._steps
        readings = np.arange(begin + -begin % spacing, end, spacing)
        return sightings, Levels(readings * self.step, power[:, readings - first].T)

    def locate(
        self, window: SampleWindow, antennas: np.ndarray, near: np.ndarray, patterns: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Look for each of `patterns` on one of `antennas`, within the skew of a sample in `near`.

        Returns the start, the frequency and whether the match is beyond chance, each (rows,).
        """
        length, width = patterns.shape[1], 2 * self._skew + 1
        starts = near - self._skew * self.step
        count = kernels.LANES * math.ceil(width / kernels.LANES)
        share, frequency, _ = self._correlate(window, antennas, starts, patterns, count)
        best = share[:, :width].argmax(axis=1)
        rows, pieces = np.arange(len(best)), self.pieces(length)
        needed = false_alarms.threshold(
            _RELOCATION_RISK, length, pieces, width * self._bins(length)
        )
        found = false_alarms.evidence(share[rows, best], length, pieces) > needed
        return starts + best * self.step, frequency[rows, best], found

    def _is_within_frame(
        self, peaks: np.ndarray, is_sure: np.ndarray, begin: int, end: int
    ) -> np.ndarray:
        """Which `peaks` lie in the data after a sure one, where a second look is wasted.

        The last sure one is remembered for a scan that goes on from this one's `end`.
        """
        earlier = self._last_sure if begin == self._scanned else -math.inf
        latest = np.maximum.accumulate(np.append(earlier, np.where(is_sure, peaks, -math.inf)))
        self._last_sure, self._scanned = latest[-1], end
        return peaks - latest[1:] < self._sure_span

    def _strongest_paths(self, share: np.ndarray, peaks: np.ndarray) -> np.ndarray:
        """(peaks, antennas) the best positions within the skew, or a far better echo beyond it."""

        def best_within(reach: int) -> tuple[np.ndarray, np.ndarray]:
            shares = share[:, peaks[:, None] + np.arange(-reach, reach + 1)]
            return (peaks - reach + shares.argmax(axis=2)).T, self._evidence(shares.max(axis=2).T)

        (near, near_nats), (far, far_nats) = best_within(self._skew), best_within(self._wide)
        is_stronger = far_nats > np.maximum(self._beyond_chance, _CLEARLY_STRONGER * near_nats)
        return np.where(is_stronger, far, near)

    def _look_again(
        self, window: SampleWindow, start: np.ndarray, frequency: np.ndarray, is_sure: np.ndarray
    ) -> Sightings:
        """Refine the sightings that need it, and keep those that are sure or hold up."""
        again = np.flatnonzero(~is_sure | self.refines)
        if not len(again):
            return Sightings(start, frequency)
        frequency = frequency.astype(float)
        match = self._fine.refine(window, start[again], frequency[again])
        if self._rivals:
            # An antenna that hears nothing would only wander off.
            is_heard = self._evidence(match.share) > self._beyond_chance
            for values, better in zip(match, self._rivals.resolve(window, match), strict=True):
                values[is_heard] = better[is_heard]
        start[again], frequency[again] = match.start, match.frequency
        is_kept, doubtful = is_sure.copy(), ~is_sure[again]
        is_kept[~is_sure] = self._holds_up(window, Match(*(x[doubtful] for x in match)))
        return Sightings(start[is_kept], frequency[is_kept])

    def _holds_up(self, window: SampleWindow, match: Match) -> np.ndarray:
        holds, check = self._second_look.confirms(match), self._data_check
        if (
            check
            and (rest := ~holds & self._second_look.stands_out(match, _WORTH_DATA_CHECK)).any()
        ):
            start, frequency = match.start[rest], match.frequency[rest]
            _, samples, dc = self._fine.sample(window, start, frequency, check.length)
            holds[rest] = check.confirms(samples, dc)
        return holds

    def _evidence(self, share: np.ndarray) -> np.ndarray:
        length = len(self._preamble)
        return false_alarms.evidence(share, length, self.pieces(length))

    def _peaks(self, share: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
        """Of `count` positions, margins aside, the best around, and whether each suffices."""
        skew, apart, length = self._skew, self._apart, len(self._preamble)
        # The pooled evidence has a flat top, so its rank adds the strongest antenna's own.
        sums = kernels.pool(share, skew, length - self.pieces(length), self._of_noise)
        pooled, rank = sums[:, : count - 2 * skew]
        # Chance may outdo a doubtful match, so only what could be the same frame hides one.
        near = apart if self._rivals else min(self._wide + skew, apart)
        is_peak = rank[apart:-apart] == running_max(
            rank[apart - near : len(rank) - apart + near], near
        )
        peaks = np.flatnonzero(
            is_peak & (pooled[apart:-apart] > min(self._doubtful, self._threshold))
        )
        peaks = peaks[np.diff(peaks, prepend=-near - 1) > near]
        around = peaks[:, None] + np.arange(2 * apart + 1)
        is_best = rank[peaks + apart] == rank[around].max(axis=1)
        suffices = pooled[around] > self._threshold
        # Under echoes the strongest antenna may mark another place than all together do.
        is_sure = is_best & suffices[:, apart - self._wide : apart + self._wide + 1].any(axis=1)
        is_kept = is_best | ~suffices.any(axis=1)
        return self._margin + peaks[is_kept], is_sure[is_kept]

    def _grid(self, length: int) -> tuple[np.ndarray, int]:
        """The centres of the matched filters' bands, and the bins on each side of a centre."""
        count = max(math.ceil(2 * self._max_offset / _WIDEST_BAND), 1)
        half_band = self._max_offset / count
        side_bins = max(math.ceil(half_band / self.bin_width(length) - 0.5), 0)
        return half_band * np.arange(1 - count, count, 2), side_bins

    def _bins(self, length: int) -> int:
        bands, side_bins = self._grid(length)
        return len(bands) * (2 * side_bins + 1)

    def _correlate(
        self,
        window: SampleWindow,
        antennas: np.ndarray,
        starts: np.ndarray,
        patterns: np.ndarray,
        count: int,
    ) -> np.ndarray:
        length = patterns.shape[1]
        bands, side_bins = self._grid(length)
        outermost = max(side_bins * self.bin_width(length), 1e-9)
        longest = 1 if length < _TINY_PREAMBLE else _LONGEST_SEGMENT
        return window.correlate(
            self._table,
            antennas,
            starts,
            patterns=patterns,
            count=count,
            samples_per_symbol=self.samples_per_symbol,
            steps=self._steps,
            bands=bands,
            side_bins=side_bins,
            bin_width=self.bin_width(length),
            segment=int(min(max(_SEGMENT_TURN / outermost, 1), longest)),
            pieces=self.pieces(length),
        )
