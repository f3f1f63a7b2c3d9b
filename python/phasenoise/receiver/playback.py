"""Running a recording through the receiver."""

from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from ..recordings.recording import Recording, is_same_rate
from ..support.errors import InputError
from .receiver import Receiver
from .results import Frames, Loss

_CHUNKS_PER_BATCH = 8  # so that work begins soon, and the hash finds each chunk in the cache


def _read_ahead(chunks: Iterator[np.ndarray]) -> Iterator[np.ndarray]:
    """The same chunks, read and hashed up to a batch ahead of the one in use."""
    reader = ThreadPoolExecutor(1)
    try:
        ahead = deque(reader.submit(next, chunks, None) for _ in range(_CHUNKS_PER_BATCH))
        while (chunk := ahead.popleft().result()) is not None:
            ahead.append(reader.submit(next, chunks, None))
            yield chunk
    finally:
        reader.shutdown(cancel_futures=True)


def receive(
    recording: Recording, receiver: Receiver, on_progress: Callable[[int], object] | None = None
) -> Iterator[Frames | Loss]:
    """Everything that a new `receiver` makes of `recording`, which must hold a whole frame."""
    seen: Frames | Loss | None = None
    for result in _results(recording, receiver, on_progress):
        seen = seen if isinstance(seen, Frames) else result
        yield result
    if isinstance(seen, Loss):
        raise InputError(
            f"no whole frame found in {recording.name}; the last one seen was at {seen}"
        )
    if seen is None:
        stated, own = recording.sample_rate, receiver.sample_rate
        differing = ""
        if stated and own and not is_same_rate(stated, own):
            differing = f". The recording has {stated:,.10g} Hz, but the receiver {own:,.10g}"
        raise InputError(
            f"no preamble found in {recording.name}, read as {recording.length:,} samples of "
            f"{recording.antennas} channel{'s' * (recording.antennas > 1)}. Check the link's "
            "preamble, samples_per_symbol, max_frequency_offset_hz and max_skew_samples, and "
            f"that the signal is above the noise{differing}"
        )


def _results(
    recording: Recording, receiver: Receiver, on_progress: Callable[[int], object] | None
) -> Iterator[Frames | Loss]:
    lacking = recording.gaps_by_antenna(receiver.sample_rate)
    gaps = np.array(sorted(lacking), dtype=np.int64)
    for chunk in _read_ahead(recording.chunks(receiver.batch // _CHUNKS_PER_BATCH)):
        within = gaps[(gaps >= receiver.position) & (gaps < receiver.position + len(chunk))]
        for index, part in enumerate(np.split(chunk, within - receiver.position)):
            if index:
                receiver.mark_gap(lacking[receiver.position])
            yield from receiver.process(part)
        if on_progress:
            on_progress(receiver.position)
    yield from receiver.finish()
