"""How a gain moves over a stretch: smoothly as in fading, in steps as under AGC, or both.

Estimates a smooth curve of as few terms as suffice, and the steps on top of it, from a reading for
each `BLOCK` symbols. Valid up to about ten fades in a stretch, and `MOST_STEPS` steps.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ..._kernels import equalisation as kernels
from .grid import mean_power

BLOCK, MOST_STEPS = kernels.BLOCK, kernels.MOST_STEPS
DEEPEST_FADE = 0.02  # of the mean amplitude; a smooth curve may dip below 0 at a null

_ORDERS = (1, 2, 3, 4, 6, 9, 13, 18, 24)  # terms of the curve
_POWERS = 4  # of those are powers of time; the rest are cosines, which follow an end's noise less
_BLOCKS_PER_TERM = 4  # at least; more terms would follow the noise
_TERM_NATS = 2.0  # between Akaike's 1 and Schwarz's 2.5 for a typical frame
_MOVING_NATS = 4.5  # so that a steady gain is taken for a moving one once in 1000
_STEP_NATS = 11.0  # likewise for a step, which may lie anywhere
_NULL_NATS = 10.0  # more under fading, whose nulls no smooth curve fits
_STRAY_BLOCKS = 2  # QAM data may have little power for as long, which is no step at a stretch's end
_LEAST_LEVEL_ERROR, _LEAST_GAIN_ERROR = 1e-3, 2e-5  # variances that even a noiseless reading has
_ONSET = 3  # blocks, in which the power rises as the echoes arrive
_STEP_SPACING = 3  # blocks; a step within a block would otherwise be taken for two
_PRECISION = 2.5  # times less scatter in the power of known symbols than in that of QAM data


class Envelope(NamedTuple):
    """Each reading is `smooth` plus the `sizes` of the steps at or before it."""

    smooth: np.ndarray
    """(..., blocks)."""
    is_moving: np.ndarray
    """(...) `smooth` is more than a constant."""
    places: np.ndarray
    """(..., MOST_STEPS) the first block after each step."""
    sizes: np.ndarray
    """(..., MOST_STEPS) 0 for the steps that are not there."""

    def total(self) -> np.ndarray:
        """The fit to the readings."""
        is_after = np.arange(self.smooth.shape[-1]) >= self.places[..., None]
        return self.smooth + (is_after * self.sizes[..., None].astype(np.float32)).sum(axis=-2)


@lru_cache(maxsize=32)
def _curves(blocks: int, precise: int, may_move: bool) -> tuple[np.ndarray, np.ndarray]:
    """The orders to try, and the kernel's tables. The first `precise` blocks scatter less."""
    most = max(may_move * blocks / _BLOCKS_PER_TERM, 1)
    orders = np.array([order for order in _ORDERS if order <= most])
    scale = np.where(np.arange(blocks) < precise, _PRECISION, 1)
    time, number = (np.arange(blocks) + 0.5) / blocks, np.arange(orders[-1])[:, None]
    terms = np.where(number < _POWERS, time**number, np.cos(np.pi * (number - 1) * time))
    basis = np.linalg.qr((terms * scale).T)[0].T

    def after_each(values: np.ndarray) -> np.ndarray:
        """The match of `values` with a step at each block."""
        return (values * scale)[..., ::-1].cumsum(axis=-1)[..., ::-1]

    # The energy of a step that the curve of each order leaves unexplained.
    novelty = after_each(scale) - (after_each(basis) ** 2).cumsum(axis=0)[orders - 1]
    novelty[:, :_ONSET] = np.inf
    if precise:
        novelty *= 1 + _STRAY_BLOCKS / np.arange(blocks, 0, -1)
    tables = np.vstack([scale, basis, after_each(basis), 1 / novelty]).astype(np.float32)
    return orders, np.pad(tables, [(0, 0), (0, -blocks % kernels.PADDING)])


def fading(amplitudes: np.ndarray, is_moving: np.ndarray, slots: int) -> tuple[np.ndarray, ...]:
    """From `amplitudes` by block, the gain by slot, its highest over its lowest, and its scale.

    The gain has a mean square of 1, and is 1 throughout unless it `is_moving`.
    """
    level = np.sqrt(mean_power(amplitudes)).astype(np.float32)
    blocks = np.where(is_moving[..., None], amplitudes / level[..., None], np.float32(1))
    gain = kernels.by_slot(blocks, slots, DEEPEST_FADE)
    return gain, gain.max(axis=-1) / gain.min(axis=-1), level


def fit_levels(readings: np.ndarray, known: int, steps: int, may_move: bool) -> Envelope:
    """Fit logs of amplitudes, (..., blocks), of which the first `known` symbols are known."""
    orders, tables = _curves(readings.shape[-1], known // BLOCK, may_move)
    step_nats = np.full(len(orders), _STEP_NATS)
    return _fit(readings, orders, tables, step_nats, _LEAST_LEVEL_ERROR, steps)


def fit_gains(readings: np.ndarray) -> Envelope:
    """Fit amplitudes, (..., blocks), that were measured against decided symbols."""
    orders, tables = _curves(readings.shape[-1], 0, True)
    step_nats = _STEP_NATS + _NULL_NATS * (orders > 1)
    return _fit(readings, orders, tables, step_nats, _LEAST_GAIN_ERROR, MOST_STEPS)


def _fit(
    readings: np.ndarray,
    orders: np.ndarray,
    tables: np.ndarray,
    step_nats: np.ndarray,
    least_error: float,
    steps: int,
) -> Envelope:
    """Steps are added while one lowers the least cost of any order."""
    order_nats = _TERM_NATS * orders + _MOVING_NATS * (orders > 1)
    costs = order_nats, step_nats, least_error * readings.shape[-1]
    return Envelope(*kernels.fit_envelope(readings, tables, orders, *costs, steps, _STEP_SPACING))
