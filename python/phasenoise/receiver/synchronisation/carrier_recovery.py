"""First decisions, from the tracking engine run forwards on all antennas together.

Estimates the symbols, the frequency that is left on each oscillator, and the phase noise, which is
the one of a few trial levels that predicts the samples best. Valid from 2e-6 to about 0.1 rad^2
per symbol, and while the preamble's frequency is off by no more than its noise explains.
"""

from typing import NamedTuple

import numpy as np

from ...detection.tracking.engine import Engine, Followed, Motion
from ...model.frame_layout import FrameLayout
from ...model.law_specs import as_law
from ...model.link import Link
from ...support.numerics import half_distance, per_oscillator, vertex
from ..alignment import Alignment

LEAST_SPREAD = 2e-6  # rad^2 per symbol; what is left of the frequency error is about as much
BIN_ERROR = 0.3  # radians over a piece of the preamble, from interpolation and phase noise

_MOST_SPREAD = 0.5  # rad^2 per symbol; the phase is then all but drawn anew
_FIRST_STEP, _FIRST_TRIALS = 15.0, 5  # a ratio of trial levels that spans the range in few trials
_LATER_STEP = 6.0  # that the next three trials lie apart, around the last estimate
_NATS_PER_DECADE = 1.4  # the prior against more phase noise, so that chance does not suggest any
_MODES = 4  # rival phases; fewer slip more often, and more save no errors
_SHAKY = 2.5  # SNR of half the distance between points; below it QPSK errs in 2.5% or more
_NUDGE = 3  # standard errors of the preamble's frequency
_CLEAR_WANDER = 1.5  # times the noise, by which a prediction error exceeds it beyond doubt
_FREQUENCY_DOUBT = 24  # four times Cramer and Rao's 6 / (snr slots^3), as decisions may be wrong
_LEAST_SNR = 0.1  # a weaker antenna's frequency is no better known for that
_FAINTEST = 1e-3  # SNR; an antenna is scaled as if it had this much at least


class Recovered(NamedTuple):
    """What the first decisions say."""

    symbols: np.ndarray
    """(frames, slots) complex64."""
    spin: np.ndarray
    """(frames, antennas) radians per symbol that are left on each."""
    spread: np.ndarray
    """(frames,) rad^2 per symbol."""


def spreads_of(link: Link) -> np.ndarray:
    """rad^2 per symbol on each oscillator, the transmitter's included."""
    transmitter = as_law(link.tx_phase_noise).spread if link.tx_phase_noise else 0
    return np.array([law.spread + transmitter for law in link.laws])


def frequency_doubt(snr: np.ndarray, slots: int) -> np.ndarray:
    """The variance, in (radians per symbol)^2, of a frequency fitted to `slots` decisions."""
    return _FREQUENCY_DOUBT / (np.maximum(snr, _LEAST_SNR) * slots**3)


def to_unit_gain(samples: np.ndarray, known: np.ndarray, snr: np.ndarray) -> np.ndarray:
    """(frames, antennas) one over the gain of `samples`, of unit noise, which open with `known`."""
    gains = (samples[..., : len(known)] * known.conj().astype(np.complex64)).sum(axis=-1)
    return np.exp(-1j * np.angle(gains)) / np.sqrt(snr.clip(_FAINTEST))


