"""Fitting a straight line, a delay and a clock drift, to each antenna's timing errors.

The errors are measured against decided symbols, and are valid within half a symbol.

Crystals keep clocks within tens of ppm, so a short frame is best served by assuming little drift.
But a driver that rounds the sample rate can put it off by thousands, usually on all antennas alike.
"""

import numpy as np

from ..alignment import Alignment

MAX_DRIFT = 3e-3  # a margin over the 2000 ppm by which a rounded sample rate may be off

_CRYSTALS = 1e-4  # rms drift
_START_ERROR = 0.15  # symbols rms, after the preamble
_SURE = 3.5  # standard deviations, before more drift than that of crystals is believed
_HIGHEST_SNR = 1e3  # above it, the pulse's own errors matter more than noise
_LONGEST_STEP = 0.5  # symbols; beyond, the pulse's slope leads to the wrong symbol
_TOLERATED = 0.02  # interference over the noise, about 0.1 dB, that is not worth another pass
_TOLERATED_ANYHOW = 1e-3  # so that frames of noise settle too
_COUNTED_SNR = 0.1  # a weaker antenna's timing scatter hardly reaches the combined symbols


def _expected_drift(measured: np.ndarray, precision: np.ndarray) -> np.ndarray:
    """What each antenna's drift is drawn towards: nothing, the common drift, or its own."""
    weights = precision / (1 + precision * _CRYSTALS**2)
    total = weights.sum(axis=1, keepdims=True) + 1e-30
    common = (weights * measured).sum(axis=1, keepdims=True) / total
    common = np.where(common**2 * total > _SURE**2, common, 0)
    return np.where((measured - common) ** 2 * weights > _SURE**2, measured, common)


def retime(
    at: Alignment, lateness: np.ndarray, information: np.ndarray, nominal: float, slots: int
) -> np.ndarray:
    """Move the sampling times of `at`. Returns which frames moved enough to be sampled again.

    Args:
        lateness: (frames, antennas, 2) and `information`, (frames, 3), from `kernels.fit`.
        nominal: samples per symbol.
    """
    snr = np.minimum(at.snr, _HIGHEST_SNR)
    level, ramp = lateness.transpose(2, 0, 1) * 2 * snr / (at.amplitude + 1e-30)
    i0, i1, i2 = information.T[:, :, None] * (2 * snr)
    i0 += _START_ERROR**-2

    drift = at.period / nominal - 1
    precision = np.maximum(i2 - i1**2 / i0, 1e-9)
    measured = drift - (ramp - level * i1 / i0) / precision
    expected = _expected_drift(measured, precision)
    believed = expected + (measured - expected) * precision / (precision + _CRYSTALS**-2)
    slope = drift - believed.clip(-MAX_DRIFT, MAX_DRIFT)
    offset = np.clip((level - i1 * slope) / i0, -_LONGEST_STEP, _LONGEST_STEP)
    at.start -= offset * at.period
    at.period -= slope * nominal

    mean_square = (offset + slope * slots / 2) ** 2 + (slope * slots) ** 2 / 12
    # A timing error of e symbols leaves interference of about 2 e^2 times the signal.
    interference = (2 * mean_square * snr * (1 + snr.sum(axis=1, keepdims=True))).sum(axis=1)
    counted = (snr > _COUNTED_SNR).sum(axis=1)
    return interference > _TOLERATED * snr.sum(axis=1) * np.sqrt(counted) + _TOLERATED_ANYHOW
