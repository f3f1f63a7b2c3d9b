"""Everything that the engine must be told, from one window of samples.

Estimates the levels, the frequencies, and how the common phase moves. The last is the one of
several trial motions under which the engine finds the samples likeliest.
"""

from typing import NamedTuple

import numpy as np

from ....support.numerics import vertex
from ..engine import Followed, Motion
from . import combining, frequency, levels, lines
from .alphabet import SNRS, Alphabet
from .levels import Levels
from .schedule import Schedule

_SEARCH_MODES = 1  # more choose no better motion, and cost up to twice as much
_MODES_AMONG_FALSE_LOCKS = 4  # with one, noisy APSK locks falsely in a window of fifty
_FEW_POINTS = 8  # that are all plausible in one lane or another
_TRIAL_SPREADS = 6
_SLOWEST_GAIN = 0.004  # of the loop; a window is too short to show a steadier phase
_WILDEST_SPREAD = 0.15  # rad^2 per symbol; beyond, a phase is all but drawn anew
_WILDEST_STEP = 0.7  # rms, of the angle at which an outer point meets its neighbour
# Natural frequencies of the loop, in radians per symbol, for a frequency that wanders too.
_WANDERING = np.array([0.012, 0.04])
_WANDERING_GAINS = np.array([0.01, 0.03])
_STEADY_WANDER, _MOST_STEADY_WANDER = 1 / 16, 0.004  # of the gain, and at most, where it does not
_NATS_PER_TRIAL = 0.5  # the prior against each next, wilder, motion
# Against the known symbols in all; a true pattern loses 12 at a slip, and gains between.
_WRONG_KNOWN_NATS = 30.0
# SNR of half the distance between points, under which data say nothing of the phase.
_LEAST_MARGIN = 0.02


class Acquired(NamedTuple):
    """Of some windows. Arrays are (rows, antennas, searched slots) unless said."""

    samples: np.ndarray
    """At unit power, in phase with each other, and without the common frequency."""
    gain: np.ndarray
    noise: np.ndarray
    common_noise: np.ndarray
    """(rows, searched slots) by what factor the antennas' sum is noisier than `noise` says."""
    scale: np.ndarray
    """What brought each to unit power."""
    frequency: np.ndarray
    """(rows, antennas, all the window's slots) cycles per symbol."""
    motion: np.ndarray
    """(rows, 3) the fields of the common phase's `Motion`."""
    decided: np.ndarray
    """(rows, searched slots) first decisions, or 0 where there was no sample."""
    lock: np.ndarray
    """(rows, searched slots) nats; none if the known symbols are not where they should be."""

    def rows(self, which: slice | np.ndarray) -> "Acquired":
        """Some of the windows."""
        return Acquired(*(values[which] for values in self))


def acquire(
    windows: np.ndarray,
    known: np.ndarray,
    alphabet: Alphabet,
    groups: np.ndarray,
    schedule: Schedule,
) -> Acquired:
    """From `windows`, (rows, antennas, slots), and their `known` symbols, (rows, slots)."""
    known, searched = known[:, : schedule.seen], slice(-schedule.searched, None)
    unit, scale = levels.normalise(windows[..., : schedule.seen], known[:, None])
    snrs = levels.blind_snr(unit, known[:, None], alphabet)
    offsets = np.zeros(windows.shape, np.float32)
    own = Levels.at_unit_power(SNRS[snrs])
    total, total_snrs = unit[:, 0], snrs[:, 0]
    if len(groups) > 1:
        unit, offsets, is_found = combining.align(unit, own.snr, groups, schedule.slots)
        total, _ = combining.combine(unit * is_found[..., None], own)
        total, _ = levels.normalise(total, known)
        total_snrs = levels.blind_snr(total, known, alphabet)
    total_snrs = total_snrs.clip(1)  # sizes cannot tell a weak signal from noise, but phases may
    track = frequency.of_carrier(total, total_snrs, known, alphabet, schedule.slots)

    turning, known = (
        lines.turning(track.frequency[:, : schedule.seen][:, searched]),
        known[:, searched],
    )
    unit = unit[..., searched] * turning[:, None]
    rough = Levels.at_unit_power(SNRS[total_snrs[:, searched]])
    total = total[:, searched] * turning / rough.gain
    motion, best = _best_motion(total, rough.snr * (total != 0), known, track.error, alphabet)
    before = Levels(
        *(
            x[..., searched] if len(groups) > 1 else y[:, None]
            for x, y in zip(own, rough, strict=True)
        )
    )
    scale = scale[..., searched]
    fitted = levels.refit(
        levels.Normalised(unit, scale), best.sent[:, None], best.energy[:, None], before
    )
    fits_known = (best.lock * (known != 0)).sum(axis=1, keepdims=True) > -_WRONG_KNOWN_NATS
    decided = np.where(known != 0, known, alphabet.points.astype(np.complex64)[best.indices])
    return Acquired(
        unit,
        *fitted,
        combining.common_noise(unit, fitted, best.sent, best.energy),
        scale,
        offsets + track.frequency[:, None],
        motion,
        decided * (best.energy > 0),
        best.lock * fits_known,
    )


