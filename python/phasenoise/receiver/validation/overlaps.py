"""Choosing between frames that overlap.

A preamble within a frame means either that the data happen to contain it, or that samples were
dropped and the next frame came early.
"""

from typing import NamedTuple

import numpy as np

from ..alignment import Alignment
from .frame_validation import Verdicts

_TOLERANCE = 0.75  # symbols of overlap that timing errors explain; a whole one is a dropped symbol
_RIVAL_SHARE = 0.8  # of a sound frame's match with the preamble, to displace it
# Times more left unexplained than by a sound frame's preamble, which marks a chance match.
_WORSE = 2
# Of the SNR of a sound frame and of its own preamble: a rival under both was only made to fit.
_RIVAL_SNR = 0.5
_OUTDONE = 1.5  # times less left unexplained by a later preamble, which is then the true rival


class Choice(NamedTuple):
    """Numbers of candidates, in rising order."""

    kept: list[int]
    lost: list[int]
    settled: int
    """How many candidates are dealt with. The rest overlap one that has not arrived in full."""


def choose(
    candidates: Alignment, slots: int, verdicts: Verdicts, cut: np.ndarray, play: np.ndarray
) -> Choice:
    """Decide on the first `len(cut)` of `candidates`, which are the ones that were screened.

    `cut` marks frames that are known to lack samples. Each may have been found on a path that
    lies `play` symbols from the next frame's.
    """
    ready, count, snr = len(cut), len(candidates), candidates.snr
    sound = verdicts.plausible & ~verdicts.broken & ~cut

    def symbols_between(first: np.ndarray | int, second: np.ndarray | int) -> np.ndarray:
        """From the end of one to the start of another, on the antennas that hear both well.

        One of them may have misplaced a preamble, so the smallest distance counts.
        """
        levels = np.minimum(snr[first], snr[second])
        apart = (candidates.start[second] - candidates.start[first]) / candidates.period[first]
        distances = np.where(
            levels >= levels.max(axis=-1, keepdims=True) / 2, apart - slots, np.inf
        )
        return np.take_along_axis(distances, np.abs(distances).argmin(axis=-1)[..., None], -1)[
            ..., 0
        ]

    to_next = [*symbols_between(np.arange(count - 1), np.arange(1, count)).tolist(), np.inf]

    def first_clear_of(this: int) -> tuple[int, bool]:
        """The first candidate that does not overlap `this`, and whether it follows at once."""
        beyond, distance = this + 1, to_next[this]
        tolerance = _TOLERANCE + (play[this] if this < ready else 0)
        while distance < -tolerance:
            beyond += 1
            distance = symbols_between(this, beyond) if beyond < count else np.inf
        return beyond, distance <= tolerance

    def displaces(rival: int, this: int) -> bool:
        share = candidates.share
        is_outdone = (
            1 - share[rival + 1 : first_clear_of(rival)[0]] < (1 - share[rival]) / _OUTDONE
        ).any()
        foretold = share[rival] / (1 - share[rival] + 1e-30)
        return (
            verdicts.convincing[rival]
            and share[rival] > _RIVAL_SHARE * share[this]
            and 1 - share[rival] < _WORSE * (1 - share[this])
            and snr[rival].sum() > _RIVAL_SNR * min(snr[this].sum(), foretold)
            and not is_outdone
        )

    kept: list[int] = []
    lost: list[int] = []
    this = 0
    while this < ready:
        beyond, has_successor = first_clear_of(this)
        if beyond > ready:
            break
        if not (verdicts.plausible[this] or cut[this]):
            this += 1
            continue
        rivals = [other for other in range(this + 1, beyond) if sound[other]]
        if sound[this]:
            rivals = [] if has_successor else [rival for rival in rivals if displaces(rival, this)]
        (kept if sound[this] and not rivals else lost).append(this)
        this = rivals[0] if rivals else beyond
    return Choice(kept, lost, this)
