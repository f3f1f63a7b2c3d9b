"""The input of all antennas, each delayed onto one timeline, and where each has nothing to offer.

A radio that starts late, or drops samples, shows a frame at a lower sample number than the others.
It is put right by reading it later, so no sample is copied or resampled.
"""

import math
from typing import NamedTuple

import numpy as np

from ...support.sample_window import SampleWindow
from ..results import Loss


class _Hole(NamedTuple):
    """In the antennas' own numbers. A gap is a hole of no length."""

    antennas: np.ndarray
    start: float
    stop: float


class Timeline:
    """Positions are on the timeline unless said.

    Attributes:
        input: the samples under their own numbers.
        delays: (antennas,) a sample's position less its own number.
    """

    def __init__(self, antennas: int, batch: int) -> None:
        self.input = SampleWindow(antennas, batch)
        self.delays: np.ndarray = np.zeros(antennas, dtype=np.int64)
        self.is_finished = False
        self._holes: list[_Hole] = []

    @property
    def end(self) -> int:
        """How far all antennas have come in; once finished, how far any has."""
        return self.input.end + int(self.delays.max() if self.is_finished else self.delays.min())

    def append(self, samples: np.ndarray) -> None:
        """Add `samples`, shape (samples, antennas)."""
        before = self.input.end
        with np.errstate(over="ignore"):
            self.input.append(samples)
        for hole in self._holes:
            if hole.stop > before:
                self.input.blank(hole.antennas, max(hole.start, before), hole.stop)

    def window(self, end: int) -> SampleWindow:
        """The timeline as if it had come in up to `end`. It is valid until the next `append`."""
        return self.input.delayed(self.delays, end)

    def release(self, position: float, holes: float) -> None:
        """Allow the samples before `position` to be forgotten, and the holes before `holes`."""
        self.input.release(position - self.delays.max())
        self._holes = [
            hole for hole in self._holes if hole.stop + self.delays[hole.antennas].max() >= holes
        ]

    def mark_gap(self, antennas: np.ndarray) -> None:
        """Note that `antennas`, by number, lack samples before the next that comes in."""
        self._holes.append(_Hole(antennas, self.input.end, self.input.end))

    def marked(self, start: float, stop: float) -> np.ndarray:
        """(antennas,) bool: those with a marked gap between `start` and `stop`."""
        marked = np.zeros(len(self.delays), dtype=bool)
        for antennas, first, last in self._holes:
            position = first + self.delays[antennas]
            marked[antennas] |= (first == last) & (position > start) & (position < stop)
        return marked

    def leave_out(self, antenna: int, start: float, stop: float) -> None:
        """Silence `antenna` from `start` to `stop`, which may lie ahead."""
        delay = int(self.delays[antenna])
        self._holes.append(_Hole(np.array([antenna]), start - delay, stop - delay))
        self.input.blank(*self._holes[-1])

    def edges(self, first: np.ndarray, last: np.ndarray) -> np.ndarray:
        """Where a hole meets each stretch from `first` to `last`, (frames, antennas); else NaN."""
        holes, edges = list(self._holes), np.full(first.shape, np.nan)
        if self.is_finished and np.ptp(self.delays):
            holes.append(_Hole(self.input.antennas, self.input.end, math.inf))
        for antennas, *ends in holes:
            start, stop = (end + self.delays[antennas] for end in ends)
            meets = (first[:, antennas] < stop) & (last[:, antennas] > start)
            edge = np.where(start > first[:, antennas], start, stop)
            edges[:, antennas] = np.where(meets, edge, edges[:, antennas])
        return edges

    def in_own_numbers(self, loss: Loss) -> Loss:
        """`loss` as the earliest radio that was still recording numbers it."""
        end = self.input.end
        lasting = self.delays[loss.stop - self.delays <= end]
        delay = int(lasting.min() if len(lasting) else self.delays.max())
        return Loss(loss.cause, max(loss.start - delay, 0), min(max(loss.stop - delay, 1), end))
