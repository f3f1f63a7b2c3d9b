"""Handing equalised frames on as if their channel were flat, so that every detector can take them.

Each antenna's samples become its branch, with its phase noise put back and at the SNR that it adds
to the equaliser's output.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from ..._kernels import receiver as kernels
from ...support.numerics import per_oscillator
from ..alignment import ByFrame
from ..synchronisation.synchroniser import Synchronised
from .branches import combined
from .departures import Departures
from .grid import block_power, mean_power, turned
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
    at, symbols = found.alignment, found.symbols[:, None]
    output, total = combined(found.samples, found.snr)
    snr = found.snr.mean(axis=2) + np.float32(1e-30)
    reliability = total / total.mean(axis=1, keepdims=True)
    # Under fading, so that steady weights still add the antennas up to the equaliser's output.
    weights = found.snr / (snr[..., None] * reliability[:, None])
    samples = output[:, None] + weights * (found.samples - output[:, None])
    wander = found.wander
    if groups.max() + 1 < len(groups):
        wander = per_oscillator(wander * snr[..., None], groups, axis=1)
        wander = (wander / per_oscillator(snr, groups)[..., None])[:, groups]
    amplitude, noise = (x[..., None].astype(np.float32) for x in (at.amplitude, at.noise))
    frames.alignment[rows], frames.symbols[rows] = at, found.symbols
    frames.samples[rows] = turned(samples, wander) * np.sqrt(snr[..., None] * noise)
    frames.spread[rows] = np.exp(np.average(np.log(found.spread), axis=1, weights=snr))

    # Validation looks for a signal that stops or no longer fits, and must not take a fade for it.
    miss = (output - found.symbols) * np.sqrt(np.minimum(reliability, 1))
    residual = (found.samples - symbols) * np.sqrt(found.snr * noise)
    frames.combined[rows] = (found.symbols + miss) * at.snr.sum(axis=1, keepdims=True)
    frames.power[rows] = _block_power(amplitude * symbols + residual)
    frames.residual[rows] = _block_power(residual)

    result.is_equalised[rows], result.snr[rows], result.departures[rows] = (
        True,
        snr,
        found.departures,
    )
    result.reliability[rows] = reliability / (1 + _PAIRED_ERRORS * found.coupling[:, None])


def _block_power(values: np.ndarray) -> np.ndarray:
    """As the flat receiver measures it, with a last block that may be shorter."""
    whole = values.shape[-1] // kernels.FIT_BLOCK * kernels.FIT_BLOCK
    blocks = [block_power(values, kernels.FIT_BLOCK)]
    if whole < values.shape[-1]:
        blocks.append(mean_power(values[..., whole:])[..., None])
    return np.concatenate(blocks, axis=-1)
