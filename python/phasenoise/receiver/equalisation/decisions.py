"""Soft decisions on the branches, by the tracking engine, and what may be fed back of them.

Feeding a posterior straight back would let each symbol's noise confirm itself through its
neighbours. So the part that came from the equaliser's own output is divided out first, as in
expectation propagation (Minka, 2001), and the equaliser's SNR stays honest.
"""

import functools
from dataclasses import dataclass

import numpy as np

from ...detection.tracking.engine import Engine, Motion, Smoothing
from ...model.link import Link
from ...support.numerics import serial_matmul, squared
from ..alignment import ByFrame
from .branches import Branches

_STILL = Motion(np.full(1, 1e-5), np.zeros(1), np.zeros(1))
_HARMLESS_LEAK = 8.0  # times the noise; with more, the engine turns a branch to fit its own echoes
_MODES = 4  # rival phases, as in the flat receiver
_MOST_ECHOED = 0.9  # of its input that a posterior repeats; beyond, it adds nothing to feed back
# (spread, frequency_spread) to try on a stretch not yet decided: phase noise, then ramps and fades
_MOTIONS = np.array(
    [
        (4e-6, 0),
        (1e-4, 0),
        (2e-3, 0),
        (3e-2, 0),
        (2e-5, 1e-8),
        (1e-4, 3e-7),
        (5e-4, 5e-6),
        (5e-3, 1e-4),
    ]
)
_HASTY_MOTIONS = [5, 6]  # of those, which serve a strong signal as well as all do
_RAMP_SYMBOLS = 100  # a ramp has moved the frequency about as far as this many of its steps would
_NATS_PER_DECADE = 1.4  # the prior against more motion, so that chance does not suggest any


@dataclass
class SoftSymbols(ByFrame):
    """Arrays of shape (frames, slots) unless said."""

    output: np.ndarray
    """The equaliser's, turned back by the engine."""
    hard: np.ndarray
    """The likeliest symbols."""
    mean: np.ndarray
    variance: np.ndarray
    prior: np.ndarray
    """The mean to feed back."""
    doubt: np.ndarray
    """(frames,) the variance of its error."""
    misfit: np.ndarray
    """(frames,) the mean squared distance of `output` from `hard`, weighted by its SNR."""


class SoftDecider:
    """Follows each antenna's phase on its own, as fading parts those of one oscillator."""

    def __init__(self, link: Link) -> None:
        self._engine = Engine(link.points, np.arange(link.antennas), link.priors)
        self._single = Engine(link.points, priors=link.priors)
        self._points = link.points.astype(np.complex64)
        self._moments = np.column_stack(
            [self._points.real, self._points.imag, squared(self._points), 0 * self._points.real]
        )

    def search(
        self, branches: Branches, known: np.ndarray, doubt: np.ndarray, in_haste: bool
    ) -> Motion:
        """The motion that predicts `branches` best. `doubt` is that of their frequencies."""
        frames, _, slots = branches.samples.shape
        motions = _MOTIONS[_HASTY_MOTIONS] if in_haste else _MOTIONS
        runs = np.tile(np.arange(frames), len(motions))
        spread, wander = motions.repeat(frames, axis=0).T[..., None]
        trials = Motion(spread, doubt[runs] + _RAMP_SYMBOLS * wander, wander)
        followed = self._engine.follow(
            branches.samples, _believed(branches), known, trials, modes=0, stretches=runs
        )
        misses = squared(followed.symbols - followed.decided(self._points, known[runs]))
        misses = misses.reshape(-1, frames, slots)
        misfit = np.einsum("tfk,fk->tf", misses, branches.total).ravel().astype(float) + 1e-30
        cost = slots * np.log(misfit) + _NATS_PER_DECADE * np.log10(spread[:, 0])
        best = cost.reshape(-1, frames).argmin(axis=0) * frames + np.arange(frames)
        return Motion(*(values[best] for values in trials))

    def decide(
        self,
        branches: Branches,
        known: np.ndarray,
        motion: Motion,
        smoothing: Smoothing,
        has_rivals: bool = True,
    ) -> SoftSymbols:
        """Decide `branches`, by slot, in which `known`, (frames, slots), is 0 for data.

        Unless it `has_rivals`, the engine follows only the likeliest phase, at a fifth of the cost.
        """
        follow = functools.partial(
            Engine.follow, modes=_MODES * has_rivals, smoothing=smoothing, posteriors=True
        )
        followed = follow(self._engine, branches.samples, _believed(branches), known, motion)
        snr = branches.total
        if len(leaky := np.flatnonzero(branches.leak > _HARMLESS_LEAK)):
            # The phases are known now, and the sum has the whole SNR.
            output = followed.symbols[leaky, None], snr[leaky, None]
            again = follow(self._single, *output, known[leaky], _STILL)
            followed.indices[leaky], followed.posteriors[leaky] = again.indices, again.posteriors
        is_data, moments = known == 0, serial_matmul(followed.posteriors, self._moments)
        mean = np.where(is_data, moments.view(np.complex64)[..., 0], known)
        variance = np.maximum(moments[..., 2] - squared(mean), 0) * is_data
        hard = followed.decided(self._points, known)

        count = is_data.sum(axis=1)
        echoed = np.minimum((variance * snr).sum(axis=1) / np.maximum(count, 1), _MOST_ECHOED)
        echoed = echoed.astype(np.float32)
        extrinsic = (mean - echoed[:, None] * followed.symbols) * (1 / (1 - echoed[:, None]))
        doubt = variance.mean(axis=1) / (1 - echoed)
        is_useful = doubt < count / known.shape[1]
        return SoftSymbols(
            output=followed.symbols,
            hard=hard,
            mean=mean,
            variance=variance,
            prior=np.where(is_data & is_useful[:, None], extrinsic, known),
            doubt=np.where(is_useful, doubt, 1),
            misfit=(squared(followed.symbols - hard) * snr).sum(axis=1) / snr.sum(axis=1),
        )


def _believed(branches: Branches) -> np.ndarray:
    """The SNRs at which the engine may rely on each branch alone."""
    excess = np.maximum(np.float32(branches.leak / _HARMLESS_LEAK), 1)
    return branches.snr if (excess == 1).all() else branches.snr / excess[:, None, None]
