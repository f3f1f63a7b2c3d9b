"""Feeding the later stages an array that is in step.

Samples pass straight on, and each frame is checked before it is judged. At the first doubt the
later stages are set back to before that frame, and the samples wait while the delays are searched
for. Then the stages go on from there. So an array that is in step pays only for the check.
"""

import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from ...model.frame_layout import FrameLayout
from ...support.numerics import numbers_where
from ...support.sample_window import SampleWindow
from ..acquisition.clock_drift import ClockDrift
from ..acquisition.frame_finder import Candidates, FrameFinder
from ..alignment import Alignment
from ..matched_filter import MatchedFilter
from ..results import RadioDelay
from ..synchronisation.synchroniser import Synchronised
from ..synchronisation.timing import MAX_DRIFT
from ..validation.validator import Validator
from .delay_search import DelaySearch, Question, Scales
from .lone_preambles import LonePreambles
from .realignment import Incident, Realigner
from .step_check import Doubt, StepCheck, has_preamble
from .timeline import Timeline

_LIMIT_SECONDS = 1.0
_LIMIT_WITHOUT_RATE, _LEAST_LIMIT = 2**21, 2**18  # samples
_MOST_HELD = 2**27  # samples of all antennas together: 1 GiB
_SPARE_FRAMES, _SPARE_SHARE = 16, 1 / 16  # beyond the limit, for weak frames to confirm a match

_FIRST_BATCH = 2**15  # samples, over which clocks cannot drift far apart
# Times the stretch that has been watched, which a batch may last. A drift goes unnoticed up to half
# a symbol over that stretch, and is kept within half the skew.
_MOST_FORESIGHT = 3
_FIRST_SEARCH = 2**13  # samples; most doubts are settled by the next frame
_POOLED_SUFFICES = 2  # antennas, up to which the pooled search finds what one alone would
_LISTENING = 2**14  # samples without a frame, before an antenna is tried alone
_LOOK_BACK = (
    2**21
)  # samples of all antennas, kept until a first frame in case weak ones were missed
_NOWHERE = -1e9  # a position that reads as silence
_TIMING_SLACK = 2  # symbols


class _Checked(NamedTuple):
    """The frames of the batch that is under way."""

    at: Alignment
    starts: np.ndarray
    doubt: Doubt | None
    queued: int
    """How many candidates there were, with those that had not arrived."""


