"""The engine's run through acquired windows, and what it shows of each antenna."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from ....support.numerics import per_oscillator, product, squared
from .. import wander
from ..engine import Followed, Motion
from . import combining, levels, lines
from .acquisition import Acquired, worth_showing
from .alphabet import Alphabet
from .indicators import LEAST_SNR
from .levels import Levels
from .schedule import Schedule

_MODES = 8  # rival phases; half as many cost up to 2% more errors
_MOST_PASSES = 3  # levels that still move after these are following wrong decisions
_SETTLED_GAIN = 0.01  # the error that a change of gain undoes, over the noise: 0.04 dB
_SETTLED_NOISE = 0.2  # the mean squared change of its logarithm: 2 dB
_WILDEST_SYMBOL = 3.0  # times the rms; a larger sample that no estimate foresaw is a spike
_ONE_RING = 0.01  # of the distance between points; the gain then bears on no decision

_Follow = Callable[..., Followed]


class Decoded(NamedTuple):
    """From the overlap before each stretch to the end of its window: (rows, slots) unless said."""

    symbols: np.ndarray
    indices: np.ndarray
    posteriors: np.ndarray
    """(rows, slots, points), or no points."""
    lock: np.ndarray
    """Nats."""
    snr: np.ndarray
    """(rows, antennas, slots) ratios."""


def decode(
    windows: np.ndarray,
    known: np.ndarray,
    acquired: Acquired,
    alphabet: Alphabet,
    groups: np.ndarray,
    schedule: Schedule,
    soft: bool,
) -> Decoded:
    """Decode `windows`, with the arguments of `acquire` and its result."""
    is_blind = not known[:, schedule.seen - schedule.searched : schedule.seen].any()
    engine = alphabet.engine(is_blind, groups if schedule.is_causal else (0,))
    follow = partial(
        engine.follow, modes=_MODES, smoothing=schedule.smoothing, diagnostics=True, posteriors=soft
    )
    if schedule.is_causal:
        followed, snr = _extrapolated(follow, windows, known, acquired, alphabet, groups, schedule)
    else:
        wanted = slice(schedule.lead - schedule.overlap, None)
        followed, snr = _smoothed(
            follow, known[:, -schedule.searched :], acquired, alphabet, wanted
        )
    symbols, indices, is_unheard = followed.symbols, followed.indices, ~(followed.energy > 0)
    indices[is_unheard] = alphabet.nearest(symbols[is_unheard])
    return Decoded(symbols, indices, followed.posteriors, followed.lock, snr)


def _smoothed(
    follow: _Follow, known: np.ndarray, acquired: Acquired, alphabet: Alphabet, wanted: slice
) -> tuple[Followed, np.ndarray]:
    """The antennas are in phase already, so the engine follows their sum, at any array size."""
    gain, noise, excess = acquired.gain.copy(), acquired.noise.copy(), acquired.common_noise.copy()

    def run(rows: np.ndarray) -> Followed:
        total, snr = combining.combine(acquired.samples[rows], Levels(gain[rows], noise[rows]))
        snr *= worth_showing(snr, known[rows], alphabet) / excess[rows]
        motion = Motion(*acquired.motion[rows].T[..., None])
        return follow(total[:, None], snr[:, None], known[rows], motion, wanted=wanted)

    rows = np.arange(len(known))
    result = run(rows)
    for _ in range(_MOST_PASSES - 1):
        arrays = acquired.samples, acquired.scale, gain, noise
        samples, scale, *before = (x[rows, :, wanted] for x in arrays)
        sent, energy = result.sent[rows], result.energy[rows]
        after = levels.refit(
            levels.Normalised(samples, scale), sent[:, None], energy[:, None], Levels(*before)
        )
        gain[rows, :, wanted], noise[rows, :, wanted] = after
        again = _has_moved(Levels(*before), after, alphabet)
        if not again.any():
            break
        excess[rows, wanted] = combining.common_noise(samples, after, sent, energy)
        rows = rows[again]
        for values, better in zip(result, run(rows), strict=True):
            values[rows] = better
    return result, (gain**2 / noise * (acquired.samples != 0))[..., wanted]


def _has_moved(before: Levels, after: Levels, alphabet: Alphabet) -> np.ndarray:
    """Which rows' levels changed enough to change decisions."""
    snr, old_snr = (x.snr.sum(axis=1) + LEAST_SNR for x in (after, before))
    moved = np.log((1 + snr) / (1 + old_snr)) ** 2
    if np.ptp(np.abs(alphabet.points)) < _ONE_RING * alphabet.half_distance:
        return moved.mean(axis=1) > _SETTLED_NOISE
    scale = (after.gain * before.gain / before.noise).sum(axis=1) / old_snr
    error = np.minimum((scale - 1) ** 2 * snr, 1)
    return (moved.mean(axis=1) > _SETTLED_NOISE) | (error.mean(axis=1) > _SETTLED_GAIN)


def _extrapolated(
    follow: _Follow,
    windows: np.ndarray,
    known: np.ndarray,
    acquired: Acquired,
    alphabet: Alphabet,
    groups: np.ndarray,
    schedule: Schedule,
) -> tuple[Followed, np.ndarray]:
    """The levels are held from the past, and the engine follows each oscillator itself."""
    lead, slots = schedule.lead, slice(schedule.history - schedule.lead, windows.shape[2])

    def held(values: np.ndarray) -> np.ndarray:
        beyond = windows.shape[2] - schedule.history
        return np.pad(values[..., -lead:], [(0, 0), (0, 0), (0, beyond)], mode="edge")

    gain, noise, scale = map(held, (acquired.gain, acquired.noise, acquired.scale))
    with np.errstate(over="ignore", invalid="ignore"):
        unit = windows[..., slots] * scale * lines.turning(acquired.frequency[..., slots])
        is_usable = squared(unit) < _WILDEST_SYMBOL**2 * np.abs(alphabet.points).max() ** 2
    snr = gain**2 / noise * (is_usable & (unit != 0))
    snr *= snr > LEAST_SNR
    samples = np.where(snr > 0, unit, 0) / np.maximum(gain, np.float32(1e-12))
    # The first decisions stand in for known symbols, so the engine starts in lock.
    known = np.hstack([acquired.decided[:, -lead:], known[:, schedule.history :]])
    spread, doubt, drift = acquired.motion.T[..., None]
    if len(groups) > 1:
        products = samples[..., :lead] * known[:, None, :lead].conj()
        leaders = np.unique(groups, return_index=True)[1]
        together = product(products, products[:, leaders[groups]].conj())
        turns = np.exp(-1j * np.angle(together.sum(axis=2, keepdims=True)))
        samples *= turns
        spread, doubt = _by_oscillator(products * turns, snr[..., :lead], groups, spread, doubt)
    snr *= worth_showing(snr.sum(axis=1), known, alphabet)[:, None]
    shown = snr / held(acquired.common_noise[:, None])
    return follow(samples, shown, known, Motion(spread, doubt, drift)), snr


def _by_oscillator(
    products: np.ndarray, snr: np.ndarray, groups: np.ndarray, common: np.ndarray, doubt: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each oscillator's phase noise, at least the `common` one, and its doubt of the frequency."""
    sums, total = (per_oscillator(x, groups, axis=1) for x in (products * snr, snr))
    mean_snr = total.mean(axis=2)
    moves = wander.measure(sums / (mean_snr[..., None] + LEAST_SNR), mean_snr + LEAST_SNR)
    return np.maximum(moves.spread, common).clip(max=1), doubt + moves.spin**2
