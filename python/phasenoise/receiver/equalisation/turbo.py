"""Fitting and deciding a segment of frames in turn, until the decisions hold still."""

from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage

from ...detection.tracking.engine import Motion, Smoothing
from ...model.link import Link
from ...support.numerics import half_distance, squared
from ...support.sample_window import SampleWindow
from ..matched_filter import MatchedFilter
from ..synchronisation.carrier_recovery import BIN_ERROR, frequency_doubt
from .channel_fit import ChannelFit
from .decisions import SoftDecider, SoftSymbols
from .front_end import FrontEnd
from .opening import Approach, open_stretch
from .refinement import refine
from .stretch import Stretch

_HASTY = Approach((), is_hasty=True)
# In the order in which they are worth trying.
_APPROACHES = (
    Approach((128,)),  # symbols over which clocks and frequencies cannot drift far
    Approach((128,), fades=False),  # a small step can pass for a fade
    Approach((32, 48, 64, 96, 128, 128, 128)),  # dense QAM hides a fade in its own power
    Approach((128,), fades=False, least_step_db=4),  # padding changes the power by less
    Approach((128,), is_random=False, fades=False),  # but text can pass for anything
    Approach((128,), is_random=False, fades=False, is_contrary=True),
)
_CHEAP_APPROACHES = 2  # of those; the others only help where the fit has failed outright

# These are in units of the squared distance to a decision's edge.
_DOUBTFUL_FIT = 0.2  # with a lower misfit, errors are rare
_FAILED_FIT = 0.35  # points that spin give more

_FAILED_SLOTS = 24  # fewer are one burst of errors, which the same slots would have again

_SPARSE = 0.14  # that squared distance of 8-PSK; closer points hide the errors of a hasty fit
_TOLERATED_ERRORS = 4  # expected of a hasty fit; with more, a better start saves some
_UNSURE_ERRORS, _UNSURE_PASSES = 0.5, 3  # a hasty fit with so many needs as many to catch up
_OUTLYING = 8  # times the usual misfit; such a fit is wrong, though its decisions may be right
_SURE_ERRORS = 2e-3  # expected in a segment; a cleaner fit then changes no decision
_SHARPER = 0.3  # of the misfit before a pass; a fit that gains so much is still far off

_LINE_NATS = 18  # random data have such a line in one frame of 100,000
_COMPARED = 48  # symbols, whose misfit noise takes to `_EXCESS` times its mean once in a million
_EXCESS = 2.0
_LAST_SLOTS = 8  # are not judged: a step among them is too short for any approach to find
_FIRST_PASSES, _MOST_PASSES = 2, 8  # what has not settled by then is following noise
_SHORT_SIGHT = Smoothing(block=64, lag=24)  # at first, so that all before a slip is right
_SETTLED = 0.1  # of the equaliser's noise: the decisions' mean squared change in a pass
_CLEANER = 0.7  # of the noise before a pass; a fit that still gains so much has not settled
_MOST_NOISE = 1e3  # times the preamble's power
_RUNAWAY = 1.5  # times the misfit before a pass
_IMPROPER = 0.05  # mean square of the points, below which it does not mislead about an image


class Segment(NamedTuple):
    """The same slots of several frames."""

    window: SampleWindow
    radio: FrontEnd
    lead: np.ndarray
    """(frames, symbols) that they open with."""
    known: np.ndarray
    """(slots,) the symbols that all have, and 0 in the data slots."""
    is_jammed: np.ndarray
    """(frames,) the stream's spectrum showed interference."""

    def of_frames(self, rows: np.ndarray) -> "Segment":
        """Some of them."""
        radio, lead, is_jammed = self.radio[rows], self.lead[rows], self.is_jammed[rows]
        return self._replace(radio=radio, lead=lead, is_jammed=is_jammed)


