"""Choosing the frames that are equalised, and whether the result replaces the flat receiver's."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ..._kernels import most_threads, work_alone
from ..._kernels import receiver as kernels
from ...model.frame_layout import FrameLayout, waveform_of
from ...model.link import Link
from ...support.numerics import half_distance, squared
from ...support.sample_window import SampleWindow
from ..alignment import Alignment
from ..matched_filter import MatchedFilter
from ..synchronisation.synchroniser import Synchronised
from . import echoes
from .flattening import Equalisation, hand_on
from .grid import GUARD
from .screening import misfit_of, screen
from .segments import Equalised, SegmentedEqualiser
from .turbo import repeats

REACH = GUARD + 2 * echoes.REACH
"""How many symbols before a frame are read, on an antenna whose strongest path is the first."""

_ROWS = 200  # frames times antennas at once; fewer cost more in Python, and more in memory
_LEAST_FRAMES = 8  # at once, to fill the engine's lanes
_DOUBTFUL_SNR = 2.0  # below this, the flat receiver may have found the antenna a better place
_FRAMES_PER_SUSPECT = 100  # that is tried; equalising one takes as long as 10 flat ones or more
_COMMON = 0.1  # of the frames; if more depart, then it is worth trying all
_NEARLY_ALL = 0.8  # of the frames; the rest then cost less than a full flat pass on all
_NO_WORSE = 1.05  # times the flat receiver's misfit, as the two measure it a little differently
_AGREEING = 0.8  # of the decisions
# Misfits against the squared distance to a decision's edge. Spinning points give over 0.35, and
# noise 0.67.
_DOUBTFUL_FIT, _RANDOM_FIT = 0.25, 0.5

# A signal that is cut off could pass for a fade, or for a step with the noise stepped up again.
_FALL = 0.06  # of the power within 32 symbols, which is faster than a fade that then lasts
_STEPPED_FALL = 0.3  # where the fit has a step, and so says itself that it was sudden
_WORSENING = 4  # times the frame's best misfit


class _Batch(NamedTuple):
    window: SampleWindow
    acquired: Alignment
    frames: Synchronised
    is_jammed: np.ndarray
    result: Equalisation


class Equaliser:
    """Replaces a frame if it departs from a flat, steady channel, and equalising it fits better.

    Both methods change `frames` in place, and the levels of `acquired`, which their preambles gave.
    `is_jammed`, (frames,), marks those that are already known to have interference.

    Attributes:
        is_needed: nearly all of the latest frames were replaced.
    """

    def __init__(self, link: Link, layout: FrameLayout, matched: MatchedFilter) -> None:
        self._layout, self._groups = layout, link.groups
        self._segments = SegmentedEqualiser(link, layout, waveform_of(link), matched)
        self._edge = half_distance(link.points) ** 2
        self.is_needed = False

    def improve(
        self, window: SampleWindow, acquired: Alignment, frames: Synchronised, is_jammed: np.ndarray
    ) -> Equalisation:
        """Equalise the frames that seem to need it."""
        batch = _Batch(window, acquired, frames, is_jammed, Equalisation.none(frames))
        departs, is_suspect, misfit = screen(frames, acquired, len(self._layout.preamble))
        is_suspect &= misfit > _DOUBTFUL_FIT * self._edge

        # Noise and phase noise alone make suspects too, so the worst few stand for the rest.
        is_first = departs | is_jammed
        suspects = np.flatnonzero(is_suspect & ~is_first)
        worst = np.argsort(-misfit[suspects])[: 1 + len(acquired) // _FRAMES_PER_SUSPECT]
        is_first[suspects[worst]] = True
        self._attempt(batch, np.flatnonzero(is_first))
        if share := batch.result.is_equalised.mean():
            self._attempt(batch, np.flatnonzero((is_suspect | (share > _COMMON)) & ~is_first))
        return self._conclude(batch)

    def replace(
        self,
        window: SampleWindow,
        acquired: Alignment,
        frames: Synchronised,
        is_jammed: np.ndarray,
        synchronise: Callable[[np.ndarray], None],
    ) -> Equalisation:
        """Equalise all `frames`, which are only a sketch.

        Where that is not clearly better, `synchronise` is to complete the frames of those numbers.
        """
        batch = _Batch(window, acquired, frames, is_jammed, Equalisation.none(frames))
        if doubtful := self._attempt(batch, np.arange(len(acquired)), is_sketch=True):
            synchronise(np.concatenate([rows for rows, _ in doubtful]))
            for rows, found in doubtful:
                self._settle(batch, rows, found, is_sketch=False)
        return self._conclude(batch)

    def _conclude(self, batch: _Batch) -> Equalisation:
        rows, at = batch.result.is_equalised, batch.frames.alignment
        batch.acquired.amplitude[rows], batch.acquired.noise[rows] = (
            at.amplitude[rows],
            at.noise[rows],
        )
        self.is_needed = bool(rows.mean() > _NEARLY_ALL)
        return batch.result

    def _attempt(
        self, batch: _Batch, chosen: np.ndarray, is_sketch: bool = False
    ) -> list[tuple[np.ndarray, Equalised]]:
        """Equalise the `chosen` frames. Returns those that were not taken, with their numbers."""
        if not len(chosen):
            return []

        def equalise(rows: np.ndarray) -> tuple[np.ndarray, Equalised]:
            start = _starting_point(batch.acquired[rows], batch.frames.alignment[rows])
            found = self._segments.run(batch.window, start, batch.is_jammed[rows])
            is_left = ~self._settle(batch, rows, found, is_sketch)
            return rows[is_left], found[is_left]

        # A further pass costs Python as much for one frame as for many. So the worst frames go
        # together, and first, while other threads take the rest. Their number changes no result.
        chosen = chosen[np.argsort(-misfit_of(batch.frames, chosen), kind="stable")]
        count = -(-len(chosen) * len(self._groups) // _ROWS)
        count = min(max(count, 2), max(len(chosen) // _LEAST_FRAMES, 1))
        pool = ThreadPoolExecutor(most_threads(), initializer=work_alone if count > 1 else None)
        try:
            parts = pool.map(equalise, np.array_split(chosen, count))
            return [(rows, found) for rows, found in parts if len(rows)]
        finally:
            pool.shutdown(wait=False, cancel_futures=True)  # Ctrl-C must not wait

    def _settle(
        self, batch: _Batch, rows: np.ndarray, found: Equalised, is_sketch: bool
    ) -> np.ndarray:
        """Put `found` in the place of the frames `rows` where it is better, and return where."""
        frames, result = batch.frames, batch.result
        falls = _falls(frames.power[rows], batch.acquired[rows])
        result.is_cut_off[rows] = self._is_cut_off(found, falls)
        is_taken = self._is_better(found, frames.symbols[rows], misfit_of(frames, rows))
        is_taken &= ~result.is_cut_off[rows]
        if is_sketch:
            # Notches may have taken such data out of the sketch.
            is_taken &= ~repeats(found.symbols, self._layout.known)
        if is_taken.any():
            taken = found if is_taken.all() else found[is_taken]
            hand_on(taken, rows[is_taken], self._groups, frames, result)
        return is_taken

    def _is_better(self, found: Equalised, symbols: np.ndarray, misfit: np.ndarray) -> np.ndarray:
        """Than the flat receiver's `symbols`, which left `misfit`."""
        # Data that repeat are a tone themselves, so a tone may explain other data just as well.
        has_tone = ~np.isnan(found.departures.interference_db).all(axis=1)
        is_other = has_tone & ((found.symbols == symbols).mean(axis=1) < _AGREEING)
        is_better = found.departures.any() & (found.misfit < _NO_WORSE * misfit)
        return is_better & (~is_other | (misfit > _DOUBTFUL_FIT * self._edge))

    def _is_cut_off(self, found: Equalised, falls: np.ndarray) -> np.ndarray:
        """Whether the power `falls` suddenly, and the decisions then look random, unlike before."""
        misses = np.minimum(squared(found.output - found.symbols), 1)
        misses = ndimage.uniform_filter1d(misses, 2 * kernels.FIT_BLOCK, mode="mirror")
        worst = np.maximum(_RANDOM_FIT * self._edge, _WORSENING * misses.min(axis=1, keepdims=True))
        is_random = misses[:, 3 * kernels.FIT_BLOCK :: kernels.FIT_BLOCK] > worst
        has_step = ~np.isnan(found.departures.step_db).all(axis=1, keepdims=True)
        return (is_random & (falls < np.where(has_step, _STEPPED_FALL, _FALL))).any(axis=1)


def _falls(power: np.ndarray, acquired: Alignment) -> np.ndarray:
    """The share of each strong block's `power` that the second and the third after it have."""
    weights = acquired.snr / (1 + acquired.snr) / (acquired.amplitude**2 + acquired.noise)
    power = np.einsum("fm,fmb->fb", weights, power) + 1e-30
    is_strong = power[:, :-3] > power.mean(axis=1, keepdims=True) / 2
    before = np.minimum(power[:, :-3], power[:, :1])  # the end of a burst of interference is none
    return np.where(is_strong, np.maximum(power[:, 2:-1], power[:, 3:]) / before, 1)


def _starting_point(acquired: Alignment, flat: Alignment) -> Alignment:
    """What the preambles gave, as the flat receiver's wrong decisions may have spoilt the rest."""
    is_relocated = (acquired.snr < _DOUBTFUL_SNR) & (flat.snr > _DOUBTFUL_SNR * acquired.snr)
    is_relocated &= np.abs(flat.start - acquired.start) > acquired.period
    for name in ("start", "frequency"):
        np.copyto(getattr(acquired, name), getattr(flat, name), where=is_relocated)
    return acquired
