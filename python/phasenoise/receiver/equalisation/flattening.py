"""Handing equalised frames on as if their channel were flat, so that every detector can take them.

Each antenna's samples become its branch, with its phase noise put back and at the SNR that it adds
to the equaliser's output.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from ..._kernels import equalisation as kernels
from ...support.numerics import per_oscillator
from ..alignment import ByFrame
from ..synchronisation.synchroniser import Synchronised
from .departures import Departures
from .segments import Equalised

# Two wrong symbols an echo apart hide each other, and each then looks as sure as a right one. So
# the LLRs are scaled down, by this times the coupling. It gave the least cross-entropy on echoes of
# -2 to -6 dB, for QPSK to 64-QAM.
_PAIRED_ERRORS = 1.5
_RIVAL_ECHO_DB = -4  # noise, or the next frame's fading, may put such an echo first


@dataclass
class Equalisation(ByFrame):
    """What the stages after the equaliser need to know besides the `Synchronised` frames."""

    is_equalised: np.ndarray
    """(frames,) bool."""
    is_cut_off: np.ndarray
    """(frames,) bool: the signal stops, which echoes or interference may hide from validation."""
    snr: np.ndarray
    """(frames, antennas) what each antenna adds to the SNR of the symbols."""
    reliability: np.ndarray
    """(frames, slots) the factor on that SNR which each symbol deserves."""
    departures: Departures

    @property
    def play(self) -> np.ndarray:
        """(frames,) the symbols between paths of which either may be found the stronger."""
        is_rival = self.departures.echo_db > _RIVAL_ECHO_DB
        return np.where(is_rival, np.abs(self.departures.echo_delay), 0).max(axis=1)

    @classmethod
    def none(cls, frames: Synchronised) -> Self:
        """For `frames` as they are."""
        snr, reliability = frames.alignment.snr, np.ones(frames.symbols.shape, np.float32)
        is_equalised, is_cut_off = np.zeros((2, len(snr)), bool)
        return cls(is_equalised, is_cut_off, snr, reliability, Departures.none(snr.shape))


def hand_on(
    found: Equalised,
    rows: np.ndarray,
    groups: np.ndarray,
    frames: Synchronised,
    result: Equalisation,
) -> None:
    """Write `found` into `rows` of `frames` and `result`. `groups` numbers the oscillators."""
    at, wander = found.alignment, found.wander
    snr = found.snr.mean(axis=2) + np.float32(1e-30)
    reliability = found.total / found.total.mean(axis=1, keepdims=True)
    if groups.max() + 1 < len(groups):
        wander = per_oscillator(wander * snr[..., None], groups, axis=1)
        wander = (wander / per_oscillator(snr, groups)[..., None])[:, groups]
    frames.alignment[rows], frames.symbols[rows] = at, found.symbols
    frames.spread[rows] = np.exp((np.log(found.spread) * snr).sum(axis=1) / snr.sum(axis=1))

    # Validation looks for a signal that stops or no longer fits, and must not take a fade for it.
    flat = kernels.flatten(found, wander, snr, reliability)
    frames.samples[rows], frames.power[rows], frames.residual[rows] = flat
    miss = (found.output - found.symbols) * np.sqrt(np.minimum(reliability, 1))
    frames.combined[rows] = (found.symbols + miss) * at.snr.sum(axis=1, keepdims=True)

    result.is_equalised[rows], result.snr[rows], result.departures[rows] = (
        True,
        snr,
        found.departures,
    )
    result.reliability[rows] = reliability / (1 + _PAIRED_ERRORS * found.coupling[:, None])
