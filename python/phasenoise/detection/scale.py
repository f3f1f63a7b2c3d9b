"""Whether samples are at the level that a link states, and if not, how far off.

A likelihood weighs samples against the link's `noise_power` and `snr_db`, so samples in other units
give wrong decisions. Three measures can show it, each against what the link allows:

- The pilots' power, which does not depend on the data.
- The data's power, for when frames are few. Any mix of points is allowed, and any fade.
- The noise, from how amplitudes scatter within a fade, for when fades are few.

Each is judged by a Chernoff bound, so it holds for any number of samples.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ..model.dynamics import has_lasting_fade
from ..model.link import Link
from ..support.numerics import half_distance

# Samples that fit the link exceed this with probability e^-25, or 1e-11, in each test.
_SURPRISE_NATS = 25
# A smaller error costs PSK next to nothing, and moves LLRs by a quarter at most.
_TOLERANCE_DB = 1.0
# With known gains, no point of a QAM may move more than this share of the way to its neighbour.
_TOLERATED_SHIFT = 1 / 6
# From this many fades on, their mean power is a better guide than the noise.
_MANY_FADES = 32
# The mean squared difference of two amplitudes, at unit noise: 2 - pi / 2 with no signal, rising to
# 1 with a strong one.
_SCATTER = (2 - math.pi / 2, 1.0)
# Amplitudes this close, relative to the noise's, count as equal.
_EQUAL_AMPLITUDES = 0.05
# In frames this short the data add little, so pilots within this many standard errors settle it.
_SHORT_FRAME, _PLAINLY_RIGHT = 32, 3.5
_FEWEST_PAIRS = 16
_MOST_NAMED = 8


class _Measure(NamedTuple):
    """A mean power per antenna, each of whose terms should be |signal + noise of power 1|^2."""

    mean: np.ndarray
    draws: np.ndarray
    """How many independent terms the mean is as good as."""
    weakest: np.ndarray
    strongest: np.ndarray
    """With `weakest`, the range of signal powers that the link allows."""
    ratio: np.ndarray
    """The samples' power over the link's, as this measure has it."""
    loudest: float = 1.0
    """The noise's power may be anything from 1 to this."""
    subject: str = "the samples are"

    def surprise(self, scale: float = 1.0) -> np.ndarray:
        """-ln of a bound on the chance of a mean this far out, once divided by `scale`."""
        mean = self.mean / scale
        mean = mean / np.clip(mean, 1, self.loudest)
        signal = np.clip(mean - 1, self.weakest, self.strongest)
        tilt = 2 * mean / (1 + np.sqrt(1 + 4 * signal * mean))
        return self.draws * (tilt - 1 - np.log(tilt) + signal * (tilt - 1) ** 2)

    def pooled(self) -> "_Measure":
        """All antennas as one."""
        share = self.draws / self.draws.sum()
        used = share > 0
        mean, weakest, strongest = (
            share[used] @ part[used] for part in (self.mean, self.weakest, self.strongest)
        )
        return _Measure(mean, self.draws.sum(), weakest, strongest, share @ self.ratio, *self[5:])


def contradiction(link: Link, pilots: np.ndarray, data: np.ndarray) -> str | None:
    """What is wrong with the level of the samples, or None if nothing clearly is.

    Args:
        pilots: (frames, antennas), of consecutive frames.
        data: (frames, slots, antennas), from the start of the first few of those frames.
    """
    if link.data_symbols <= _SHORT_FRAME and _look_right(link, pilots, data):
        return None
    measures = [m for m in _measures(link, pilots, data) if m.draws.any()]
    if not measures:
        return None
    tolerance = _tolerance_db(link)

    def is_off(measure: _Measure, scale: float = 1.0) -> np.ndarray:
        matters = abs(10 * np.log10(measure.ratio / scale)) > tolerance
        return matters & (measure.surprise(scale) > _SURPRISE_NATS)

    off = np.any([is_off(measure) for measure in measures], axis=0)
    if not (off.any() or any(is_off(measure.pooled()) for measure in measures)):
        return None
    ratios, common = measures[0].ratio, float(measures[0].pooled().ratio)
    if off.any() and any(is_off(measure, common).any() for measure in measures):
        for measure in reversed(measures):
            ratios = np.where(is_off(measure), measure.ratio, ratios)
        return _describe_antennas(np.flatnonzero(off), ratios)
    return (
        f"{measures[0].subject} about {_difference(common)} than the link says, so decisions and "
        "LLRs will suffer. If only the units differ, multiply the samples by "
        f"{common**-0.5:.3g}, or noise_power by {common:.3g}; otherwise check snr_db and gains"
    )


