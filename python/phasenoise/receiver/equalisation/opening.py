"""A first fit of a stretch, of which only the first symbols, the *lead*, are known.

The echoes, the phase and the noise come from the lead. Interference, imbalance and the gain's
movement come from the statistics of the whole stretch, which is valid if its data look random.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...support.numerics import squared
from . import echoes, envelope
from .branches import equalise
from .channel_fit import ChannelFit
from .front_end import FrontEnd
from .gain_steps import take_steps
from .grid import Grid, block_means, block_power, grid_of, mean_power, turned
from .interference import Interference, density, find_interference, strongest_tone
from .phase_track import PhaseTrack, track_phase
from .stretch import LEAST_NOISE, Stretch

_LEAD_PASSES = 3  # each lowers the noise, under which the next finds weaker echoes
_RIPPLE = 2  # the most by which echoes raise the spectrum over its median
_THINNING = 4  # of a smoothed spectrum's bins, whose neighbours say the same
_IN_PREAMBLE, _NEVER = 4, 1e6  # times the floor: what a preamble's own spectrum stays below
_APART = 6  # blocks, over which the power of narrow noise has changed
_DEEPEST = 1e3  # of a colour; its cube leaves nothing of that band
_STRONG = 0.25  # of all power; a weaker tone's sweep is too noisy to measure, and does less harm
_STEADY_BEAT = 0.9  # of a tone's match with itself a while later; noise in a band stays far below
_IMPROPER_NATS = 12  # a circular signal gets there in one stretch of 100,000
_LEAST_OVERLAP = 0.25  # of the band with its mirror image; less would make steps of noise


class Approach(NamedTuple):
    """How to get from a lead to a whole segment."""

    growth: tuple[int, ...]
    """Symbols by which the stretch grows, before it takes in all the rest."""
    is_random: bool = True
    """Rely on the statistics of the data."""
    fades: bool = True
    """Let their power suggest fading, and not only steps."""
    least_step_db: float = 0
    """Of those that it may suggest."""
    is_contrary: bool = False
    """Seek interference only in the frames where the stream's spectrum showed none."""
    is_hasty: bool = False
    """Let the engine keep no rival phases, which a strong signal has no need of."""

    @property
    def trusts_data(self) -> bool:
        """Whether data that repeat would mislead it."""
        return self.is_random and not self.least_step_db


def open_stretch(
    stretch: Stretch,
    radio: FrontEnd,
    lead: np.ndarray,
    is_jammed: np.ndarray,
    is_circular: bool,
    approach: Approach,
) -> ChannelFit:
    """Fit frames that `radio` received, from their `lead`, (frames, symbols).

    Args:
        is_jammed: (frames,) to seek interference in. Echoes and data that repeat have peaks too.
        is_circular: the constellation's squares average to 0.
    """
    grid, radio, count = stretch.grid, radio[:], lead.shape[1]
    unit = np.sqrt(radio.amplitude**2 + radio.noise)

    preamble = None if approach.trusts_data else int((stretch.known != 0).argmin()) or count

    def separate() -> tuple[np.ndarray, Interference, np.ndarray]:
        samples = stretch.sample(radio, unit)
        stray = _interference(grid, samples, count, is_jammed, preamble)
        clean = samples - stray.tones
        clean -= stray.rest
        return samples, stray, clean

    radio.step_gain[...] = 1
    samples, stray, clean = separate()
    expected = _expected_power(stretch, radio, lead)
    if approach.is_random:
        # A tone steps with the signal and shows it better; noise in a band hides it.
        readings = _steadier(*(_log_amplitudes(grid, x, expected) for x in (clean, samples)))
        levels = envelope.fit_levels(readings, count, envelope.MOST_STEPS, approach.fades)
        is_kept = np.abs(levels.sizes) > approach.least_step_db * np.log(10) / 20
        take_steps(radio, levels.places, np.exp(levels.sizes * is_kept))
        image = _image(stretch, radio, samples) * is_circular
        ramp = _ramp_of(grid, stray) * (radio.ramp == 0)
        radio.image += image
        radio.ramp += ramp / radio.period**2
        # The lead's frequency stays, as that was measured on the signal itself.
        radio.frequency -= ramp * (count / 2) / radio.period
        if is_kept.any() or image.any() or ramp.any():
            samples, stray, clean = separate()
    gain = np.ones((*unit.shape, grid.slots), np.float32)
    if approach.fades:
        levels = envelope.fit_levels(_log_amplitudes(grid, clean, expected), count, 0, True)
        fading = np.exp(envelope.by_slot(levels.smooth[levels.is_moving], grid.slots))
        gain[levels.is_moving] = fading / np.sqrt(mean_power(fading)).astype(np.float32)[:, None]

    paths, (phase, reach, spread), noise = _fit_lead(
        grid, clean, gain, lead, radio.noise / unit**2, stray.colour
    )
    samples, tones, rest = (grid.turned(x, -phase) for x in (samples, stray.tones, stray.rest))
    stray = replace(stray, tones=tones, rest=rest)
    return ChannelFit(
        radio=radio,
        unit=unit,
        paths=paths,
        gain=gain,
        phase=np.pad(phase, [(0, 0), (0, 0), (0, grid.slots - count)], mode="edge"),
        reach=reach,
        spread=spread,
        ramp_error=np.full(unit.shape, np.inf),
        noise=noise,
        lead_noise=noise * unit**2,
        received=grid.at_slots(samples),
        stray=stray,
        branches=equalise(grid, samples, stray, paths, gain, noise, lead, np.ones(len(lead))),
    )