def worth_showing(snr: np.ndarray, known: np.ndarray, alphabet: Alphabet) -> np.ndarray:
    """Which slots, (rows, slots), can teach the engine anything. The others would cost the most."""
    return (known != 0) | (snr * np.float32(alphabet.half_distance**2) > _LEAST_MARGIN)


def _best_motion(
    samples: np.ndarray, snr: np.ndarray, known: np.ndarray, error: np.ndarray, alphabet: Alphabet
) -> tuple[np.ndarray, Followed]:
    """The likeliest motion, (rows, 3), and the engine's run under the nearest one tried."""
    rows = len(samples)
    snr = snr * worth_showing(snr, known, alphabet)
    noise = (snr > 0).sum(axis=1, keepdims=True).clip(1) / (2 * snr.sum(axis=1, keepdims=True) + 1)
    angle = alphabet.half_distance / np.abs(alphabet.points).max()
    wildest = min((_WILDEST_STEP * angle) ** 2, _WILDEST_SPREAD)
    steadiest = np.minimum(_SLOWEST_GAIN**2 * noise, wildest / 100)

    def steady(rank: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        spread = steadiest * (wildest / steadiest) ** (rank / (_TRIAL_SPREADS - 1))
        natural = np.minimum(_STEADY_WANDER * np.sqrt(spread / noise), _MOST_STEADY_WANDER)
        return spread, natural**4 * noise

    wandering = _WANDERING_GAINS**2 * noise, _WANDERING**4 * noise
    spread, drift = map(np.hstack, zip(steady(np.arange(_TRIAL_SPREADS)), wandering, strict=True))
    trials, doubt = spread.shape[1], (2 * np.pi * error[:, None]) ** 2
    # A vector of lanes does the work of any of them. A wild trial keeps many phases alive, and
    # in a large constellation each window has its own plausible points.
    row, trial = np.divmod(np.arange(rows * trials), trials)
    if len(alphabet.points) <= _FEW_POINTS:
        trial, row = np.divmod(np.arange(rows * trials), rows)
    followed = alphabet.engine(not known.any()).follow(
        samples[:, None],
        snr[:, None],
        known,
        Motion(spread[row, trial, None], doubt[row], drift[row, trial, None]),
        modes=_MODES_AMONG_FALSE_LOCKS if alphabet.has_false_locks else _SEARCH_MODES,
        stretches=row,
        diagnostics=True,
    )
    run_of = np.empty((rows, trials), np.intp)
    run_of[row, trial] = np.arange(len(row))
    merit = followed.evidence[run_of]
    merit -= _NATS_PER_TRIAL * np.arange(trials)
    best = merit.argmax(axis=1)[:, None]
    middle = best.clip(1, _TRIAL_SPREADS - 2)
    around = np.take_along_axis(merit, middle + np.arange(-1, 2), axis=1)
    between = steady(middle + vertex((around - around[:, 1:2]).T, 0.5)[:, None])
    spread, drift = (
        np.where(best == middle, refined, np.take_along_axis(tried, best, axis=1))
        for refined, tried in zip(between, (spread, drift), strict=True)
    )
    return np.hstack([spread, doubt, drift]), followed.rows(run_of[np.arange(rows), best[:, 0]])
