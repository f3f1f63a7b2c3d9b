"""The tracking engine, on stretches of real signal whose levels were estimated.

It estimates each oscillator's phase and frequency, and the symbols, from samples of known gain.
Valid once the frequency is known to a few standard deviations of `Motion.frequency_doubt`.
"""

import math
from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from ..._kernels import tracking as kernels
from ...model.link import Link
from ...support.numerics import half_distance
from ..compiled_link import receiver_of

HIGHEST_SNR = 1e5  # single precision resolves no more
# Rival phases save no errors while this many standard deviations of the common phase leave every
# point nearer to its own place than to another's.
_SAFE_DEVIATIONS = 3.5


class Motion(NamedTuple):
    """How oscillators move, in radians and symbols. The fields broadcast to (runs, oscillators)."""

    spread: np.ndarray
    """The variance of the phase's step."""
    frequency_doubt: np.ndarray
    """The variance of the frequency in the first slot."""
    frequency_spread: np.ndarray
    """The variance of the frequency's step."""


class Smoothing(NamedTuple):
    """Each `block` of slots is decided once `lag` more have been seen. A block of 0 is causal."""

    block: int = 0
    lag: int = 0


CAUSAL = Smoothing()


class Followed(NamedTuple):
    """Arrays of shape (runs, slots) unless said. In a known slot only `symbols` is a decision.

    Those that were not asked for have no items in a run. `sent` to `evidence` are the diagnostics.
    """

    indices: np.ndarray
    """The likeliest points."""
    symbols: np.ndarray
    """The antennas combined, and turned back by the phases that the other slots give."""
    sent: np.ndarray
    """With one oscillator: the posterior mean of the sample without its noise."""
    energy: np.ndarray
    """The posterior mean of the symbol's squared size; 0 where there was no sample."""
    lock: np.ndarray
    """The nats of the slot's likelihood that come from knowing the phase."""
    evidence: np.ndarray
    """(runs,) the log-likelihood of all the slots, up to a constant that a stretch's runs share."""
    frequency: np.ndarray
    """(runs, oscillators) radians per symbol, at the last slot."""
    misfit: np.ndarray
    """(runs, antennas) the mean squared error of predicting the samples."""
    posteriors: np.ndarray
    """(runs, slots, points)."""
    llrs: np.ndarray
    """(runs, slots, bits)."""
    is_doubtful: np.ndarray
    """(runs,) with `modes=0`: whether rival phases might have led to other decisions."""

    def decided(self, points: np.ndarray, known: np.ndarray) -> np.ndarray:
        """(runs, slots) complex64: `known`, and the likeliest `points` where that is 0."""
        symbols = points.astype(np.complex64).take(self.indices)
        np.copyto(symbols, known, where=known != 0)
        return symbols

    def rows(self, which: np.ndarray) -> "Followed":
        """Some of the runs."""
        return Followed(*(values[which] for values in self))


class Engine:
    """Follows antennas whose oscillators are numbered by `groups`.

    Args:
        points: (points,) of unit mean energy.
        symmetry: phases a whole turn over this apart count as one, as they must without known
            symbols. The first rotation that is found is then kept.
        is_wary: allow for spikes, and for the phase to jump. An endless stream must lock again,
            whereas a short frame does better to hold on to its preamble's phase.
    """

    def __init__(
        self,
        points: np.ndarray,
        groups: Sequence[int] | np.ndarray = (0,),
        priors: Sequence[float] | None = None,
        symmetry: int = 1,
        is_wary: bool = False,
    ) -> None:
        link = Link(
            antennas=len(groups),
            snr_db=0,
            channel="constant",
            oscillators=list(groups),
            constellation=points,
            priors=priors,
        )
        self.receiver, self._symmetry = receiver_of(link), symmetry
        self._points, self._is_wary = len(link.points), is_wary
        self._oscillators = link.oscillator_count
        self._margin = half_distance(link.points) / np.abs(link.points).max()

    def follow(
        self,
        samples: np.ndarray,
        snr: np.ndarray,
        known: np.ndarray,
        motion: Motion,
        *,
        modes: int,
        scale: np.ndarray | float = 1,
        stretches: np.ndarray | None = None,
        frequency: np.ndarray | float = 0,
        wanted: slice = slice(None),
        smoothing: Smoothing = CAUSAL,
        symbols: bool = True,
        diagnostics: bool = False,
        misfit: bool = False,
        posteriors: bool = False,
        llrs: bool = False,
    ) -> Followed:
        """Run through `samples`, (stretches, antennas, slots), which are finite.

        Args:
            snr: of each sample as a ratio, or anything that broadcasts to that; 0 if it is missing.
            known: (stretches, slots) or (slots,) the symbols that are known, and 0 elsewhere.
            modes: the most rival phases that are kept, in the runs that need any. With 0 none are,
                which is far cheaper where they would be needed.
            scale: (stretches, antennas) what brings the samples to unit gain.
            stretches: which of them each run takes. Default: one run for each.
            frequency: what to start from, in radians per symbol; it broadcasts as `motion` does.
            wanted: the slots to give results for.
        """
        rows, antennas, slots = samples.shape
        known = np.broadcast_to(np.asarray(known, np.complex64), (rows, slots))
        stretches = np.arange(rows) if stretches is None else stretches
        runs, (first, end, _) = len(stretches), wanted.indices(slots)
        snr = np.broadcast_to(np.minimum(snr, HIGHEST_SNR, dtype=np.float32), samples.shape)
        shape = (runs, max(end - first, 0))
        asked = {
            "indices": (True, shape, np.uint8),
            "symbols": (symbols, shape, np.complex64),
            "sent": (diagnostics, shape, np.complex64),
            "energy": (diagnostics, shape, np.float32),
            "lock": (diagnostics, shape, np.float32),
            "evidence": (diagnostics, (runs,), np.float64),
            "frequency": (True, (runs, self._oscillators), np.float32),
            "misfit": (misfit, (runs, antennas), np.float32),
            "posteriors": (posteriors, (*shape, self._points), np.float32),
            "llrs": (llrs, (*shape, self._points.bit_length() - 1), np.float32),
            "is_doubtful": (True, (runs,), np.uint8),
        }
        out = {
            name: np.empty(size if is_asked else (*(size[:-1] or size), 0), kind)
            for name, (is_asked, size, kind) in asked.items()
        }
        motions = np.empty((runs, self._oscillators, len(motion) + 1), np.float32)
        for field, values in enumerate([*motion, frequency]):
            motions[..., field] = values
        run = partial(
            kernels.follow,
            self.receiver,
            samples.transpose(0, 2, 1),
            np.full((rows, antennas), scale, np.complex64),
            snr.transpose(0, 2, 1),
            known[..., None],
            stretches,
            motions,
            self._symmetry,
            self._is_wary,
            (self._margin / _SAFE_DEVIATIONS) ** 2,
            math.tan(math.asin(min(self._margin, 1))),
            first,
            min(smoothing.block, slots),
            min(smoothing.lag, slots),
            {name: values for name, values in out.items() if asked[name][0]},
        )
        rest: np.ndarray = np.arange(runs)
        # A later slot's doubt changes the earlier ones' filter, which a stream cannot wait for.
        if modes == 0 or not self._is_wary:
            run(rest, 0, modes == 0)
            rest = np.flatnonzero(out["is_doubtful"])
        if modes and len(rest):
            run(rest, modes, True)
        return Followed(**out | {"is_doubtful": out["is_doubtful"].view(bool)})