class TurboEqualiser:
    """For segments of up to about a thousand symbols, over which the echoes hold still."""

    def __init__(self, link: Link, matched: MatchedFilter, samples_per_symbol: float) -> None:
        self._filter, self._nominal = matched, samples_per_symbol
        self._decider, self._points = SoftDecider(link), link.points.astype(np.complex64)
        self._edge = half_distance(link.points) ** 2
        self._is_circular = abs(np.average(link.points**2, weights=link.priors)) < _IMPROPER

    def run(self, segment: Segment) -> tuple[ChannelFit, SoftSymbols]:
        """Equalise it: in haste where that leaves no doubt, and else with every care."""
        if self._edge < _SPARSE:
            return self._persist(segment)
        fit, soft = self._grow(segment, _HASTY)
        is_doubtful = (self._errors(soft) > _TOLERATED_ERRORS) | repeats(soft.hard, segment.known)
        is_doubtful |= soft.misfit > _OUTLYING * np.median(soft.misfit)
        is_doubtful |= self._stuck_slots(fit, soft, _DOUBTFUL_FIT) > 0
        if len(rows := np.flatnonzero(is_doubtful)):
            fit[rows], soft[rows] = self._persist(segment.of_frames(rows))
        return fit, soft

    def _persist(self, segment: Segment) -> tuple[ChannelFit, SoftSymbols]:
        """Try one approach after another on the frames that are stuck."""
        fit, soft = self._grow(segment, _APPROACHES[0])
        for number, approach in enumerate(_APPROACHES[1:], 1):
            is_misled = (
                np.zeros(len(fit), bool)
                if approach.trusts_data
                else _is_misled(fit, soft, segment.known)
            )
            if number < _CHEAP_APPROACHES:
                is_stuck = self._stuck_slots(fit, soft, _DOUBTFUL_FIT) > 0
            else:
                is_stuck = self._stuck_slots(fit, soft, _FAILED_FIT) > _FAILED_SLOTS
            is_stuck |= is_misled & (not approach.is_contrary)
            if not len(stuck := np.flatnonzero(is_stuck)):
                continue
            other_fit, other = self._grow(segment.of_frames(stuck), approach)
            is_better = other.misfit < soft.misfit[stuck]
            is_better |= is_misled[stuck] & (
                self._stuck_slots(other_fit, other, _DOUBTFUL_FIT) == 0
            )
            fit[stuck[is_better]], soft[stuck[is_better]] = other_fit[is_better], other[is_better]
        return fit, soft

    def _errors(self, soft: SoftSymbols) -> np.ndarray:
        """(frames,) about how many wrong decisions the posteriors expect."""
        return soft.variance.sum(axis=1) / (2 * self._edge)

    def _stuck_slots(self, fit: ChannelFit, soft: SoftSymbols, least: float) -> np.ndarray:
        """How many have a misfit over `least` around them, which the lead does not explain."""
        misses = squared(soft.output - soft.hard)
        growth = np.log(fit.noise * fit.unit**2 / fit.lead_noise)
        weights = fit.branches.mean_snr + 1e-30
        growth = np.exp(np.maximum((growth * weights).sum(axis=1) / weights.sum(axis=1), 0))
        level, excess = (
            ndimage.uniform_filter1d(values[:, :-_LAST_SLOTS], _COMPARED, mode="mirror")
            for values in (misses, misses * fit.branches.total * growth[:, None])
        )
        return ((excess > _EXCESS) & (level > least * self._edge)).sum(axis=1)

    def _grow(self, segment: Segment, approach: Approach) -> tuple[ChannelFit, SoftSymbols]:
        window, radio, lead, known, is_jammed = segment
        given, is_jammed = (
            np.tile(known, (len(lead), 1)),
            is_jammed ^ approach.is_contrary,
        )
        given[:, : lead.shape[1]] = lead
        lead_noise: np.ndarray = np.full(radio.start.shape, np.inf)
        for step in (*approach.growth, len(known)):
            end = lead.shape[1] + step
            is_last = end + step / 2 > len(known)
            stretch = Stretch(window, self._filter, known if is_last else known[:end])
            fit = open_stretch(stretch, radio, lead, is_jammed, self._is_circular, approach)
            passes, slots = _MOST_PASSES if is_last else _FIRST_PASSES, stretch.grid.slots
            soft = self._decide_first(fit, given[:, :slots], lead.shape[1], approach)
            fit, soft = self._converge(stretch, fit, soft, given[:, :slots], passes, approach)
            radio, lead, lead_noise = fit.radio, soft.mean, np.minimum(lead_noise, fit.lead_noise)
            if is_last:
                break
        fit.lead_noise = lead_noise
        return fit, soft

    def _decide_first(
        self, fit: ChannelFit, known: np.ndarray, lead: int, approach: Approach
    ) -> SoftSymbols:
        """On a `fit` that was made from the first `lead` slots."""
        decider, branches = self._decider, fit.wandering(fit.phase - fit.phase[..., :1])
        doubt = frequency_doubt(fit.branches.mean_snr, lead) + (BIN_ERROR / lead) ** 2
        motion = decider.search(branches, known, doubt, approach.is_hasty)
        return decider.decide(branches, known, motion, _SHORT_SIGHT, not approach.is_hasty)

    def _converge(
        self,
        stretch: Stretch,
        fit: ChannelFit,
        soft: SoftSymbols,
        known: np.ndarray,
        passes: int,
        approach: Approach,
    ) -> tuple[ChannelFit, SoftSymbols]:
        moving, slots = np.arange(len(fit)), known.shape[1]
        for number in range(1, passes + 1):
            is_all = len(moving) == len(fit)
            last, before = (fit, soft) if is_all else (fit[moving], soft[moving])
            some = refine(stretch, last, before, self._points, self._nominal)
            wander, spread = some.wander()
            motion = Motion(spread, frequency_doubt(some.branches.mean_snr, slots), np.zeros(1))
            after = self._decider.decide(
                some.wandering(wander),
                known[moving],
                motion,
                Smoothing(slots),
                not approach.is_hasty,
            )

            # On wrong decisions the fit can run away.
            tolerated = _RUNAWAY * np.maximum(before.misfit, _DOUBTFUL_FIT * self._edge)
            is_sound = (after.misfit < tolerated) & (some.noise.max(axis=1) < _MOST_NOISE)
            errors, change = self._errors(after), squared(after.mean - before.mean)
            is_cleaner = (some.noise < _CLEANER * last.noise).any(axis=1)
            is_sharper = after.misfit < _SHARPER * before.misfit
            goes_on = is_cleaner & ((errors > _SURE_ERRORS) | is_sharper)
            goes_on |= (change * some.branches.total).mean(axis=1) > _SETTLED
            if approach.is_hasty and number < _UNSURE_PASSES:
                goes_on |= errors > _UNSURE_ERRORS
            if is_all and is_sound.all():
                fit, soft = some, after
            else:
                fit[moving[is_sound]], soft[moving[is_sound]] = some[is_sound], after[is_sound]
            if not len(moving := moving[is_sound & goes_on]):
                break
        return fit, soft


def repeats(symbols: np.ndarray, known: np.ndarray) -> np.ndarray:
    """(frames,) whether the data among `symbols` have a line in their spectrum, as padding has."""
    power = squared(fft.fft(symbols * (known == 0), fft.next_fast_len(len(known))))
    return power.max(axis=1) > _LINE_NATS * power.mean(axis=1)


def _is_misled(fit: ChannelFit, soft: SoftSymbols, known: np.ndarray) -> np.ndarray:
    """Whether the gain seems to move under data that repeat, which fit other gains as well."""
    moves = (fit.fade > 1).any(axis=1) | (fit.radio.step_gain != 1).any(axis=(1, 2))
    return moves & repeats(soft.hard, known)