def delay_limit(sample_rate: float | None, antennas: int) -> int:
    """How many samples apart radios may start."""
    wanted = math.ceil(_LIMIT_SECONDS * sample_rate) if sample_rate else _LIMIT_WITHOUT_RATE
    return min(max(wanted, _LEAST_LIMIT), _MOST_HELD // antennas)


class RadioAligner:
    """Holds the input, and hands it on in batches whose ends do not depend on how it came in.

    Args:
        preambles: makes the search of single antennas, if it is ever needed.
        batch: the most samples to hand on at once.

    Attributes:
        is_last: the batch that was handed on ends the stream.
    """

    def __init__(
        self,
        layout: FrameLayout,
        scales: Scales,
        batch: int,
        matched: MatchedFilter,
        preambles: Callable[[], LonePreambles],
        drift: ClockDrift,
        finder: FrameFinder,
        validator: Validator,
    ) -> None:
        self._layout, self._scales, self._batch, self._preambles = layout, scales, batch, preambles
        self._drift, self._finder, self._validator = drift, finder, validator
        self._antennas = drift.antennas
        self.timeline = Timeline(self._antennas, batch)
        self._check = StepCheck(self._antennas, layout, matched)
        self._realigner = Realigner(self.timeline, self._check, scales)
        self._search: tuple[Incident, DelaySearch] | None = None
        self._batch_end = min(batch, _FIRST_BATCH)
        self._slack = scales.skew + _TIMING_SLACK * scales.symbol
        self._foresight = np.clip(scales.skew / scales.symbol - 1, 1, _MOST_FORESIGHT)
        self._earliest = finder.next_start - finder.reach  # that the stages can be set back to
        self._checked: _Checked | None = None
        self._passed = -math.inf  # the start of the latest frame that is dealt with
        self._unchecked_before = -math.inf
        self._listened, self._turn = 0.0, 0  # up to where, and on which antenna next
        self.is_last = False

    @property
    def room(self) -> int:
        """How many more samples complete a batch."""
        return self._batch_end - self.timeline.end

    @property
    def is_in_doubt(self) -> bool:
        """Whether the stages will be set back after this batch, and so must let go of nothing."""
        return bool(self._checked and self._checked.doubt)

    @property
    def _is_listening(self) -> bool:
        """Whether a lack of frames may mean that weak radios are apart."""
        may_be_apart = self._passed == -math.inf or bool(self._realigner.records)
        return self._antennas > _POOLED_SUFFICES and may_be_apart and self._listened < math.inf

    @property
    def delays(self) -> tuple[RadioDelay, ...]:
        """The latest realignments."""
        return tuple(self._realigner.records)

    @property
    def unaligned(self) -> tuple[int, ...]:
        """The antennas that heard frames, but none in common with the rest."""
        shared = self._check.shared
        is_linked = shared[shared.diagonal().argmax()] > 0
        is_linked = (shared[is_linked] > 0).any(axis=0)
        is_alone = (shared.diagonal() > 0) & ~is_linked
        return tuple(numbers_where(self._realigner.left_out | is_alone))

    def mark_gap(self, antennas: np.ndarray) -> None:
        """Note that `antennas`, by number, lack samples before the next that comes in."""
        self.timeline.mark_gap(antennas)
        if len(antennas) < self._antennas:
            self._check.expect(antennas[self._check.latest[antennas]])

    def batches(self) -> Iterator[SampleWindow]:
        """The timeline up to the end of each batch that is complete, for the stages to work on."""
        while not self.is_last and (self.room <= 0 or self.timeline.is_finished):
            is_last = self.timeline.is_finished and self.room > 0
            window = self.timeline.window(min(self._batch_end, self.timeline.end))
            if self._search:
                self._advance_search(*self._search, window, is_last)
                continue
            self.is_last = is_last
            yield window
            self._passed, checked, self._checked = self._passed_by_now, self._checked, None
            if checked:
                self._conclude(checked)
            if self._is_listening and not self._search:
                self._listen(window)
            if not self._search:
                self._plan_batch(window.end)

    def release(self, position: float) -> None:
        """Allow the samples to be forgotten that the stages need only before `position`."""
        since_passed = max(self._finder.next_start - self._passed_by_now, 0)
        look_back = min(_LOOK_BACK / self._antennas, since_passed) if self._is_listening else 0
        back = self._finder.reach + look_back
        self._earliest = max(self._earliest, self._finder.next_start - back)
        since_frame = max(self._passed, position - self._scales.limit)
        self.timeline.release(position - back, min(position - back, since_frame))

    def without_cut_antennas(self, candidates: Candidates) -> Candidates:
        """Leave out of each frame the antennas that recorded only part of it, if others have it."""
        at, scales = candidates.arrived, self._scales
        opens = has_preamble(at.snr, self._layout)
        first = np.where(opens, at.start, candidates.centres)
        edges = self.timeline.edges(first, first + scales.frame * (1 + MAX_DRIFT) - scales.symbol)
        is_cut = ~np.isnan(edges)
        if not is_cut.any():
            return candidates
        is_saved = (opens & ~is_cut).any(axis=1, keepdims=True)
        is_hidden = is_cut & (is_saved | (at.amplitude == 0))
        is_hidden[is_hidden.all(axis=1)] = False
        for edge in np.unique(edges[is_cut & ~is_hidden]).tolist():
            self._validator.mark_gap(edge)
        at = at[:]
        at.start[is_hidden], at.amplitude[is_hidden], at.dc[is_hidden] = _NOWHERE, 0, 0
        return Candidates(at, np.where(is_hidden, _NOWHERE, candidates.centres), candidates.pending)

    def in_step(
        self, window: SampleWindow, candidates: Candidates, frames: Synchronised
    ) -> tuple[Candidates, Synchronised]:
        """Those of `frames` that come before any doubt. The rest will be offered again."""
        if self._antennas == 1:
            return candidates, frames
        at = candidates.arrived
        starts = at.of_strongest(at.start)
        starts -= at.of_strongest(self._drift.at(starts))
        first = int((starts < self._unchecked_before).sum())
        doubt = None if first else self._doubt_of_skew(at)
        doubt = doubt or self._check.first_doubt(window, at, frames, at.start != _NOWHERE, first)
        self._checked = _Checked(at, starts, doubt, self._finder.waiting)
        if doubt is None:
            return candidates, frames
        self.is_last, count = False, doubt.frame
        rest = at[count:].followed_by(candidates.pending)
        before = Candidates(at[:count], candidates.centres[:count], rest)
        parts: list[Any] = [values[:count] for values in frames]
        return before, Synchronised(*parts)

    @property
    def _passed_by_now(self) -> float:
        """`_passed`, with the frames of the batch that is under way."""
        if self._checked is None:
            return self._passed
        count = self._checked.queued - self._finder.waiting
        return self._checked.starts[:count].max(initial=self._passed)

    @property
    def _resume(self) -> float:
        """The earliest position that the stages can be set back to."""
        return max(self._passed + self._scales.frame - self._slack, self._earliest)

    def _doubt_of_skew(self, at: Alignment) -> Doubt | None:
        """The search finds antennas somewhat beyond the skew, but not in every frame."""
        if self._passed > -math.inf or self._realigner.records:
            return None
        opens, scales = has_preamble(at.snr[0], self._layout), self._scales
        if not opens.any() or np.ptp(at.start[0, opens]) <= scales.skew + scales.symbol / 2:
            return None
        return Doubt(0, np.zeros_like(opens), at.snr[0] > 0, np.zeros(len(at), dtype=bool))

    def _conclude(self, checked: _Checked) -> None:
        """Begin a search if there was a doubt."""
        at, starts, doubt, queued = checked
        # Validation holds back a frame that the doubtful one overlaps. A drop has broken that.
        frame = queued - self._finder.waiting
        if doubt is None:
            return
        start = starts[frame]
        resume = min(self._resume, start - self._slack)
        opens, is_hidden = has_preamble(at.snr[frame], self._layout), at.start[frame] == _NOWHERE
        previous = self._passed
        has_slipped = previous == -math.inf or self.timeline.marked(previous, start).any()
        was_in_step = not has_slipped or doubt.opens_alike[frame]
        broken = None
        if was_in_step and (opens | is_hidden)[doubt.apart | doubt.together].all():
            broken = np.where(opens, at.start[frame] - self._drift.at(start).round(), np.nan)
        doubted, heard = starts[doubt.frame], self._check.shared.diagonal() * self._check.latest
        incident = Incident(resume, start, doubted, previous, doubt.together, doubt.apart, broken)
        self._begin_search(incident, int((heard if heard.any() else at.snr[doubt.frame]).argmax()))

    def _listen(self, window: SampleWindow) -> None:
        """Try each antenna alone, in turn: weak ones that are apart add up to no preamble."""
        begin = self._realigner.joins.max(initial=max(self._listened, self._resume))
        end = min(self._finder.next_start, window.end) - self._slack
        if end - begin < (self._scales.frame if self.is_last else _LISTENING):
            return
        found = self._preambles().find(window, self._turn, begin, end)
        self._listened = end
        if found.is_clear.any():
            all_, start = np.ones(self._antennas, dtype=bool), found.start[found.is_clear][0]
            incident = Incident(self._resume, start, start, self._passed, ~all_, all_, None)
            self._listened = math.inf  # unless this turns out to be of use
            self._begin_search(incident, self._turn)
        self._turn = (self._turn + 1) % self._antennas

    def _begin_search(self, incident: Incident, reference: int) -> None:
        """Set the stages back, and make the drift that they had followed part of the delays."""
        self._finder.rewind(incident.resume)
        self._validator.rewind(incident.resume)
        question = Question(
            begin=incident.resume,
            # If the payload repeats, a broken frame must not be paired with the other's next.
            pair_from=-math.inf if incident.broken is None else incident.position + self._slack,
            awaited=incident.apart,
            together=incident.together,
            reference=reference,
            marked=self.timeline.marked(self._passed, incident.doubted + self._scales.frame),
            by_timing=self._realigner.is_fresh,
        )
        search = DelaySearch(self._preambles(), self._scales, question)
        self._search, self.is_last = (incident, search), False
        self._batch_end = math.ceil(incident.position + self._preambles().reach + self._slack)

    def _advance_search(
        self, incident: Incident, search: DelaySearch, window: SampleWindow, is_last: bool
    ) -> None:
        if self._drift.first_seen is not None:
            drift = self._drift.at(incident.position).round().astype(np.int64)
            self.timeline.delays = self.timeline.delays - drift
            self._drift.restart()
            return
        scales, reach = self._scales, self._preambles().reach
        spare = min(_SPARE_FRAMES * scales.frame, scales.limit) + _SPARE_SHARE * scales.limit
        deadline = math.ceil(incident.position + scales.limit + spare + reach)
        is_done = search.advance(window, window.end - (0 if is_last else reach))
        if not (is_done or is_last or window.end >= deadline):
            waited = int(window.end - incident.position)
            step = min(self._batch, max(waited // 2, _FIRST_SEARCH))
            self._batch_end = min(window.end + step, deadline)
            return
        searched = search.searched + (scales.limit if is_last else 0)
        self._unchecked_before = self._realigner.apply(incident, search.lags(), searched)
        if self._realigner.joins.max(initial=-math.inf) >= incident.position:
            self._listened = 0.0
        self._search = None
        self._plan_batch(math.ceil(incident.resume))

    def _plan_batch(self, begin: int) -> None:
        """Batches grow only as far ahead as the drift between antennas can be foreseen."""
        joins, first_seen = self._realigner.joins, self._drift.first_seen
        watched = begin - joins[joins <= begin].max(initial=first_seen or begin)
        to_join = joins[joins > begin].min(initial=math.inf) - begin
        length = min(max(self._foresight * watched, _FIRST_BATCH), to_join + _FIRST_BATCH)
        self._batch_end = begin + min(self._batch, int(length))
