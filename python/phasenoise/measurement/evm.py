"""The error vector magnitude (EVM) of symbols that have been turned back and combined.

The detectors weigh likelihoods and give out no corrected symbol, so one is made as a signal
analyser would. Each antenna's phase and gain at a slot come from the *other* slots around it, by
their pilots and decisions. A slot's own noise therefore never corrects itself.
"""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..model.link import Link
from ..support.numerics import neighbour_sums, squared
from .trial_sums import TrialSums

_REACHES = tuple(2**octave for octave in range(9))  # slots on each side
# Without Doppler only the phase moves, so the gain can be averaged for this much longer.
_STEADIER_GAIN = 16
_SAMPLES_TO_CHOOSE = 2**14
_LEAST_SLOTS_TO_CHOOSE = 1024
_PIECE_SAMPLES = 2**18  # worked on at a time, which bounds the memory
_LARGEST_FRAME = 2**20  # samples of all antennas, which take about a second
_LARGEST_SAMPLE = 1e12  # in units of the noise; more is a fault of the recording
_NOTHING = 1e-9  # what rounding leaves of a sum with no terms
# A gain that is estimated at this SNR comes out near 0 with a chance of the order of e^-10.
_CLEAR_GAIN = 10


class _Reach(NamedTuple):
    phase: int
    gain: int


def corrected_symbols(samples: np.ndarray, symbols: np.ndarray) -> np.ndarray:
    """The antennas turned back and combined, (frames, slots), at the constellation's scale.

    Args:
        samples: (frames, slots, antennas), with noise of unit power. NaN is left out. Give a
            stream whose phases run on as one frame.
        symbols: (frames, slots), the known symbols in their slots and the decided points elsewhere.
    """
    frames, slots, antennas = samples.shape
    if not samples.size:
        return np.zeros((frames, slots), dtype=complex)
    count = max(_SAMPLES_TO_CHOOSE // antennas, _LEAST_SLOTS_TO_CHOOSE)
    opening = np.s_[: max(count // slots, 1), :count]
    reach = _best_reach(samples[opening], symbols[opening])
    step = max(_PIECE_SAMPLES // (slots * antennas), 1)
    pieces = (slice(first, first + step) for first in range(0, frames, step))
    return np.concatenate([_combine(samples[at], symbols[at], [reach])[0][0] for at in pieces])


def _best_reach(samples: np.ndarray, symbols: np.ndarray) -> _Reach:
    """The one that brings the symbols nearest to their decisions."""
    phases = [reach for reach in _REACHES if reach < 2 * (samples.shape[1] - 1)] or [1]
    reaches = [_Reach(phase, times * phase) for phase in phases for times in (_STEADIER_GAIN, 1)]
    corrected, weights = _combine(samples, symbols, reaches)  # deep fades must not decide
    misfits = (weights * squared(corrected - symbols)).sum(axis=(1, 2))
    return reaches[np.argmin(misfits * _reciprocal(weights.sum(axis=(1, 2))))]


def _combine(
    samples: np.ndarray, symbols: np.ndarray, reaches: Sequence[_Reach]
) -> tuple[np.ndarray, np.ndarray]:
    """The corrected symbols and the SNR of each, both (reaches, frames, slots)."""
    combined = np.zeros((len(reaches), *symbols.shape), dtype=complex)
    weights = np.zeros(combined.shape)
    step = max(_PIECE_SAMPLES // symbols.size, 1)

    def around(values: np.ndarray, reach: int) -> np.ndarray:
        return neighbour_sums(values.reshape(-1, symbols.shape[1]), reach).reshape(values.shape)

    for first in range(0, samples.shape[2], step):
        some = np.moveaxis(samples[..., first : first + step], 2, 0).astype(complex, order="C")
        usable = abs(some) < _LARGEST_SAMPLE
        some[~usable] = 0
        products, energies = some * symbols.conj(), usable * squared(symbols.astype(complex))
        for phase, numbered in itertools.groupby(enumerate(reaches), lambda pair: pair[1].phase):
            turns = around(products, phase).conj()
            turns *= _reciprocal(np.sqrt(squared(turns)))
            aligned, turned = products * turns, some * turns
            for number, reach in numbered:
                gains = np.sqrt(squared(around(aligned, reach.gain)))
                gains *= usable * _reciprocal(around(energies, reach.gain))
                combined[number] += (gains * turned).sum(axis=0)
                weights[number] += (gains**2).sum(axis=0)
    return combined * _reciprocal(weights), weights


def _reciprocal(values: np.ndarray) -> np.ndarray:
    return (values > _NOTHING) / np.maximum(values, _NOTHING)


def evm_caveat(link: Link) -> str | None:
    """What to say if the squared error on `link` has no mean, as that of 1 / |gain|^2 has none."""
    snr = abs(link.amplitudes[link.amplitudes != 0]) ** 2
    if len(snr) > 1 or (link.channel == "constant" and snr[0] * link.data_symbols >= _CLEAR_GAIN):
        return None
    return (
        "on one antenna that fades or is weak, a few symbols are divided by a gain near 0, so the "
        "EVM grows with the length of the run and its interval does not hold; compare by the GMI"
    )


@dataclass(frozen=True)
class Evm:
    """The rms error vector over the rms of the constellation.

    Attributes:
        sums: of the squared error vectors, in units of the constellation's mean energy.
    """

    sums: TrialSums

    KEYS = ("evm", "evm_low", "evm_high", "evm_db")

    @property
    def rms(self) -> float:
        """As a ratio: 0.1 is 10%, or -20 dB."""
        return math.sqrt(self.sums.mean)

    def interval(self, confidence: float = 0.95) -> tuple[float, float]:
        """A two-sided interval (low, high) for `rms`, which allows for one more bad trial."""
        unseen = self.sums.total_squared / (self.sums.total or 1)
        low, high = self.sums.interval(confidence, unseen)
        return math.sqrt(low), math.sqrt(high)

    def to_dict(self) -> dict[str, Any]:
        """The ratio, its 95% interval and its dB, as values that JSON can hold."""
        if not self.sums.count:
            return dict.fromkeys(self.KEYS)
        values = (self.rms, *self.interval(), 20 * math.log10(self.rms) if self.rms else math.inf)
        finite = (value if math.isfinite(value) else None for value in values)
        return dict(zip(self.KEYS, finite, strict=True))


def evm_of_frames(
    samples: np.ndarray, decided: np.ndarray, sent: np.ndarray, is_data: np.ndarray
) -> Evm | None:
    """Of the first frames, or None if even one would take seconds.

    Args:
        samples: as for `corrected_symbols`, like the `decided` symbols.
        sent: (frames, slots) the symbols to measure against.
        is_data: (slots,) those to measure.
    """
    if samples[0].size > _LARGEST_FRAME or not is_data.any():
        return None
    first = slice(max(_PIECE_SAMPLES // samples[0].size, 1))
    errors = (corrected_symbols(samples[first], decided[first]) - sent[first])[:, is_data]
    return Evm(TrialSums.of_trials(errors.shape[1], (abs(errors) ** 2).sum(axis=1)))
