"""The sample at which a radio's gain stepped.

Tries each place in turn, and lets the symbols around it be decided anew, since those on the wrong
side of a misplaced step were decided wrongly. Valid from within `_SEARCHED` symbols of the step.
"""

import numpy as np

from ..._kernels import equalisation as kernels
from ...support.numerics import squared
from .branches import combined
from .channel_fit import ChannelFit
from .envelope import BLOCK
from .front_end import UNFILTERED, FrontEnd
from .stretch import Stretch

_LARGEST = 30  # as a factor on the amplitude, so about 30 dB
_SEARCHED = 6  # symbols on each side; the envelope places a step to a block or so


def take_steps(radio: FrontEnd, blocks: np.ndarray, factors: np.ndarray) -> None:
    """Give `radio` steps of `factors` before `blocks`, each (frames, antennas, steps)."""
    radio.step_at = np.rint(
        radio.start[..., None] + (blocks * BLOCK - 0.5) * radio.period[..., None]
    )
    radio.step_gain = factors.clip(1 / _LARGEST, _LARGEST)


def place_steps(
    stretch: Stretch,
    fit: ChannelFit,
    model: np.ndarray,
    stray: np.ndarray,
    mean: np.ndarray,
    points: np.ndarray,
) -> None:
    """Move the steps of `fit.radio` to where they explain the samples best.

    Args:
        model: (frames, antennas, slots) what the symbols' `mean`, (frames, slots), give.
        stray: the same shape, the interference.
    """
    radio = fit.radio
    for step in np.flatnonzero((radio.step_gain != 1).any(axis=(0, 1))):
        frames = np.flatnonzero((radio.step_gain[..., step] != 1).any(axis=1))
        some, antennas = radio[frames], np.arange(model.shape[1])[:, None]
        first = np.rint(some.step_slots[..., step] - kernels.COMPARED / 2).astype(int)
        first = first.clip(max=stretch.grid.slots - kernels.COMPARED).clip(0)
        slots = first[..., None] + np.arange(kernels.COMPARED)
        counts, within = slots < stretch.grid.slots, slots.clip(max=stretch.grid.slots - 1)
        near = frames[:, None, None], antennas, within
        pull, lever, snr = _influence(fit, model, mean, near)

        table, factor = stretch.filter.table, some.step_gain[..., step].copy()
        times = some.start[..., None] + slots * some.period[..., None]
        origin = np.floor(times[..., 0]) - table.shape[1] // 2
        count = int(kernels.COMPARED * some.period.max()) + table.shape[1]
        some.step_gain[..., step] = 1
        raw, back = some.sample(stretch.window, UNFILTERED, origin, 1, count)

        back = (back / fit.unit[frames])[..., None] * np.exp(-1j * fit.phase[near])
        wanted = fit.gain[near] * model[near] + stray[near]
        terms = back * counts, wanted * counts, pull, lever, mean[near[0], within]
        reach = np.ceil(_SEARCHED * some.period)[..., None] * [-1, 1] + [0, 1]
        radio.step_at[frames, :, step] = origin + kernels.place_steps(
            raw,
            table,
            times - origin[..., None],
            np.stack(terms, axis=2),
            snr * counts * (stretch.known[within] == 0),
            np.stack([fit.noise[frames], factor, some.period], axis=-1),
            (some.step_at[..., step] - origin)[..., None] + reach,
            points,
        )


def _influence(
    fit: ChannelFit, model: np.ndarray, mean: np.ndarray, near: tuple[np.ndarray, ...]
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """On the symbols `near` each antenna's step, which indexes an array by antenna and slot.

    Returns how far the other antennas move their estimates from `mean`, the factor by which this
    one's residual adds to that through its main path, and the SNR of the sum.
    """
    frames, _, slots = near
    branches, decided = fit.branches, mean[frames, slots]
    output, total = (values[frames, slots] for values in combined(branches.samples, branches.snr))
    pull = total * (output - decided) - branches.snr[near] * (branches.samples[near] - decided)
    main = np.einsum("fmk,fk->fm", model, mean.conj()) / (
        squared(mean).sum(axis=1)[:, None] + 1e-30
    )
    main, noise = fit.gain[near] * main[near[:2]], fit.noise[near[:2]]
    snr = total - branches.snr[near] + squared(main) / noise + 1e-30
    return pull / snr, main.conj() / (noise * snr), snr