def _look_right(link: Link, pilots: np.ndarray, data: np.ndarray) -> bool:
    """A quick look, which spares most calls the measures."""
    miss = _worst_miss(link, pilots, are_data=False)
    if miss < _PLAINLY_RIGHT:
        return True
    # One of many antennas is often that far out by chance, and as seldom beyond this. That is too
    # near to surprise a measure of power, if the data are as near. With few fades the noise may.
    by_chance = math.sqrt(_PLAINLY_RIGHT**2 + 2 * math.log(link.antennas))
    if miss >= by_chance or len(pilots) < _MANY_FADES or has_lasting_fade(link):
        return False
    return _worst_miss(link, data.reshape(-1, link.antennas), are_data=True) < by_chance


def _worst_miss(link: Link, samples: np.ndarray, are_data: bool) -> float:
    """How many standard errors the power of an antenna, or of all, is from the link's."""
    power, steadiness = _power_model(link, are_data)
    with np.errstate(over="ignore"):
        parts = np.ascontiguousarray(samples, np.complex64).view(np.float32)
        sums = np.einsum("km,km->m", parts, parts)
        ratios = (sums[::2] + sums[1::2]) / (len(samples) * power)
    if not 0 < ratios.min() <= ratios.max() < np.inf:
        return math.inf
    misses = (ratios - 1) * np.sqrt(len(samples) * steadiness / np.sqrt(ratios))
    return max(abs(misses).max(), abs(misses.sum()) / math.sqrt(len(misses)))


@lru_cache(maxsize=32)
def _power_model(link: Link, of_data: bool) -> tuple[np.ndarray, np.ndarray]:
    """For each antenna, a sample's mean power, and the square of that over its variance."""
    energy = np.average(abs(link.points) ** 2, weights=link.priors) if of_data else 1
    snr = abs(link.amplitudes) ** 2 * energy
    steadiness = (1 + snr) ** 2 / (1 + 2 * snr) if link.channel == "constant" else np.ones_like(snr)
    return link.noise_rms**2 * (1 + snr), steadiness


def _difference(ratio: float) -> str:
    return f"{abs(10 * math.log10(ratio)):.1f} dB {'stronger' if ratio > 1 else 'weaker'}"


def _describe_antennas(antennas: np.ndarray, ratios: np.ndarray) -> str:
    named = [f"antenna {m} is about {_difference(ratios[m])}" for m in antennas[:_MOST_NAMED]]
    if len(antennas) > _MOST_NAMED:
        named.append(f"and {len(antennas) - _MOST_NAMED:,} more are off")
    return (
        f"the samples are not at the level that the link says: {', '.join(named)}. Decisions and "
        "LLRs will suffer; check each antenna's noise_power and gains"
    )


@lru_cache(maxsize=32)
def _tolerance_db(link: Link) -> float:
    radii = abs(link.points)
    if link.channel == "fading" or np.ptp(radii) < _TOLERATED_SHIFT**2:
        return _TOLERANCE_DB
    shift = _TOLERATED_SHIFT * 2 * half_distance(link.points) / radii.max()
    return min(20 * math.log10(1 + shift), _TOLERANCE_DB)


def _powers(link: Link, samples: np.ndarray) -> np.ndarray:
    """In units of the noise; 0 for what is missing, muted, or on an antenna of no gain."""
    with np.errstate(over="ignore", invalid="ignore"):
        amplitudes = abs(samples.astype(np.complex64, copy=False))
    amplitudes[~np.isfinite(amplitudes)] = 0
    return np.square(amplitudes * ((link.amplitudes != 0) / link.noise_rms))