def _block_power(grid: Grid, halves: np.ndarray) -> np.ndarray:
    """Of both halves, so that it does not depend on the timing."""
    return block_power(halves[..., 2 * grid.body.start : 2 * grid.body.stop], 2 * envelope.BLOCK)


def _expected_power(stretch: Stretch, radio: FrontEnd, lead: np.ndarray) -> np.ndarray:
    """By block, on a steady channel: known symbols need not have the power of data."""
    grid = stretch.grid
    lead = lead[:1] if (lead == lead[0]).all() else lead
    known = np.tile(stretch.known, (len(lead), 1))
    known[:, : lead.shape[1]] = lead
    pulses = grid.shape(grid.padded(known), echoes.direct_paths((len(lead), 1)))
    signal = _block_power(grid, pulses) / (1 - grid.rolloff / 4)
    signal += block_means((known == 0).astype(np.float32), envelope.BLOCK)[:, None]
    share = (radio.snr / (1 + radio.snr)).astype(np.float32)
    return 1 + share[..., None] * (signal - 1) + 1e-3


def _log_amplitudes(grid: Grid, halves: np.ndarray, expected: np.ndarray) -> np.ndarray:
    """By block. Their scatter is the same at every level."""
    return np.log(_block_power(grid, halves) / expected + LEAST_NOISE) / 2


