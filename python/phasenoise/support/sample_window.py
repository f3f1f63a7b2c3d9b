"""The recent past of a multi-antenna stream, addressed by sample number."""

import copy
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from .._kernels import receiver as kernels

UNFILTERED = np.eye(kernels.LANES, dtype=np.float32)[[kernels.LANES // 2 - 1] * 2]
"""The table of a filter that passes whole samples as they are."""

_OVERSIZE = 4  # times what is needed, at which the rest is let go
_HEADROOM = 1.2  # times what is needed, that new memory holds
_SMALL = 2**23  # samples of all antennas, below which that is not worth it


class SampleWindow:
    """Holds samples `origin` to `end` of each antenna. Any other sample reads as zero.

    Args:
        usual: how many samples to make room for at once, as growing costs more than they do.

    Attributes:
        unusable: (antennas,) how many samples were NaN, infinite or above 1e12, and so zeroed.
    """

    def __init__(self, antennas: int, usual: int = 0) -> None:
        self.antennas: np.ndarray = np.arange(antennas)
        self.origin = self.end = 0
        self.unusable = np.zeros(antennas, dtype=np.int64)
        self._needed_from, self._usual = 0, usual
        self._delays: np.ndarray = np.zeros(antennas, dtype=np.int64)
        self._held = 0
        self._planes: np.ndarray = np.zeros((antennas, 2, 1), dtype=np.float32)
        self._originals = self._planes  # a copy only while samples that were overwritten are held
        self._overwritten_to = 0

    @property
    def is_overwritten(self) -> bool:
        """Whether any sample may differ from its `original`."""
        return self._planes is not self._originals

    def append(self, samples: np.ndarray) -> None:
        """Add `samples`, shape (samples, antennas), at the end."""
        is_cheap = self._held > _OVERSIZE * (self.end - self._needed_from)
        if is_cheap or self._held + len(samples) > self._planes.shape[2]:
            self._make_room(len(samples))
        self.unusable += kernels.store(samples, self._planes, self.end - self.origin)
        if self.is_overwritten:
            kernels.store(samples, self._originals, self.end - self.origin)
        self.end += len(samples)
        self._held = self.end - self.origin

    def blank(self, antennas: np.ndarray, start: float, stop: float) -> None:
        """Set to zero what is held of `antennas` from sample `start` to `stop`."""
        first, last = np.clip(np.subtract([start, stop], self.origin), 0, self._held).astype(int)
        self._planes[antennas, :, first:last] = self._originals[antennas, :, first:last] = 0

    def excise(
        self,
        antennas: np.ndarray,
        spans: np.ndarray,
        notches: np.ndarray,
        taper: np.ndarray,
        part_length: int,
    ) -> np.ndarray:
        """`kernels.excise` of `antennas` over `spans`, (rows, 2), in place. See `original`."""
        if not self.is_overwritten:
            self._originals = np.empty_like(self._planes)
            self._originals[..., : self._held] = self._planes[..., : self._held]
        self._overwritten_to = max(self._overwritten_to, spans.max())
        rows = antennas, spans - self.origin, notches
        return kernels.excise(self._originals, self._held, self._planes, *rows, taper, part_length)

    def restore(self, antenna: int, start: int, stop: int) -> None:
        """Undo `excise` on `antenna` from sample `start` to `stop`."""
        span = np.s_[antenna, :, start - self.origin : stop - self.origin]
        self._planes[span] = self._originals[span]

    def original(self) -> Self:
        """A view of the samples as they came in, to read until the next `append`."""
        view = copy.copy(self)
        view._planes = self._originals
        return view

    def delayed(self, delays: np.ndarray, end: int) -> Self:
        """A view, to read until the next `append`, with `delays` added to the sample numbers."""
        view = copy.copy(self)
        view._delays, view.end = self._delays + delays, end
        return view

    def of_antenna(self, antenna: int) -> Self:
        """A view of one antenna, to read until the next `append`."""
        view, row = copy.copy(self), slice(antenna, antenna + 1)
        view.antennas, view._planes = self.antennas[:1], self._planes[row]
        view._delays, view._originals = self._delays[row], self._originals[row]
        return view

    def release(self, position: float) -> None:
        """Allow samples before `position` to be forgotten."""
        self._needed_from = min(max(self._needed_from, int(position)), self.end)

    def excerpts(self, starts: np.ndarray, count: int) -> np.ndarray:
        """Samples from `starts`, shape (..., antennas), on: (..., antennas, 2, count) float32.

        An excerpt that would cross either end of the window is moved inside it, or shortened.
        One that lies wholly outside is zero.
        """
        held = max(self._held, 1)
        count = min(count, held)
        runs = np.lib.stride_tricks.sliding_window_view(self._planes, count, axis=2)
        first = starts.astype(np.int64) - self.origin - self._delays
        excerpts = runs[self.antennas, :, first.clip(0, held - count)]
        excerpts[(first <= -count) | (first >= held)] = 0
        return excerpts

    def resample(
        self,
        table: np.ndarray,
        start: ArrayLike,
        period: ArrayLike,
        count: int,
        frequency: ArrayLike = 0.0,
        dc: ArrayLike = 0.0,
        distortions: tuple[np.ndarray, np.ndarray, np.ndarray] | None = None,
    ) -> np.ndarray:
        """`count` outputs of the filter `table`, `period` samples apart from `start` on.

        `dc` and then `frequency`, in cycles per sample, are taken out first. The arguments
        broadcast to (..., antennas), and the result is (..., antennas, count) complex64.
        `distortions` are the kernel's, with a row for each of those.
        """
        columns = (
            self.antennas,
            np.subtract(start, self.origin + self._delays),
            period,
            frequency,
            dc,
        )
        shape = np.broadcast(*columns).shape
        antennas, starts, periods, frequencies, levels = (
            np.full(shape, x).ravel() for x in columns
        )
        outputs = kernels.resample(
            self._planes,
            self._held,
            table,
            antennas,
            starts,
            periods,
            frequencies,
            levels,
            count,
            distortions,
        )
        return outputs.reshape(*shape, count)

    def correlate(
        self, table: np.ndarray, antennas: np.ndarray, starts: np.ndarray, **search: Any
    ) -> np.ndarray:
        """`kernels.correlate` of the rows that `antennas` and `starts` name."""
        starts = starts - (self.origin + self._delays[antennas])
        return kernels.correlate(self._planes, self._held, table, antennas, starts, **search)

    def _make_room(self, extra: int) -> None:
        still_differs = self._overwritten_to > self._needed_from
        self._planes = self._with_room(self._planes, extra)
        self._originals = self._with_room(self._originals, extra) if still_differs else self._planes
        self.origin = self._needed_from

    def _with_room(self, planes: np.ndarray, extra: int) -> np.ndarray:
        kept = planes[:, :, self._needed_from - self.origin : self.end - self.origin]
        count = kept.shape[2]
        needed, capacity = max(1.25 * count + extra, self._usual), planes.shape[2]
        if needed > capacity or capacity > max(_OVERSIZE * needed, _SMALL / len(self.antennas)):
            planes = np.empty((len(self.antennas), 2, int(_HEADROOM * needed) + 1), np.float32)
        for row, values in zip(planes, kept, strict=True):
            row[:, :count] = values  # by antenna, as an overlapping copy goes through a buffer
        return planes
