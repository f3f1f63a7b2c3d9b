"""From an aligned preamble to a whole frame at one sample per symbol.

Estimates each antenna's timing, clock drift, frequency, DC, gain and noise. All antennas together
decide the symbols, and with those the frame serves as a long preamble for each antenna again.
Valid while about nine in ten of those decisions are right, and the channel is flat.
"""

from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ...model.frame_layout import FrameLayout
from ...model.link import Link
from ...support.sample_window import SampleWindow
from ..acquisition.frame_finder import Candidates
from ..acquisition.preamble_lock import PreambleLock
from ..acquisition.preamble_search import PreambleSearch
from ..alignment import Alignment
from ..matched_filter import MatchedFilter
from . import timing
from .carrier_recovery import CarrierRecovery

_FIRST_STRETCH = 192  # symbols after the preamble, over which clocks cannot drift far
_GROWTH = 4  # how far beyond a stretch its timing can be trusted
_MOST_PASSES = 6  # timing that has not settled by then is following noise
_DOUBTFUL_SNR = 2.0  # below this a preamble may be matched in the wrong place
_DOUBTFUL_NATS = 20.0  # of a preamble; the best of all wrong places in noise has about 8
_SKETCH_SPREAD = 1e-3  # rad^2 per symbol; enough to follow a fade or a ramp
_MISPLACED = 0.45  # symbols; nearer than this, retiming pulls an antenna in by itself

# A mean over r symbols on each side errs by 1 / (4 r snr) from noise and r spread / 6 from wander.
_REACH_BALANCE = 1.5
_LONGEST_REACH = 128  # symbols; what is left of the frequency error shows beyond
# Points this near the origin say little about the phase, so it takes more neighbours.
_FAINT_POINT, _FAINT_REACH = 0.3, 6

# An antenna is jammed if the frame has clearly more power than its preamble foretold, and clearly
# more noise. The margins are for the scatter of what a short preamble measures.
_JAMMED_NOISE, _JAMMED_SIGNAL, _JAMMED_NOISE_RISE = 2, 1.3, 3


class Synchronised(NamedTuple):
    """Frames after matched filtering, with the frequency offset and DC taken out."""

    alignment: Alignment
    samples: np.ndarray
    """(frames, antennas, slots) complex64."""
    symbols: np.ndarray
    """(frames, slots) complex64 first decisions."""
    combined: np.ndarray
    """(frames, slots) the antennas in phase, each weighted by its amplitude over its noise."""
    spread: np.ndarray
    """(frames,) phase noise, rad^2 per symbol."""
    power: np.ndarray
    """(frames, antennas, blocks) of each `kernels.FIT_BLOCK` slots."""
    residual: np.ndarray
    """(frames, antennas, blocks) the power that the first decisions leave unexplained."""
    image: np.ndarray
    """(frames, antennas) the mean match of that with their mirror image."""

    def replace(self, frames: np.ndarray, other: "Synchronised") -> None:
        """Put `other` in the place of some `frames`."""
        parts: Sequence[Any] = self
        for values, better in zip(parts, other, strict=True):
            values[frames] = better


def _undo_if_jammed(at: Alignment, before: Alignment, power: np.ndarray) -> np.ndarray:
    """Reset frames in which interference misled a pass, with that antenna's weight lowered."""
    signal = before.amplitude**2
    is_jammed = power > _JAMMED_NOISE * before.noise + _JAMMED_SIGNAL * signal
    is_jammed &= at.noise > _JAMMED_NOISE_RISE * before.noise
    frames = is_jammed.any(axis=1)
    before.noise = np.where(is_jammed, np.maximum(at.noise, power - signal), before.noise)
    at[frames] = before[frames]
    return frames


