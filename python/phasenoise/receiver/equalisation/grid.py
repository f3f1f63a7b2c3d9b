"""The half-symbol grid on which a stretch of a frame is equalised.

At two samples per symbol the pulse's whole band is kept, so an echo between two symbols is no
harder than one on a symbol, and the timing needs to be right only in its drift.
"""

from functools import lru_cache

import numpy as np
from scipy import fft

from ..._kernels import equalisation as kernels
from ...model import pulse

GUARD = kernels.GUARD  # symbols on each side
_TAPER = 48  # symbols of the guard; a strong interferer that ended abruptly would fill the band
_EDGE = 1e-6  # of the pulse's spectrum; only rounding lies below


class Grid(kernels.Grid):
    """`slots` symbols and their guards. Time is in symbols from the first slot.

    Attributes:
        length: symbols in all. Arrays "by symbol" are this long, and those "by half" twice.
        body: the slots, in an array by symbol.
        time: (halves,) and `frequency`, (halves,) in cycles per symbol, in the order of the FFT.
        pulse: (halves,) the raised cosine's spectrum, which is that of the filtered noise too.
        taper: (halves,) 1 in the body, falling to 0 in the guards.
        inner_taper: (halves,) the same within the body, and 0 in the guards.
    """

    def __init__(self, slots: int, rolloff: float) -> None:
        self.slots, self.rolloff = slots, rolloff
        multiples = -(-(slots + 2 * GUARD) // kernels.FFT_MULTIPLE)
        self.length = kernels.FFT_MULTIPLE * fft.next_fast_len(multiples, real=True)
        self.body = slice(GUARD, GUARD + slots)
        self.time = (np.arange(2 * self.length) / 2 - GUARD).astype(np.float32)
        self.frequency = fft.fftfreq(2 * self.length, 0.5)
        self.pulse = (pulse.response(self.frequency, rolloff) ** 2).astype(np.float32)
        inside = np.minimum(self.time, slots - self.time)
        self.taper = _rise((inside + GUARD) / _TAPER)
        self.inner_taper = _rise(inside / min(_TAPER, slots / 4))
        tables = self.frequency, self.pulse, self.pulse > _EDGE, self.taper, self.inner_taper
        super().__init__(slots, np.array(tables))

    def shape(self, symbols: np.ndarray, paths: np.ndarray) -> np.ndarray:
        """The matched filter's output, by antenna and half, for `symbols`, (frames, length)."""
        return kernels.shape(self, symbols, paths)

    def at_slots(self, halves: np.ndarray) -> np.ndarray:
        """The values at the slots. Their noise is white."""
        return halves[..., 2 * GUARD : 2 * (GUARD + self.slots) : 2]

    def padded(self, values: np.ndarray) -> np.ndarray:
        """`values` of the first slots, by symbol, with 0 elsewhere."""
        whole = np.zeros((*values.shape[:-1], self.length), np.complex64)
        whole[..., GUARD : GUARD + values.shape[-1]] = values
        return whole


grid_of = lru_cache(maxsize=32)(Grid)


def _rise(share: np.ndarray) -> np.ndarray:
    return np.sin(np.pi / 2 * share.clip(0, 1)).astype(np.float32) ** 2


def mean_power(values: np.ndarray) -> np.ndarray:
    """Over the last axis."""
    parts = np.ascontiguousarray(values).view(values.real.dtype)
    return np.einsum("...k,...k->...", parts, parts).astype(float) / values.shape[-1]


def block_means(values: np.ndarray, length: int) -> np.ndarray:
    """The means of whole blocks along the last axis."""
    count = values.shape[-1] // length
    blocks = values[..., : count * length].reshape(*values.shape[:-1], count, length)
    return np.einsum("...k->...", blocks) / length
