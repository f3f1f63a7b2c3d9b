"""Notching tones and narrow interferers out of the stream, so that preambles can be found.

Estimates each antenna's spectrum from a few short probes. Where it stands far above the signal's
own level, tones are fitted to overlapping blocks and subtracted. That takes three bins more of the
signal than stood out, a few percent, so the frames it touches are equalised from the original
samples. Valid for interferers that last some thousand symbols and fill up to a third of the band.
DC is left to the stages that estimate it.
"""

import numpy as np
from scipy import fft, special

from ..._kernels import receiver as kernels
from ...model.frame_layout import FrameLayout
from ...support.numerics import squared
from ...support.sample_window import SampleWindow

_BLOCK = 128  # symbols; too short to resolve the lines of a frame that is repeated
_STRIDE = 4  # blocks between probes, which keeps the cost on a clean stream to a few percent
_PROBES = 8  # in one estimate
_WIDEST = 0.35  # of the symbol rate; the level that this much of the spectrum exceeds is the floor
_RISK = 1e-8  # that a bin of noise or data stands out
_RIPPLE = 1.5  # by which echoes raise the signal's spectrum over that floor
# Times the mean height of the known symbols' strongest line, which the probes may hit.
_OWN_LINES = 4
_GOLDEN = 0.618  # scatters the probes, so that no frame period meets them all at the same symbol
_ROUNDING = 1e-6  # of a probe's power: far above what single precision leaves of its DC
_CHECKED = 5  # samples of a frame; notches last for thousands of symbols
_COMPARED, _WIDEST_BLOCKS = 16, 5  # symbols in a block, and blocks in a preamble or two
_GIVES_WAY, _DIPS = 0.3, 0.85  # of its mean power; or, if it is steady, of that level
_STEADY = 0.75  # between two quantiles of its power; noise in a band has 0.37
_STRONGEST_POINT = 3  # times the mean power of a constellation, at most