def _mean(powers: np.ndarray, counted: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each antenna's mean over what is `counted`, or 1 if nothing is, and the number counted."""
    count, total = (np.einsum("km->m", terms, dtype=float) for terms in (counted, powers))
    return np.divide(total, count, out=np.ones_like(total), where=total > 0), count


def _measures(link: Link, pilots: np.ndarray, data: np.ndarray) -> list[_Measure]:
    """The measures that apply, the one that best tells the size first."""
    pilots, data = _powers(link, pilots), _powers(link, data)
    snr, energies = abs(link.amplitudes) ** 2, abs(link.points) ** 2
    none = np.zeros(link.antennas)
    in_a_row = data.reshape(-1, link.antennas)
    pilot_power, pilot_count = _mean(pilots, pilots > 0)
    data_power, data_count = _mean(in_a_row, in_a_row > 0)
    pilot_ratio = pilot_power / (1 + snr)
    data_ratio = data_power / (1 + snr * np.average(energies, weights=link.priors))
    if link.channel == "constant":
        measures = [
            _Measure(pilot_power, pilot_count, snr, snr, pilot_ratio),
            _Measure(data_power, data_count, snr * min(energies), snr * max(energies), data_ratio),
        ]
        data_tell_more = np.ptp(energies) < _TOLERATED_SHIFT**2 or len(in_a_row) > 64 * len(pilots)
        return measures[::-1] if data_tell_more and link.data_symbols > 1 else measures

    fades = np.minimum(pilot_count, 1) if has_lasting_fade(link) else pilot_count
    measures = [
        _Measure(pilot_ratio, fades, none, none, pilot_ratio),
        _Measure(data_power, data_count, none, none + np.inf, data_ratio),
    ]
    if fades.max() >= _MANY_FADES:
        return measures
    steady = np.ptp(abs(link.points)) * abs(link.amplitudes).max() < _EQUAL_AMPLITUDES
    if has_lasting_fade(link) and not (steady and link.data_symbols > 1):
        noise = _noise(pilots[None]) if _fade_stays(link, link.frame_length) else None
    else:
        noise = _noise(data) if steady and _fade_stays(link, 1) else None
    if noise is None:
        return measures
    # A signal of the right level and too little noise, as in a test, does no harm.
    ratio = float(noise.pooled().ratio)
    is_clean = ratio < 1 and measures[0].surprise(ratio) @ (fades > 0) > _SURPRISE_NATS * sum(fades)
    return measures if is_clean else [noise, *measures]


def _fade_stays(link: Link, slots: int) -> bool:
    """Whether Doppler leaves amplitudes equal that are `slots` apart."""
    return math.pi * link.doppler * slots * abs(link.amplitudes).max() < _EQUAL_AMPLITUDES


def _noise(powers: np.ndarray) -> _Measure | None:
    """From `powers` (fades, samples, antennas) of one amplitude, if they make enough pairs."""
    even = powers.shape[1] // 2 * 2
    first, second = (powers[:, k:even:2].reshape(-1, powers.shape[2]) for k in (0, 1))
    counted = (first > 0) & (second > 0)
    if counted.sum(axis=0).max() < _FEWEST_PAIRS:
        return None
    scatter, pairs = _mean((np.sqrt(first) - np.sqrt(second)) ** 2 * counted, counted)
    # With signal S and noise N, a power has mean S + N and variance (S + N)^2 - S^2.
    total, _ = _mean((first + second) / 2 * counted, counted)
    variance, _ = _mean((first - second) ** 2 / 2 * counted, counted)
    noise = variance / (total + np.sqrt(np.maximum(total**2 - variance, 0)))
    # Each difference is one real Gaussian, or half a complex one.
    none = np.zeros_like(scatter)
    least, most = _SCATTER
    subject = "the noise in the samples is"
    return _Measure(scatter / least, pairs / 2, none, none, noise, most / least, subject)