def _steadier(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """For each antenna, the readings that change less over a few blocks."""
    apart = [np.abs(x[..., _APART:] - x[..., :-_APART]).sum(axis=-1) for x in (first, second)]
    return np.where((apart[0] <= apart[1])[..., None], first, second)


def image_overlap(radio: FrontEnd) -> np.ndarray:
    """The share of the mirror image that falls into the band."""
    return (1 - 2 * np.abs(radio.frequency * radio.period)).clip(_LEAST_OVERLAP)


def _image(stretch: Stretch, radio: FrontEnd, samples: np.ndarray) -> np.ndarray:
    """What would make the data slots circular, where they clearly are not."""
    values = turned(stretch.grid.at_slots(samples), radio.carrier(stretch.slots))
    values[..., stretch.known != 0] = 0
    squares = values * values
    mean = squares.mean(axis=-1).astype(complex)
    is_clear = squared(mean) * len(stretch.slots) > _IMPROPER_NATS * mean_power(squares)
    return is_clear * mean / (2 * image_overlap(radio) * mean_power(values) + 1e-30)


def _interference(
    grid: Grid, samples: np.ndarray, count: int, is_jammed: np.ndarray, preamble: int | None
) -> Interference:
    """What stands out of the signal's own spectrum, and is there during the lead as well.

    Data that repeat have lines too, so it may have to stand out in a `preamble` of so many slots.
    """
    if not is_jammed.all():
        stray = Interference.none(samples.shape)
        if is_jammed.any():
            some = samples[is_jammed]
            stray[is_jammed] = _interference(grid, some, count, is_jammed[is_jammed], preamble)
        return stray
    inside = density(grid, samples, grid.taper).take(
        np.flatnonzero(grid.pulse > 0.5)[::_THINNING], axis=-1
    )
    middle = inside.shape[-1] // 2
    floor = _RIPPLE * np.partition(inside, middle)[..., middle, None] + np.float32(LEAST_NOISE)
    if preamble:
        window = np.sin(np.pi * (grid.time / preamble).clip(0, 1)) ** 2
        is_there = density(grid, samples, window, 1) > _IN_PREAMBLE * floor
        floor = np.where(is_there, floor, _NEVER * floor)
    stray, before = (
        find_interference(grid, samples, grid.taper, floor),
        grid.at_slots(samples, count),
    )
    is_own = mean_power(before - stray.at_slots(grid, count)) >= mean_power(before)
    stray[is_own] = Interference.none((1, len(grid.time)))
    # The colour was measured against the signal, but will multiply the noise.
    np.minimum(stray.colour, _DEEPEST, out=stray.colour)
    stray.colour *= stray.colour**2
    stray.depth = np.minimum(stray.depth, _DEEPEST) ** 3
    return stray


def _ramp_of(grid: Grid, stray: Interference) -> np.ndarray:
    """Cycles per symbol^2 of a strong tone that sweeps, as it does if the oscillator ramps."""
    ramp, is_strong = np.zeros(stray.power.shape), (stray.power > _STRONG) & (stray.depth > 1)
    if is_strong.any():
        tone, lag = stray.at_slots(grid)[is_strong], grid.slots // 3
        beat = tone[:, lag:] * tone[:, :-lag].conj()
        line, beats = strongest_tone(grid, beat)
        is_steady = squared(line[:, 0]) > _STEADY_BEAT**2 * mean_power(beat)
        ramp[is_strong] = beats / lag * (is_steady & (np.abs(beats) * beat.shape[1] > 1 / 4))
    return ramp


def _fit_lead(
    whole: Grid,
    clean: np.ndarray,
    gain: np.ndarray,
    lead: np.ndarray,
    noise: np.ndarray,
    colour: np.ndarray,
) -> tuple[np.ndarray, PhaseTrack, np.ndarray]:
    """The paths, the lead's phase and the noise, from a first guess at the `noise`."""
    grid = grid_of(lead.shape[1], whole.rolloff)
    clean, symbols = clean[..., : len(grid.time)].copy(), grid.padded(lead)
    colour = colour.take(np.rint(grid.frequency * whole.length).astype(int), axis=-1)
    # The fit takes the gain for steady at its mean square, which it must have within the lead.
    level = np.sqrt(mean_power(gain[..., : grid.slots]))[..., None].astype(np.float32)
    gain, sure = gain[..., : grid.slots] / level, np.zeros(len(lead))
    paths = echoes.direct_paths(noise.shape)
    model = grid.shape(symbols, paths)
    signal = gain * grid.at_slots(model)
    for _ in range(_LEAD_PASSES):
        track = track_phase(grid.at_slots(clean) * signal.conj(), noise, 1 / noise)
        steady = grid.turned(clean, -track.phase)
        paths = echoes.fit_paths(grid, steady, paths, model, gain, lead, sure, noise, colour)
        model = grid.shape(symbols, paths)
        signal = gain * grid.at_slots(model)
        noise = np.maximum(mean_power(grid.at_slots(steady) - signal), LEAST_NOISE)
    return paths / level, track, noise
