"""Each antenna's phase over a stretch, from symbols that are known or decided.

It serves to take the oscillator out before the echoes are fitted and cancelled. It decides nothing:
the tracking engine gets the wander back, and follows it for itself. Each slot's phase comes from
its neighbours, over the reach that predicts the slots best. Valid while most decisions are right.
"""

from typing import NamedTuple

import numpy as np

from ..._kernels import equalisation as kernels
from ..synchronisation.carrier_recovery import LEAST_SPREAD
from .grid import block_means, turned

_REACHES = np.array([2, 5, 12, 30, 75, 190])  # symbols
_SHORTER_NATS = 1.0  # for each shorter reach, so that chance does not suggest phase noise
# A triangle of r symbols on each side errs by 1 / (3 r snr) from noise and r spread / 10 from
# wander, so the best reach tells the spread.
_REACH_BALANCE = 10 / 3
_PIECES = 16  # whose frequencies show a ramp


class PhaseTrack(NamedTuple):
    """Arrays of shape (frames, antennas) unless said."""

    phase: np.ndarray
    """(frames, antennas, slots) radians, unwrapped."""
    reach: np.ndarray
    """Symbols on each side."""
    spread: np.ndarray
    """The phase noise that this reach suits, in rad^2 per symbol."""


class Trend(NamedTuple):
    """Arrays of shape (frames, antennas), in radians and symbols."""

    ramp: np.ndarray
    ramp_error: np.ndarray
    """Its standard error, from how the frequency scatters about its line."""


def track_phase(products: np.ndarray, noise: np.ndarray, snr: np.ndarray) -> PhaseTrack:
    """From `products`, (frames, antennas, slots), of samples and the conjugates of their model."""
    reaches = _REACHES[: np.searchsorted(_REACHES, products.shape[-1] // 2) + 1]
    phase, reach = kernels.track_phase(products, noise, reaches[::-1], _SHORTER_NATS)
    spread = _REACH_BALANCE / (np.maximum(snr, 1) * reach**2)
    spread[reach == reaches[-1]] = LEAST_SPREAD
    return PhaseTrack(phase, reach, np.maximum(spread, LEAST_SPREAD))


def slope_of(phase: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Radians per symbol of the straight line through `phase`, by weighted least squares."""
    time = np.arange(phase.shape[-1], dtype=np.float32)
    middle = np.einsum("...k,k->...", weights, time) / (np.einsum("...k->...", weights) + 1e-30)
    time = time - middle[..., None]
    lever = weights * time
    rise, run = (np.einsum("...k,...k->...", lever, values) for values in (phase, time))
    return rise / (run + 1e-30)


def trend_of(phase: np.ndarray, products: np.ndarray) -> Trend:
    """How fast the frequency of `products` changes. `phase`, their track, only unwraps them."""
    length = phase.shape[-1] // min(_PIECES, phase.shape[-1] // 2)
    left = np.angle(block_means(turned(products, -phase), length))
    phases = (block_means(phase, length).astype(float) + left)[..., :_PIECES]
    return fit_ramp(np.diff(phases) / length, length)


def fit_ramp(frequency: np.ndarray, length: int) -> Trend:
    """To each `frequency` on the last axis, which are `length` symbols apart."""
    time = (np.arange(frequency.shape[-1]) - (frequency.shape[-1] - 1) / 2) * length
    ramp = frequency @ time / (time @ time)
    scatter = (frequency - ramp[..., None] * time).var(axis=-1, ddof=2)
    return Trend(ramp, np.sqrt(scatter / (time @ time)) + 1e-15)
