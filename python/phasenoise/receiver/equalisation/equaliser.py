"""Choosing the frames that are equalised, and whether the result replaces the flat receiver's."""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor

import numpy as np
from scipy import ndimage

from ..._kernels import most_threads
from ..._kernels import receiver as kernels
from ...model.frame_layout import FrameLayout, waveform_of
from ...model.link import Link
from ...support.numerics import half_distance, squared
from ...support.sample_window import SampleWindow
from ..alignment import Alignment
from ..matched_filter import MatchedFilter
from ..synchronisation.synchroniser import Synchronised
from . import echoes
from .branches import combined
from .flattening import Equalisation, hand_on
from .grid import GUARD
from .screening import screen
from .segments import Equalised, SegmentedEqualiser

REACH = GUARD + 2 * echoes.REACH
"""How many symbols before a frame are read, on an antenna whose strongest path is the first."""

_ROWS = 128  # frames times antennas at once, which the caches hold
_LEAST_FRAMES = 8  # at once, to fill the engine's lanes
_DOUBTFUL_SNR = 2.0  # below this, the flat receiver may have found the antenna a better place
_FRAMES_PER_SUSPECT = 100  # that is tried; equalising one takes as long as 30 flat ones
_COMMON = 0.1  # of the frames; if more depart, then it is worth trying all
_NO_WORSE = 1.05  # times the flat receiver's misfit, as the two measure it a little differently
_AGREEING = 0.8  # of the decisions
# Misfits against the squared distance to a decision's edge. Spinning points give over 0.35, and
# noise 0.67.
_DOUBTFUL_FIT, _RANDOM_FIT = 0.25, 0.5

# A signal that is cut off could pass for a fade, or for a step with the noise stepped up again.
_FALL = 0.06  # of the power within 32 symbols, which is faster than a fade that then lasts
_STEPPED_FALL = 0.3  # where the fit has a step, and so says itself that it was sudden
_WORSENING = 4  # times the frame's best misfit


class Equaliser:
    """Replaces a frame if it departs from a flat, steady channel, and equalising it fits better."""

    def __init__(self, link: Link, layout: FrameLayout, matched: MatchedFilter) -> None:
        self._layout, self._groups = layout, link.groups
        self._segments = SegmentedEqualiser(link, layout, waveform_of(link), matched)
        self._edge = half_distance(link.points) ** 2

    def improve(
        self, window: SampleWindow, acquired: Alignment, frames: Synchronised, is_jammed: np.ndarray
    ) -> Equalisation:
        """Change `frames` in place, and the levels of `acquired`, which their preambles gave.

        `is_jammed`, (frames,), marks those that are already known to have interference.
        """
        at, result = frames.alignment, Equalisation.none(frames)
        departs, is_suspect, misfit = screen(frames, acquired, len(self._layout.preamble))
        is_suspect &= misfit > _DOUBTFUL_FIT * self._edge
        falls = _falls(frames, acquired)

        def attempt(is_chosen: np.ndarray) -> None:
            chosen = np.flatnonzero(is_chosen)
            start = _starting_point(acquired[chosen], at[chosen])
            for some, found in self._equalise(window, start, is_jammed[chosen]):
                rows = chosen[some]
                result.is_cut_off[rows] = self._is_cut_off(found, falls[rows])
                is_better = self._is_better(found, frames.symbols[rows], misfit[rows])
                if (is_better := is_better & ~result.is_cut_off[rows]).any():
                    hand_on(found[is_better], rows[is_better], self._groups, frames, result)

        # Noise and phase noise alone make suspects too, so the worst few stand for the rest.
        is_first = departs | is_jammed
        suspects = np.flatnonzero(is_suspect & ~is_first)
        worst = np.argsort(-misfit[suspects])[: 1 + len(at) // _FRAMES_PER_SUSPECT]
        is_first[suspects[worst]] = True
        attempt(is_first)
        if share := result.is_equalised.mean():
            attempt((is_suspect | (share > _COMMON)) & ~is_first)
        rows = result.is_equalised
        acquired.amplitude[rows], acquired.noise[rows] = at.amplitude[rows], at.noise[rows]
        return result

    def _equalise(
        self, window: SampleWindow, at: Alignment, is_jammed: np.ndarray
    ) -> Iterator[tuple[np.ndarray, Equalised]]:
        """A few frames at a time, with their numbers. The split does not depend on the threads."""
        if not len(at):
            return
        count = min(max(-(-at.start.size // _ROWS), 2), max(len(at) // _LEAST_FRAMES, 1))
        parts, pool = np.array_split(np.arange(len(at)), count), ThreadPoolExecutor(most_threads())
        try:
            found = pool.map(
                lambda some: self._segments.run(window, at[some], is_jammed[some]), parts
            )
            yield from zip(parts, found, strict=True)
        finally:
            pool.shutdown(wait=False, cancel_futures=True)  # Ctrl-C must not wait

    def _is_better(self, found: Equalised, symbols: np.ndarray, misfit: np.ndarray) -> np.ndarray:
        """Than the flat receiver's `symbols`, which left `misfit`."""
        # Data that repeat are a tone themselves, so a tone may explain other data just as well.
        has_tone = ~np.isnan(found.departures.interference_db).all(axis=1)
        is_other = has_tone & ((found.symbols == symbols).mean(axis=1) < _AGREEING)
        is_better = found.departures.any() & (found.misfit < _NO_WORSE * misfit)
        return is_better & (~is_other | (misfit > _DOUBTFUL_FIT * self._edge))

    def _is_cut_off(self, found: Equalised, falls: np.ndarray) -> np.ndarray:
        """Whether the power `falls` suddenly, and the decisions then look random, unlike before."""
        output, _ = combined(found.samples, found.snr)
        misses = squared(output - found.symbols).clip(max=1)
        misses = ndimage.uniform_filter1d(misses, 2 * kernels.FIT_BLOCK, mode="mirror")
        worst = np.maximum(_RANDOM_FIT * self._edge, _WORSENING * misses.min(axis=1, keepdims=True))
        is_random = misses[:, 3 * kernels.FIT_BLOCK :: kernels.FIT_BLOCK] > worst
        has_step = ~np.isnan(found.departures.step_db).all(axis=1, keepdims=True)
        return (is_random & (falls < np.where(has_step, _STEPPED_FALL, _FALL))).any(axis=1)


def _falls(frames: Synchronised, acquired: Alignment) -> np.ndarray:
    """The share of each strong block's power that the second and the third after it have."""
    weights = acquired.snr / (1 + acquired.snr) / (acquired.amplitude**2 + acquired.noise)
    power = np.einsum("fm,fmb->fb", weights, frames.power) + 1e-30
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