class CarrierRecovery:
    """Decides frames whose timing and levels are roughly known.

    Args:
        pieces: in how many parts of free phase the preamble was matched.
        spreads: (oscillators,) rad^2 per symbol if known; otherwise they are estimated.
    """

    def __init__(
        self, link: Link, layout: FrameLayout, pieces: int, spreads: np.ndarray | None
    ) -> None:
        self._link, self._layout = link, layout
        self._spreads = None if spreads is None else spreads.clip(LEAST_SPREAD, _MOST_SPREAD)
        self._engine = Engine(link.points, link.groups, link.priors)
        self._piece = len(layout.preamble) / pieces
        self._half_distance = half_distance(link.points)

    def follow(
        self, samples: np.ndarray, at: Alignment, spread: np.ndarray | None, has_rivals: bool = True
    ) -> Recovered:
        """Decide `samples`, (frames, antennas, slots), which `at` describes.

        `spread`, (frames,), is the phase noise that an earlier pass found, if there was one.
        Unless it `has_rivals`, only the likeliest phase and frequency are followed.
        """
        snr, known = at.snr, self._layout.known[: samples.shape[2]].astype(np.complex64)
        step, trials = self._trials(len(samples), len(known), spread)
        followed = self._try(samples, at, known, trials, has_rivals)
        merit, frames = _merit(followed, trials), np.arange(len(samples))
        best = merit.argmax(axis=0)
        found, chosen = trials[best, frames], followed.rows(best * len(frames) + frames)
        if len(trials) > 1:
            middle = best.clip(1, len(trials) - 2)
            around = np.take_along_axis(merit, middle + np.arange(-1, 2)[:, None], axis=0)
            found *= step ** np.where(best == middle, vertex(around - around[1], 0.5), 0)
            misfit = followed.misfit.reshape(len(trials), *snr.shape).min(axis=0)
            found = _from_misfit(misfit, snr, found)
        symbols = chosen.decided(self._link.points, known)
        return Recovered(symbols, chosen.frequency[:, self._link.groups].astype(float), found)

    def _try(
        self,
        samples: np.ndarray,
        at: Alignment,
        known: np.ndarray,
        trials: np.ndarray,
        has_rivals: bool,
    ) -> Followed:
        """A run for each of `trials`, (trials, frames), from the frequency that does best."""
        snr = at.snr
        scale = to_unit_gain(samples, self._layout.preamble, snr) / np.sqrt(at.noise)
        by_oscillator = per_oscillator(snr, self._link.groups)
        doubt = 2 * self._frequency_bound(by_oscillator) + (BIN_ERROR / self._piece) ** 2
        frames, nudges = self._starts(snr.sum(axis=1), has_rivals)
        levels = trials[:, frames]

        def follow(runs: np.ndarray, modes: int) -> Followed:
            starts = runs % len(frames)
            spreads = levels.flat[runs][:, None] if self._spreads is None else self._spreads
            return self._engine.follow(
                samples,
                snr[..., None],
                known,
                Motion(spreads, doubt[frames[starts]], np.zeros(1)),
                modes=modes,
                scale=scale,
                stretches=frames[starts],
                frequency=nudges[starts, None],
                symbols=False,
                misfit=True,
            )

        runs = np.arange(levels.size).reshape(levels.shape)
        followed = follow(runs.ravel(), modes=0)
        merit = _merit(followed, levels)
        ranked = np.lexsort([-merit.max(axis=0), frames])
        starts = ranked[np.searchsorted(frames[ranked], np.arange(len(samples)))]
        # Only the best trial and its neighbours are worth rival phases.
        is_near = abs(np.arange(len(trials))[:, None] - merit[:, starts].argmax(axis=0)) <= 1
        runs = runs[:, starts]
        if has_rivals and len(again := runs[is_near & followed.is_doubtful[runs]]):
            for values, better in zip(followed, follow(again, _MODES), strict=True):
                values[again] = better
        return followed.rows(runs.ravel())

    def _starts(self, snr: np.ndarray, has_rivals: bool) -> tuple[np.ndarray, np.ndarray]:
        """The frames to try, and from which frequency. `snr`, (frames,), is of all antennas."""
        # On poor decisions the engine may settle on a wrong frequency, so try from both sides too.
        shaky = np.flatnonzero((snr * self._half_distance**2 < _SHAKY) & has_rivals)
        nudge = _NUDGE * np.sqrt(self._frequency_bound(snr[shaky]))
        frames = np.concatenate([np.arange(len(snr)), shaky, shaky])
        return frames, np.concatenate([np.zeros(len(snr)), -nudge, nudge])

    def _frequency_bound(self, snr: np.ndarray) -> np.ndarray:
        """Cramer and Rao's variance of the preamble's frequency, in (radians per symbol)^2."""
        return 6 / (snr.clip(0.1) * self._piece**2 * len(self._layout.preamble))

    def _trials(
        self, frames: int, slots: int, spread: np.ndarray | None
    ) -> tuple[float, np.ndarray]:
        """The ratio between the levels of phase noise to try, and those: (trials, frames)."""
        if self._spreads is not None:
            return 1, np.full((1, frames), self._spreads.mean())
        if spread is None:
            step, count, lowest = _FIRST_STEP, _FIRST_TRIALS, np.full(frames, LEAST_SPREAD)
        elif slots == self._layout.slots:
            # The dearest pass, and it has at most four times the symbols of the one before.
            return 1, spread[None]
        else:
            step, count = _LATER_STEP, 3
            lowest = (spread / step).clip(LEAST_SPREAD, _MOST_SPREAD / step**2)
        return step, step ** np.arange(count)[:, None] * lowest


def _merit(followed: Followed, trials: np.ndarray) -> np.ndarray:
    """Nats, for the run of each of `trials`."""
    # Unlike the likelihood, this does not take a wrong noise level for phase noise.
    misfit = followed.misfit.reshape(*trials.shape, -1).astype(float) + 1e-30
    slots = followed.indices.shape[1]
    return -slots * np.log(misfit).sum(axis=2) - _NATS_PER_DECADE * np.log10(trials)


def _from_misfit(misfit: np.ndarray, snr: np.ndarray, spread: np.ndarray) -> np.ndarray:
    """`spread`, unless it is far above the noise: all fast trials then predict alike."""
    snr = snr.clip(_FAINTEST)
    wander = misfit - 1 / snr
    is_clear = wander > _CLEAR_WANDER / snr
    # The steady state of a Kalman filter, solved for the step.
    direct = np.where(is_clear, wander**2 / np.maximum(wander + 0.5 / snr, 1e-30), 0).sum(axis=1)
    clear = is_clear.sum(axis=1)
    is_fast = (clear > 0) & (2 * spread * snr.max(axis=1) > 1)
    return np.where(is_fast, np.minimum(direct / clear.clip(1), _MOST_SPREAD), spread)
