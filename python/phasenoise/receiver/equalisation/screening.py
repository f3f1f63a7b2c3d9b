"""Which frames the flat, steady channel does not explain, so that only those are equalised.

Every test looks for structure in what the first decisions leave, where noise would have none. They
are set to pass a clean frame 999 times in 1000, and a false alarm costs only time.
"""

from typing import NamedTuple

import numpy as np
from scipy import fft

from ..._kernels import receiver as kernels
from ...support.numerics import squared
from ..alignment import Alignment
from ..synchronisation.synchroniser import Synchronised
from .echoes import REACH
from .grid import block_means, mean_power
from .ramp import fit_ramp

_BLOCK = kernels.FIT_BLOCK
_NATS = 9.0  # beyond the log of the number of places that were tried
_SUSPECT_NATS = 5.0
_NEGLIGIBLE = 5e-3  # of the signal's power; against such noise, -38 dB is the faintest that shows
_TERM_NATS = 1.5  # for each term of a slow movement; noise gives 0.5
_BAND = 16  # bins that a narrow interferer is sought in
_OUTLIER = 2.9  # times the usual mean of 16 powers, which chance reaches once in a million
_COHERENT = 4  # symbols, over which even a steep ramp leaves the phase still
_PIECES = 16  # whose frequencies show a ramp
_SURE_RAMP = 4.5  # standard errors
_WILD = 3e-3  # rad^2 per symbol; a phase as free as this can make wrong decisions fit
_LEAST_SAG = 0.2  # radians in the middle of a frame; a weaker ramp is followed at no cost


class Screened(NamedTuple):
    """Arrays of shape (frames,)."""

    departs: np.ndarray
    """Bool: what the decisions leave has structure."""
    is_suspect: np.ndarray
    """Bool: the decisions may be so wrong that it has none."""
    misfit: np.ndarray
    """The mean squared distance of the antennas' sum from the decisions."""


def screen(frames: Synchronised, acquired: Alignment, preamble_length: int) -> Screened:
    """Judge `frames`, whose preambles alone gave `acquired`."""
    errors = _errors(frames, slice(None))
    power = squared(errors) + np.float32(_NEGLIGIBLE)
    noise = power.mean(axis=1)
    departs = _has_lines_or_echoes(errors, frames.symbols, noise)
    departs |= _fits_unevenly(power, noise, preamble_length)
    departs |= _gain_moves(frames) | _has_image(frames) | _has_ramp(frames)

    foretold = (1 / (acquired.snr.sum(axis=1) + 1e-30) + _NEGLIGIBLE) / noise
    readings = preamble_length * acquired.snr.sum(axis=1) / (acquired.snr.max(axis=1) + 1e-30)
    is_noisier = (readings / 2 * (foretold - 1 - np.log(foretold)) > _SUSPECT_NATS) & (foretold < 1)
    return Screened(departs, is_noisier | (frames.spread > _WILD), noise - np.float32(_NEGLIGIBLE))


def misfit_of(frames: Synchronised, rows: np.ndarray) -> np.ndarray:
    """As in `Screened`, of some frames."""
    return mean_power(_errors(frames, rows))


def _errors(frames: Synchronised, rows: np.ndarray | slice) -> np.ndarray:
    total = frames.alignment.snr[rows].sum(axis=1, keepdims=True) + 1e-30
    return frames.combined[rows] * (1 / total).astype(np.float32) - frames.symbols[rows]


def _has_lines_or_echoes(errors: np.ndarray, symbols: np.ndarray, noise: np.ndarray) -> np.ndarray:
    slots = errors.shape[1]
    size = fft.next_fast_len(slots + REACH, real=True)
    spectrum = fft.fft(errors, size)
    lines = squared(spectrum) / (slots * noise[:, None])
    matches = fft.ifft(spectrum * fft.fft(symbols, size).conj(), overwrite_x=True)
    echoes = squared(matches[:, np.r_[-REACH:0, 1 : REACH + 1]]) / (slots * noise[:, None])
    return (
        (lines.max(axis=1) > _NATS + np.log(size))
        | (block_means(lines, _BAND).max(axis=1) > _OUTLIER)
        | (echoes.max(axis=1) > _NATS + np.log(2 * REACH))
    )


def _slow_nats(values: np.ndarray) -> np.ndarray:
    """The evidence that `values`, of unit variance, move slowly along their last axis."""
    if values.shape[-1] < 2:
        return np.zeros(values.shape[:-1])
    terms = fft.dct(values, norm="ortho")[..., 1:]
    return (terms**2 / 2 - _TERM_NATS).cumsum(axis=-1).max(axis=-1)


def _fits_unevenly(power: np.ndarray, noise: np.ndarray, preamble_length: int) -> np.ndarray:
    """Wrong decisions hide their own errors, which the preamble's symbols cannot."""
    blocks = block_means(power[:, ::-1], _BLOCK) / noise[:, None]
    opening = power[:, :preamble_length].mean(axis=1) / noise
    return (
        (blocks.max(axis=1, initial=0) > _OUTLIER)
        | (_slow_nats(blocks * _BLOCK**0.5) > _NATS)
        | (preamble_length * (opening - 1 - np.log(opening)) > _NATS) & (opening > 1)
    )


def _gain_moves(frames: Synchronised) -> np.ndarray:
    at, energy = frames.alignment, block_means(squared(frames.symbols), _BLOCK)[:, None]
    signal, count = at.amplitude[..., None] ** 2, energy.shape[-1]
    residual = frames.residual[..., :count]
    along = frames.power[..., :count] - residual - signal * energy
    noise = at.noise[..., None] + _NEGLIGIBLE * signal
    scaled = along / (np.sqrt(2 * (signal * energy + noise / 2) / _BLOCK) * np.sqrt(noise))
    return _slow_nats(scaled).max(axis=1) > _NATS + np.log(along.shape[1])


def _has_image(frames: Synchronised) -> np.ndarray:
    at = frames.alignment
    noise = at.noise + _NEGLIGIBLE * at.amplitude**2
    nats = squared(frames.image) * frames.symbols.shape[1] / noise
    return (nats - 2 * _TERM_NATS).clip(0).sum(axis=1) > _NATS - 2 * _TERM_NATS + nats.shape[1] / 8


def _has_ramp(frames: Synchronised) -> np.ndarray:
    """On the strongest antenna, from the frequency in each piece of the frame."""
    slots = frames.symbols.shape[1]
    products = frames.alignment.of_strongest(frames.samples) * frames.symbols.conj()
    gains = block_means(products, _COHERENT)
    length = (gains.shape[1] - 1) // _PIECES
    if not length:
        return np.zeros(len(gains), bool)
    frequency = np.angle(block_means(gains[:, 1:] * gains[:, :-1].conj(), length)) / _COHERENT
    ramp, error = fit_ramp(frequency, _COHERENT * length)
    return (np.abs(ramp) > _SURE_RAMP * error) & (np.abs(ramp) * slots**2 / 8 > _LEAST_SAG)
