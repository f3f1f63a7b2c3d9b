"""How much of a signal a preamble explains along with its echoes.

Of five equal paths, none explains more than a fifth, which is too little to tell from chance. So
paths are added one by one, each the delay that explains most of what is left (orthogonal least
squares). Valid at the right frequency, for echoes that overlap most of the strongest path's
preamble.
"""

import math

import numpy as np

from ...model import pulse
from ...support.numerics import product, serial_matmul, squared

_DELAYS_PER_SYMBOL = 4  # a path between two of them loses 5% of its energy
_PATH_COUNTS = (2, 3, 5, 8)  # that are put to the test
_SYMBOLS_PER_PATH = 7  # with fewer, the paths fit noise about as well as a preamble
_LEAST_NEW = 0.02  # of a delay's energy, that the paths so far must leave for it to be another


class PathFit:
    """Fits delayed copies of `preamble`, up to `reach` symbols to either side.

    Attributes:
        counts: the numbers of paths that `shares` reports. A short preamble has none.
    """

    def __init__(self, preamble: np.ndarray, rolloff: float, reach: int) -> None:
        self.length = len(preamble)
        self.counts = [count for count in _PATH_COUNTS if count * _SYMBOLS_PER_PATH <= self.length]
        steps, lags = reach * _DELAYS_PER_SYMBOL, np.arange(1 - self.length, self.length)
        delays = np.arange(-steps, steps + 1)[:, None]
        times = lags * _DELAYS_PER_SYMBOL - delays
        shape = pulse.raised_cosine(np.arange(times.max() + 1) / _DELAYS_PER_SYMBOL, rolloff)
        shifted = np.lib.stride_tricks.sliding_window_view(
            np.pad(preamble, self.length - 1), self.length
        )
        copies = serial_matmul(shape[abs(times)], shifted[::-1].astype(complex))
        copies /= np.linalg.norm(copies, axis=1, keepdims=True)
        self._copies = copies.conj().T.astype(np.complex64)
        self._overlaps = serial_matmul(copies, copies.conj().T).astype(np.complex64)

    def choices(self, count: int) -> int:
        """In how many ways the other paths can lie around the strongest of `count`."""
        return math.comb(len(self._overlaps), count - 1)

    def shares(self, samples: np.ndarray) -> np.ndarray:
        """(counts, ...) of the energy of `samples`, (..., symbols), that so many paths explain."""
        rows = samples[..., : self.length].reshape(-1, self.length)
        rows = rows / (np.linalg.norm(rows, axis=1, keepdims=True) + 1e-30)
        matches, each = serial_matmul(rows.astype(np.complex64), self._copies), np.arange(len(rows))
        new = np.ones(matches.shape, dtype=np.float32)
        directions: list[np.ndarray] = []  # each path's own, as seen by every delay
        explained = [np.zeros(len(rows))]
        for _ in range(max(self.counts, default=0)):
            gains = squared(matches) / new.clip(_LEAST_NEW)
            best = gains.argmax(axis=1)
            direction = self._overlaps[best]
            for earlier in directions:
                direction -= product(earlier, earlier[each, best, None].conj())
            size = new[each, best, None].clip(_LEAST_NEW) ** -0.5
            direction *= size
            matches -= product(direction, matches[each, best, None] * size)
            new -= squared(direction)
            directions.append(direction)
            explained.append(explained[-1] + gains[each, best])
        return np.array(explained)[self.counts].reshape(len(self.counts), *samples.shape[:-1])