class Excision:
    """Overwrites the samples of a window as they come in.

    Args:
        band: cycles per symbol on each side that the matched filters may pass.
    """

    def __init__(self, layout: FrameLayout, samples_per_symbol: float, band: float) -> None:
        self._block = 2 * fft.next_fast_len(round(_BLOCK * samples_per_symbol / 2), real=True)
        self._taper = np.sin(np.pi * np.arange(self._block) / self._block).astype(np.float32)
        self._compared = kernels.LANES * round(_COMPARED * samples_per_symbol / kernels.LANES)
        self._bins = np.flatnonzero(np.abs(fft.fftfreq(self._block)) * samples_per_symbol <= band)
        self._widest = round(_WIDEST * self._block / samples_per_symbol)
        self._least_height = _OWN_LINES * _strongest_line(layout.known)
        self._probes: np.ndarray | None = None
        self._probed = self._done = 0
        self.reach = 2 * self._block
        """How many samples before the window's last end are needed again."""

    def advance(self, window: SampleWindow) -> None:
        """Clean what has come in. The last half block is cleaned again once more has."""
        new = self._probe(window.original())
        probes = new if self._probes is None else np.concatenate([self._probes, new])
        self._probes, start = probes[-_PROBES:], max(self._done - self._block // 2, window.origin)
        self._done = window.end
        if not len(probes):
            return
        groups = max(round(len(new) / _PROBES), 1)
        ends = np.linspace(len(probes) - len(new), len(probes), groups + 1)[1:].astype(int)
        count = min(len(probes), _PROBES)
        notches = self._notches(probes[ends.clip(count)[:, None] - np.arange(count) - 1])
        edges = np.linspace(start, window.end, groups + 1).astype(int)
        group, antennas = np.nonzero(notches.any(axis=2))
        if not len(group):
            return
        spans = np.column_stack([edges[group], edges[group + 1]])
        match, energy = window.excise(
            antennas, spans, notches[group, antennas], self._taper, self._compared
        )
        for row in np.flatnonzero(_is_data(match, energy - match)):
            window.restore(antennas[row], *spans[row])

    def _probe(self, window: SampleWindow) -> np.ndarray:
        """The spectra of the probes that have come in, (probes, antennas, bins)."""
        numbers = np.arange(self._probed, window.end // self._block + 1)
        # The first lie side by side, for the sake of short recordings.
        later = (numbers - _PROBES).clip(0)
        starts = (numbers + (_STRIDE - 1) * (later + later * _GOLDEN % 1)) * self._block
        starts = starts[starts + self._block <= window.end]
        self._probed += len(starts)
        if not len(starts):
            return np.zeros((0, len(window.antennas), len(self._bins)), np.complex64)
        each = starts[:, None].repeat(len(window.antennas), axis=1)
        planes, hann = window.excerpts(each, self._block), self._taper**2 / self._block
        samples = np.empty((*each.shape, self._block), np.complex64)
        np.multiply(planes[..., 0, :], hann, out=samples.real)
        np.multiply(planes[..., 1, :], hann, out=samples.imag)
        return fft.fft(samples, overwrite_x=True).take(self._bins, axis=-1)

    def _notches(self, probes: np.ndarray) -> np.ndarray:
        """The bins to remove, (groups, antennas, block), of (groups, probes, antennas, bins)."""
        count = probes.shape[1]
        rounding = _ROUNDING * squared(probes[..., :1]) + np.float32(1e-36)
        probes[..., [-1, 0, 1]] -= probes[..., [-1, 0, 1]].mean(axis=1, keepdims=True)
        # Each probe counts alike, as one with a frame in it would otherwise outweigh the rest.
        shares = squared(probes)
        shares /= shares.sum(axis=-1, keepdims=True) + rounding
        # Among few, one that holds only a preamble must not decide.
        power = shares.sum(axis=1) - (shares.max(axis=1) if count < _PROBES else 0)
        floor = np.partition(power, -self._widest, axis=-1)[..., -self._widest, None]
        height = max(_RIPPLE * special.gammainccinv(count, _RISK) / count, self._least_height)
        notches = np.zeros((*power.shape[:2], self._block), bool)
        notches[..., self._bins] = power > height * floor + _ROUNDING
        return notches


def was_excised(window: SampleWindow, start: np.ndarray, length: np.ndarray) -> np.ndarray:
    """(frames,) whether samples were overwritten in `length` from `start`, (frames, antennas)."""
    if not window.is_overwritten:
        return np.zeros(len(start), dtype=bool)
    times = start + np.linspace(0, 1, _CHECKED)[:, None, None] * length
    differs = window.excerpts(times, 1) != window.original().excerpts(times, 1)
    return differs.any(axis=(0, 2, 3, 4))


def _is_data(match: np.ndarray, rest: np.ndarray) -> np.ndarray:
    """Whether a line is the signal's own, as padding is: it then gives way to each preamble.

    `match` and `rest`, (lines, blocks), are the energy in the line and beside it.
    """
    if not match.size:
        return np.zeros(len(match), bool)
    widest = np.argsort(-rest, axis=1)[:, :_WIDEST_BLOCKS]
    there, signal = (np.median(np.take_along_axis(x, widest, 1), axis=1) for x in (match, rest))
    usual = match.mean(axis=1)
    lower, upper = np.quantile(match, [0.4, 0.75], axis=1)
    low = np.maximum(_GIVES_WAY * usual, _DIPS * lower * (lower > _STEADY * upper))
    return (there < low) & (usual < _STRONGEST_POINT * signal)


def _strongest_line(known: np.ndarray) -> float:
    """The peak of the known symbols' mean spectrum over a frame, against that of data."""
    padded = np.pad(known, _BLOCK)
    blocks = np.lib.stride_tricks.sliding_window_view(padded, _BLOCK)[:: _BLOCK // 4]
    power = squared(fft.fft(blocks * np.hanning(_BLOCK))).sum(axis=0)
    return float(power.max() / (4 * 3 / 8 * len(known)))
