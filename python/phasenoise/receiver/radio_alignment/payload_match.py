"""Whether two antennas hold the same payload, from their samples alone.

Estimates the log-likelihood ratio of "the same symbols" against "unrelated ones", in nats, from
the coherence of short blocks of data symbols. It needs no decisions, and each block has a gain and
a phase of its own, so it is valid through fading, gain steps, ramps and phase noise. Two antennas'
frequencies must be right to 0.02 cycles per symbol, and their timing to a third of a symbol.
"""

from typing import Any, NamedTuple

import numpy as np

from ..._kernels import receiver as kernels
from ...model.frame_layout import FrameLayout
from ...support.numerics import serial_matmul, squared
from ..alignment import Alignment

DIFFERENT = -20.0
"""Nats in a run of blocks, below which the payloads differ there."""

_BLOCK = 16  # symbols; 0.04 rad^2 per symbol on both antennas leaves most of their coherence
_PARTS = 4  # of a payload, judged apart: a header that all frames share must not speak for the rest
_COUNTED_ON = 0.8  # of the coherence that the SNRs promise; echoes and timing errors take the rest
_STEADY = (0.55, 1.6)  # times the preamble's power; a block of noise scatters by a quarter
_TELLING = 0.4  # a coherence that a preamble is long enough to measure
_UNLIKE = 0.5  # of the promised coherence; with less, echoes have made two channels orthogonal


class Excerpts(NamedTuple):
    """Frames in blocks of unit energy. The leading axes are free."""

    opening: np.ndarray
    """(..., blocks, symbols) of the preamble."""
    payload: np.ndarray
    """(..., blocks, symbols) of the data."""
    purity: np.ndarray
    """(..., 1) the signal's share of the preamble's power."""
    local_purity: np.ndarray
    """(..., blocks) the same in the data, lower where their power shows a fade or interference."""

    def pick(self, index: Any) -> "Excerpts":
        """Index the leading axes."""
        return Excerpts(*(values[index] for values in self))


def _in_blocks(slots: np.ndarray) -> np.ndarray:
    """`slots` as (blocks, symbols). The last block overlaps its neighbour to reach the end."""
    length = min(_BLOCK, len(slots))
    firsts = np.arange(0, len(slots), length).clip(max=len(slots) - length)
    return slots[firsts[:, None] + np.arange(length)]


def _normalised(samples: np.ndarray, slots: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The blocks that `slots` name at unit energy, and the power that they had."""
    blocks = samples.take(slots, axis=-1)
    parts = blocks.view(np.float32)
    energy = np.einsum("...k,...k->...", parts, parts)
    parts *= (np.maximum(energy, np.float32(1e-36)) ** -0.5)[..., None]
    return blocks, energy.astype(float) / slots.shape[1]


class PayloadCutter:
    """Cuts out the preamble, and the first `most` data symbols or all of them."""

    def __init__(self, layout: FrameLayout, most: int | None = None) -> None:
        self._opening = _in_blocks(np.arange(len(layout.preamble)))
        self._payload = _in_blocks(layout.data_slots[:most])
        self.slots = int(max(self._opening.max(), self._payload.max())) + 1

    def cut(self, samples: np.ndarray, acquired: Alignment) -> Excerpts:
        """Of `samples`, (frames, antennas, slots), whose preambles gave `acquired`."""
        opening, _ = _normalised(samples, self._opening)
        payload, power = _normalised(samples, self._payload)
        signal, noise = acquired.amplitude[..., None] ** 2, acquired.noise[..., None]
        purity = signal / (signal + noise)
        local = np.minimum((power - noise).clip(0, signal) / (power + 1e-300), purity)
        level = power / (signal + noise)
        local = np.where((level > _STEADY[0]) & (level < _STEADY[1]), purity, local)
        return Excerpts(opening, payload, purity.astype(np.float32), local.astype(np.float32))


def _coherence(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return np.abs(np.einsum("...k,...k->...", first, second.conj()))


class Comparison:
    """Of `first` and `second`, whose leading axes broadcast."""

    def __init__(self, first: Excerpts, second: Excerpts) -> None:
        self._first, self._second = first, second
        self._coherence = _coherence(first.payload, second.payload).clip(max=1)
        # Both sent the same preamble, so that shows how alike their channels let them be.
        length = first.opening.shape[-1]
        seen = (_coherence(first.opening, second.opening) ** 2).mean(axis=-1, keepdims=True)
        unbiased = np.sqrt(((length * seen - 1) / (length - 1)).clip(0))
        promised = np.sqrt(first.purity * second.purity)
        is_blind = (promised > _TELLING) & (unbiased < _UNLIKE * promised)
        self._most = np.where(is_blind, np.float32(0), np.minimum(promised, np.sqrt(seen)))

    def evidence(self) -> np.ndarray:
        """(..., blocks) nats. A block that has faded or is jammed says nothing."""
        local = np.sqrt(self._first.local_purity * self._second.local_purity)
        return self._nats(np.minimum(self._most, local))

    def evidence_if_steady(self) -> np.ndarray:
        """(..., blocks) nats, if neither signal should have weakened more than the other."""
        kept = (side.local_purity / (side.purity + 1e-30) for side in (self._first, self._second))
        return self._nats(self._most * np.maximum(*kept))

    def _nats(self, expected: np.ndarray) -> np.ndarray:
        length = self._first.payload.shape[-1]
        return kernels.coherence_nats(self._coherence, _COUNTED_ON * expected, length)


def worst_run(evidence: np.ndarray) -> np.ndarray:
    """The lowest sum of neighbouring blocks, or 0. It removes the last axis."""
    totals = evidence.cumsum(axis=-1)
    return (totals - np.maximum.accumulate(totals, axis=-1).clip(0)).min(axis=-1)


def by_part(evidence: np.ndarray) -> np.ndarray:
    """The sums over each quarter of the blocks, or over each block if there are fewer."""
    blocks = evidence.shape[-1]
    parts = min(_PARTS, blocks)
    return np.add.reduceat(evidence, np.arange(parts) * blocks // parts, axis=-1)


def by_stretch(evidence: np.ndarray) -> np.ndarray:
    """The sums over all runs of quarters, of which the whole comes last."""
    parts = by_part(evidence)
    first, last = np.triu_indices(parts.shape[-1])
    order, totals = np.argsort(last - first), parts.cumsum(axis=-1)
    return totals[..., last[order]] - (totals - parts)[..., first[order]]


def resemblance(first: Excerpts, second: Excerpts) -> np.ndarray:
    """(first, second) a quick score of every pair, in standard deviations of unrelated ones."""
    _, blocks, length = first.payload.shape
    matches = serial_matmul(second.payload.swapaxes(0, 1), first.payload.transpose(1, 2, 0).conj())
    total = squared(matches).sum(axis=0).T
    return (length * total - blocks) / np.sqrt(blocks)
