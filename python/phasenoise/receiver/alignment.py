"""What the receiver believes about each antenna in each frame."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np


class ByFrame:
    """For dataclasses whose fields all have frames on their first axis. Indexing picks frames."""

    def __len__(self) -> int:
        return len(next(iter(vars(self).values())))

    def __getitem__(self, frames: Any) -> Self:
        picked = [values[frames] for values in vars(self).values()]
        if isinstance(frames, slice):  # any other index has copied already
            picked = [x.copy() if isinstance(x, np.ndarray) else x for x in picked]
        return type(self)(*picked)

    def __setitem__(self, frames: Any, other: Self) -> None:
        for name, values in vars(self).items():
            values[frames] = getattr(other, name)


@dataclass
class Alignment(ByFrame):
    """Arrays of shape (frames, antennas) unless said."""

    start: np.ndarray
    """The sample at the peak of the first symbol."""
    period: np.ndarray
    """Samples per symbol."""
    frequency: np.ndarray
    """Cycles per sample."""
    dc: np.ndarray
    """Of the samples."""
    amplitude: np.ndarray
    """After the matched filter."""
    noise: np.ndarray
    """Power, after the matched filter as before it."""
    share: np.ndarray
    """(frames,) of the energy of all antennas combined that the preamble explains."""

    def followed_by(self, other: Self) -> Self:
        """The frames of both."""
        pairs = zip(vars(self).values(), vars(other).values(), strict=True)
        return type(self)(*map(np.concatenate, pairs))

    @classmethod
    def rough(cls, start: np.ndarray, frequency: np.ndarray, samples_per_symbol: float) -> Self:
        """From a start and a frequency in cycles per symbol alone."""
        return cls(
            start=start.astype(float),
            period=np.full(start.shape, samples_per_symbol),
            frequency=frequency.astype(float) / samples_per_symbol,
            dc=np.zeros(start.shape, dtype=complex),
            amplitude=np.zeros(start.shape),
            noise=np.ones(start.shape),
            share=np.zeros(len(start)),
        )

    @property
    def snr(self) -> np.ndarray:
        """Per symbol, as a ratio."""
        return self.amplitude**2 / self.noise

    def of_strongest(self, values: np.ndarray) -> np.ndarray:
        """Of `values`, shape (frames, antennas), those of each frame's best antenna."""
        return values[np.arange(len(self)), self.snr.argmax(axis=1)]