class Synchroniser:
    """Estimates timing, clock drift, frequency, DC, gain and noise, per frame and antenna.

    Args:
        spreads: (oscillators,) rad^2 per symbol if known; otherwise they are estimated.
    """

    def __init__(
        self,
        link: Link,
        layout: FrameLayout,
        search: PreambleSearch,
        lock: PreambleLock,
        matched: MatchedFilter,
        spreads: np.ndarray | None,
    ) -> None:
        self._link, self._layout, self._period = link, layout, search.samples_per_symbol
        self._search, self._lock, self._filter = search, lock, matched
        self._carrier = CarrierRecovery(link, layout, search.pieces(len(layout.preamble)), spreads)
        self._least_reach = 1 if np.abs(link.points).min() > _FAINT_POINT else _FAINT_REACH

    def synchronise(self, window: SampleWindow, candidates: Candidates) -> Synchronised:
        """Sample the whole frames of the candidates that have arrived."""
        alignment, slots = candidates.arrived[:], self._layout.slots
        stretch = min(slots, len(self._layout.preamble) + _FIRST_STRETCH)
        doubtful = alignment.snr < _DOUBTFUL_SNR
        frames = self._converge(window, alignment, stretch, None)
        if self._link.antennas > 1:
            doubtful |= alignment.snr < _DOUBTFUL_SNR
            moved = self._relocate(window, alignment, frames.symbols, doubtful, candidates.centres)
            if len(moved):
                again = alignment[moved]
                self._converge(window, again, stretch, None)
                alignment[moved] = again
        while (stretch := _GROWTH * stretch) < slots:
            frames = self._converge(window, alignment, stretch, frames.spread)
        return self._converge(window, alignment, slots, frames.spread)

    def sketch(self, window: SampleWindow, candidates: Candidates) -> Synchronised:
        """As `synchronise`, in one pass, for frames that will be equalised.

        No more passes would make a flat channel fit them.
        """
        alignment, slots = candidates.arrived[:], self._layout.slots
        doubtful = len(self._layout.preamble) * np.log1p(alignment.snr) < _DOUBTFUL_NATS
        spread = np.full(len(alignment), _SKETCH_SPREAD)
        once = partial(self._converge, window, passes=1, has_rivals=False)
        frames = once(alignment, slots, spread)
        if self._link.antennas > 1:
            symbols = frames.symbols[:, : len(self._layout.preamble) + _FIRST_STRETCH]
            moved = self._relocate(window, alignment, symbols, doubtful, candidates.centres)
            if len(moved):
                frames.replace(moved, once(alignment[moved], slots, spread[moved]))
        return frames

    def _relocate(
        self,
        window: SampleWindow,
        at: Alignment,
        symbols: np.ndarray,
        doubtful: np.ndarray,
        centres: np.ndarray,
    ) -> np.ndarray:
        """Look for the decided symbols on doubtful antennas, and move those that were misplaced.

        Returns the numbers of their frames.
        """
        frames, antennas = np.nonzero(doubtful)
        if not len(frames):
            return frames
        near = centres[frames, antennas]
        start, frequency, found = self._search.locate(window, antennas, near, symbols[frames])
        frequency = frequency / self._period
        turn = self._search.bin_width(symbols.shape[1]) / self._period
        moved = found & (
            (np.abs(start - at.start[frames, antennas]) > _MISPLACED * self._period)
            | (np.abs(frequency - at.frequency[frames, antennas]) > turn)
        )
        if not moved.any():
            return frames[moved]
        at.start[frames[moved], antennas[moved]] = start[moved]
        at.frequency[frames[moved], antennas[moved]] = frequency[moved]
        changed = np.unique(frames[moved])
        again = at[changed]
        self._lock.refine(window, again, symbols[changed])
        at[changed] = again
        return changed

    def _converge(
        self,
        window: SampleWindow,
        at: Alignment,
        slots: int,
        spread: np.ndarray | None,
        passes: int = _MOST_PASSES,
        has_rivals: bool = True,
    ) -> Synchronised:
        """Sample and decide the first `slots` and improve `at`, until the timing holds still.

        `spread`, (frames,), is the phase noise that an earlier pass found, if there was one.
        """
        before, samples = at[:], self._filter.sample(window, at, slots)
        symbols, spin, spread = self._carrier.follow(samples, at, spread, has_rivals)
        reach = np.sqrt(_REACH_BALANCE / (at.snr * spread[:, None] + 1e-9)).clip(
            self._least_reach, _LONGEST_REACH
        )
        fit = self._filter.fit(samples, symbols, at, spin, reach)
        at.frequency += spin / (2 * np.pi * at.period)
        frames = Synchronised(
            at, fit.steady, symbols, fit.combined, spread, fit.power, fit.residual, fit.image
        )

        unsettled = timing.retime(at, fit.lateness, fit.information, self._period, slots)
        if passes > 1:
            unsettled |= _undo_if_jammed(at, before, fit.power.mean(axis=2))
        if passes > 1 and unsettled.any():
            again = self._converge(window, at[unsettled], slots, spread[unsettled], passes - 1)
            frames.replace(unsettled, again)
        return frames
