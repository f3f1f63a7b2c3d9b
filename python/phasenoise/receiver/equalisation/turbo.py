"""Fitting and deciding a segment of frames in turn, until the decisions hold still."""

import numpy as np
from scipy import fft, ndimage

from ...detection.tracking.engine import Motion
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

# In the order in which they are worth trying.
_APPROACHES = (
    Approach((128,)),  # symbols over which clocks and frequencies cannot drift far
    Approach((128,), fades=False),  # a small step can pass for a fade
    Approach((32, 48, 64, 96, 128, 128, 128)),  # dense QAM hides a fade in its own power
    Approach((128,), fades=False, least_step_db=4),  # padding changes the power by less
    Approach((128,), is_random=False, fades=False),  # but text can pass for anything
    Approach((128,), is_random=False, fades=False, is_contrary=True),
)
_LINE_NATS = 18  # random data have such a line in one frame of 100,000
_COMPARED = 48  # symbols, whose misfit noise takes to `_EXCESS` times its mean once in a million
_EXCESS = 2.0
_DOUBTFUL_FIT = 0.2  # of the squared distance to a decision's edge; with less, errors are rare
_FIRST_PASSES, _MOST_PASSES = 2, 8  # what has not settled by then is following noise
_SETTLED = 0.1  # of the equaliser's noise: the decisions' mean squared change in a pass
_CLEANER = 0.7  # of the noise before a pass; a fit that still gains so much has not settled
_MOST_NOISE = 1e3  # times the preamble's power
_RUNAWAY = 1.5  # times the misfit before a pass
_IMPROPER = 0.05  # mean square of the points, below which it does not mislead about an image


class TurboEqualiser:
    """For segments of up to about a thousand symbols, over which the echoes hold still."""

    def __init__(self, link: Link, matched: MatchedFilter, samples_per_symbol: float) -> None:
        self._filter, self._nominal = matched, samples_per_symbol
        self._decider, self._points = SoftDecider(link), link.points.astype(np.complex64)
        self._edge = half_distance(link.points) ** 2
        self._is_circular = abs(np.average(link.points**2, weights=link.priors)) < _IMPROPER

    def run(
        self,
        window: SampleWindow,
        radio: FrontEnd,
        lead: np.ndarray,
        known: np.ndarray,
        is_jammed: np.ndarray,
    ) -> tuple[ChannelFit, SoftSymbols]:
        """Equalise the slots of `known`, (slots,), which open with `lead`, (frames, symbols).

        `is_jammed`, (frames,), marks those in which the stream's spectrum showed interference.
        """
        fit, soft = self._grow(window, radio, lead, known, is_jammed, _APPROACHES[0])
        for approach in _APPROACHES[1:]:
            is_misled = _is_misled(fit, soft, known) & (not approach.trusts_data)
            stuck = np.flatnonzero(
                self._is_stuck(fit, soft) | is_misled & (not approach.is_contrary)
            )
            if not len(stuck):
                continue
            other_fit, other = self._grow(
                window, radio[stuck], lead[stuck], known, is_jammed[stuck], approach
            )
            is_better = other.misfit < soft.misfit[stuck]
            is_better |= is_misled[stuck] & ~self._is_stuck(other_fit, other)
            fit[stuck[is_better]], soft[stuck[is_better]] = other_fit[is_better], other[is_better]
        return fit, soft

    def _is_stuck(self, fit: ChannelFit, soft: SoftSymbols) -> np.ndarray:
        """Whether some decisions look wrong, and more so than the lead's noise explains."""
        snr, misses = fit.branches.snr.sum(axis=1), squared(soft.output - soft.hard)
        growth = np.log(fit.noise * fit.unit**2 / fit.lead_noise)
        growth = np.exp(np.average(growth, axis=1, weights=fit.mean_snr + 1e-30)).clip(1)
        level, excess = (
            ndimage.uniform_filter1d(values, _COMPARED, mode="mirror")
            for values in (misses, misses * snr * growth[:, None])
        )
        return ((excess > _EXCESS) & (level > _DOUBTFUL_FIT * self._edge)).any(axis=1)

    def _grow(
        self,
        window: SampleWindow,
        radio: FrontEnd,
        lead: np.ndarray,
        known: np.ndarray,
        is_jammed: np.ndarray,
        approach: Approach,
    ) -> tuple[ChannelFit, SoftSymbols]:
        given, is_jammed = np.tile(known, (len(lead), 1)), is_jammed ^ approach.is_contrary
        given[:, : lead.shape[1]] = lead
        lead_noise: np.ndarray = np.full(radio.start.shape, np.inf)
        for step in approach.growth:
            end = lead.shape[1] + step
            if end + step / 2 > len(known):
                break
            stretch = Stretch(window, self._filter, known[:end])
            fit = open_stretch(stretch, radio, lead, is_jammed, self._is_circular, approach)
            fit, soft = self._converge(stretch, fit, lead.shape[1], given[:, :end], _FIRST_PASSES)
            radio, lead, lead_noise = fit.radio, soft.mean, np.minimum(lead_noise, fit.lead_noise)
        stretch = Stretch(window, self._filter, known)
        fit = open_stretch(stretch, radio, lead, is_jammed, self._is_circular, approach)
        fit, soft = self._converge(stretch, fit, lead.shape[1], given, _MOST_PASSES)
        fit.lead_noise = np.minimum(lead_noise, fit.lead_noise)
        return fit, soft

    def _converge(
        self, stretch: Stretch, fit: ChannelFit, lead: int, known: np.ndarray, passes: int
    ) -> tuple[ChannelFit, SoftSymbols]:
        """Improve `fit`, which was made from the first `lead` slots."""
        branches = fit.wandering(fit.phase - fit.phase[..., :1])
        doubt = frequency_doubt(fit.mean_snr, lead) + (BIN_ERROR / lead) ** 2
        soft = self._decider.decide(
            branches, known, self._decider.search(branches, known, doubt), may_slip=True
        )
        moving = np.arange(len(fit))
        for _ in range(passes):
            is_all = len(moving) == len(fit)
            some, before = (fit, soft) if is_all else (fit[moving], soft[moving])
            some = refine(stretch, some, before, self._points, self._nominal)
            wander, spread = some.wander()
            motion = Motion(spread, frequency_doubt(some.mean_snr, known.shape[1]), np.zeros(1))
            after = self._decider.decide(some.wandering(wander), known[moving], motion)
            is_cleaner = (some.noise < _CLEANER * fit.noise[moving]).any(axis=1)
            # On wrong decisions the fit can run away.
            is_sound = after.misfit < _RUNAWAY * np.maximum(
                before.misfit, _DOUBTFUL_FIT * self._edge
            )
            is_sound &= some.noise.max(axis=1) < _MOST_NOISE
            change = (squared(after.mean - before.mean) * some.branches.snr.sum(axis=1)).mean(
                axis=1
            )
            if is_all and is_sound.all():
                fit, soft = some, after
            else:
                fit[moving[is_sound]], soft[moving[is_sound]] = some[is_sound], after[is_sound]
            moving = moving[is_sound & ((change > _SETTLED) | is_cleaner)]
            if not len(moving):
                break
        return fit, soft


def _is_misled(fit: ChannelFit, soft: SoftSymbols, known: np.ndarray) -> np.ndarray:
    """Whether the gain seems to move under data that repeat, which fit other gains as well."""
    power = squared(fft.fft(soft.hard * (known == 0)))
    repeats = power.max(axis=1) > _LINE_NATS * power.mean(axis=1)
    return repeats & (fit.is_fading.any(axis=1) | (fit.radio.step_gain != 1).any(axis=(1, 2)))
