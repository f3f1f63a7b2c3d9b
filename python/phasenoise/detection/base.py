"""What every detector offers: decisions on whole frames, or on a stream cut anywhere."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from ..model import framing
from ..model.link import Link, require_link, require_same_shape


class Decisions(NamedTuple):
    """A detector's output for some data symbols."""

    indices: np.ndarray
    """uint8 indices into the constellation."""
    llrs: np.ndarray
    """float32 ln P(1)/P(0) with a last axis of bits, which is empty unless soft output is on."""
    dropped: int = 0
    """How often an antenna was left out of a decision for a NaN or infinite sample."""

    @classmethod
    def blank(cls, shape: tuple[int, ...], bits: int) -> Self:
        """Room for decisions."""
        return cls(np.empty(shape, np.uint8), np.empty((*shape, bits), np.float32))

    @classmethod
    def in_a_row(cls, parts: Sequence[Self], bits: int) -> Self:
        """The decisions of `parts` one after another: indices (items,), llrs (items, bits)."""
        if len(parts) == 1:
            indices, llrs, dropped = parts[0]
            return cls(indices.ravel(), llrs.reshape(indices.size, bits), dropped)
        parts = parts or [cls.blank((0,), bits)]
        return cls(
            np.concatenate([part.indices.ravel() for part in parts]),
            np.concatenate([part.llrs.reshape(part.indices.size, bits) for part in parts]),
            sum(part.dropped for part in parts),
        )


class Detector(ABC):
    """A detector for one link. It keeps its place in a stream, so one thread uses it at a time."""

    def __init__(self, link: Link, soft: bool = False) -> None:
        self.link = require_link(link)
        self.bits = link.bits_per_symbol if soft else 0
        self._slot = 0

    def retune(self, link: Link) -> None:
        """Go on with the levels and laws of `link`, whose shape must be unchanged."""
        self.link = require_same_shape(self.link, link)

    @abstractmethod
    def decide(
        self, pilots: np.ndarray, data: np.ndarray, *truth: np.ndarray, first_slot: int = 0
    ) -> Decisions:
        """Decide `data` (frames, slots, antennas), given `pilots` (frames, antennas).

        With `first_slot` above 0, this is the rest of the one frame that the last call began.
        """

    def push(self, pilots: np.ndarray, data: np.ndarray, *truth: np.ndarray) -> Decisions:
        """Decide the next items of the deframer's streams, each of shape (items, antennas)."""
        slots = self.link.data_symbols
        parts = []
        for items, frames, first_slot in framing.split_frames(self._slot, len(data), slots):
            repeated, *rest = (
                stream[items].reshape(frames, -1, *stream.shape[1:])
                for stream in (pilots, data, *truth)
            )
            parts.append(self.decide(repeated[:, 0], *rest, first_slot=first_slot))
        self._slot = (self._slot + len(data)) % slots
        return Decisions.in_a_row(parts, self.bits)

    def flush(self) -> Decisions:
        """Decide whatever `push` has held back, as the stream has ended."""
        return Decisions.blank((0,), self.bits)
