"""A better fit of a stretch, from soft decisions on all of its symbols.

Each parameter takes one step of expectation maximisation. Valid while the decisions are better
than chance by a clear margin; it converges from about one wrong symbol in four.
"""

from dataclasses import replace

import numpy as np

from ..._kernels import equalisation as kernels
from ...support.numerics import squared
from ..synchronisation import timing
from . import echoes, envelope
from .branches import equalise
from .channel_fit import ChannelFit
from .decisions import SoftSymbols
from .front_end import FrontEnd
from .gain_steps import place_steps, take_steps
from .grid import block_means, mean_power, turned
from .interference import find_interference, strongest_tone
from .opening import image_overlap
from .phase_track import PhaseTrack, slope_of, track_phase, trend_of
from .stretch import LEAST_NOISE, Stretch

_DEEPEST_FADE = 0.02  # of the mean amplitude; a smooth curve may dip below 0 at a null
_GUIDING = 0.5  # of the signal's power; a weaker tone adds little to what the signal shows
# Times worse than its own, that the track of a tone on its oscillator fits the signal.
_SHARED = 1.2
_IMAGE_NATS = 7  # noise alone suggests an image in one stretch of 1000
_SURE_RAMP = 4  # standard errors


def refine(
    stretch: Stretch, before: ChannelFit, soft: SoftSymbols, points: np.ndarray, nominal: float
) -> ChannelFit:
    """A better fit than `before`. `nominal` is the waveform's samples per symbol."""
    grid, fit = stretch.grid, replace(before, radio=before.radio[:])
    symbols = grid.padded(soft.mean) + fit.branches.guards
    halves, energy = grid.shape(symbols, fit.paths), echoes.energy_of(fit.paths, grid.rolloff)
    fit.radio.amplitude, fit.radio.noise = np.sqrt(energy) * fit.unit, fit.noise * fit.unit**2

    stray, signal = fit.stray.at_slots(grid), grid.at_slots(halves) * fit.gain
    clean = turned(fit.received - stray, fit.phase)
    products = clean * signal.conj()
    fit.phase, fit.reach, fit.spread = _follow_phase(stretch, fit, products, signal, clean, energy)
    turn = before.phase - fit.phase
    stray = turned(stray, turn)

    amplitudes = _correct_radio(stretch, fit, clean, halves, soft.variance, nominal)
    level = _follow_gain(stretch, fit, amplitudes)
    _follow_frequency(stretch, fit, before.radio, products)
    halves.view(np.float32)[...] *= level
    place_steps(stretch, fit, grid.at_slots(halves), stray, soft.mean, points)

    samples = grid.turned(stretch.sample(fit.radio, fit.unit), -fit.phase)
    # The colour weighs narrow interference down. Subtracting it would keep the paths' errors in it.
    steady = fit.stray.rest * (1 - grid.inner_taper).astype(np.complex64)
    steady += fit.stray.tones
    steady = grid.turned(steady, turn)
    fit.paths = echoes.fit_paths(
        grid,
        np.subtract(samples, steady, out=steady),
        fit.paths * level,
        halves,
        fit.gain,
        soft.mean,
        soft.variance.sum(axis=1),
        fit.noise,
        fit.stray.colour,
    )
    residual = grid.residual(samples, symbols, fit.paths, fit.gain)
    floor = echoes.signal_density(grid, fit.paths)
    floor *= soft.variance.mean(axis=1)[:, None, None]
    noise = np.minimum(fit.noise, mean_power(grid.at_slots(residual) - stray))
    floor += np.maximum(noise, LEAST_NOISE)[..., None].astype(np.float32)
    taken = fit.phase, np.pi * fit.radio.ramp * fit.radio.period**2
    fit.stray = find_interference(grid, residual, grid.inner_taper, floor, taken)

    left = mean_power(grid.at_slots(residual) - fit.stray.at_slots(grid)) / fit.stray.passed
    unsure = np.einsum("fmk,fk->fm", fit.gain**2, soft.variance) / grid.slots
    fit.noise = np.maximum(left + unsure * energy * level[..., 0] ** 2, LEAST_NOISE)
    fit.received = grid.at_slots(samples)
    fit.branches = equalise(
        grid, samples, fit.stray, fit.paths, fit.gain, fit.noise, soft.prior, soft.doubt
    )
    return fit


def _follow_phase(
    stretch: Stretch,
    fit: ChannelFit,
    products: np.ndarray,
    signal: np.ndarray,
    clean: np.ndarray,
    energy: np.ndarray,
) -> PhaseTrack:
    """A strong tone that came through the same oscillator shows its phase better than the signal.

    The signal's own track is then not good enough, as its error times the tone is more noise.
    """
    track = track_phase(products, fit.noise, energy / fit.noise)
    rows = (fit.stray.power > _GUIDING * energy) & (fit.stray.depth > 1)
    if rows.any():
        signal, clean, noise, phase = signal[rows], clean[rows], fit.noise[rows], track.phase[rows]
        samples = turned(fit.received[rows], fit.phase[rows])
        both = signal + strongest_tone(stretch.grid, turned(samples, -phase) - signal)[0]
        guided = track_phase(samples * both.conj(), noise, mean_power(both) / noise)
        own, other = (mean_power(clean - turned(signal, x)) for x in (phase, guided.phase))
        rows[rows] = is_shared = other < _SHARED * own
        for values, better in zip(track, guided, strict=True):
            values[rows] = better[is_shared]
    return track


def _correct_radio(
    stretch: Stretch,
    fit: ChannelFit,
    clean: np.ndarray,
    model: np.ndarray,
    variance: np.ndarray,
    nominal: float,
) -> np.ndarray:
    """Its DC, image and clock, from what `model` leaves. Returns the gain that each slot shows."""
    radio, slots = fit.radio, stretch.slots
    carrier, steps = radio.carrier(slots), radio.gain(slots)
    sums, amplitudes = kernels.compare(
        stretch.grid, clean, model, fit.gain, fit.phase, carrier, steps, variance
    )
    sums = sums.astype(float)
    stretch.filter.add_dc(radio, (sums[..., 0] + 1j * sums[..., 1]) * fit.unit)
    energy = sums[..., 4] * image_overlap(radio) + 1e-30
    image = radio.image + (sums[..., 2] + 1j * sums[..., 3]) / energy
    radio.image = image * (squared(image) * energy > _IMAGE_NATS * fit.noise)

    # The paths hold the delay, so this finds only the drift.
    lateness = sums[..., 5:] * radio.amplitude[..., None]
    moments = [np.sum(slots.astype(float) ** power) for power in range(3)]
    timing.retime(radio, lateness, np.tile(moments, (len(fit), 1)), nominal, len(slots))
    return amplitudes


def _follow_gain(stretch: Stretch, fit: ChannelFit, amplitudes: np.ndarray) -> np.ndarray:
    """Find the steps and the fading anew. Returns the paths' factor, (frames, antennas, 1)."""
    found = envelope.fit_gains(np.maximum(block_means(amplitudes, envelope.BLOCK), 0))
    total = found.total()
    least = (_DEEPEST_FADE * np.sqrt(mean_power(total)) + 1e-9).astype(np.float32)[..., None]
    after = np.take_along_axis(total, found.places, axis=-1)
    take_steps(
        fit.radio, found.places, np.maximum(after, least) / np.maximum(after - found.sizes, least)
    )
    middles = (np.arange(total.shape[-1]) + 0.5) * envelope.BLOCK - 0.5
    gain = np.maximum(total, least) / fit.radio.gain(middles)
    level = np.sqrt(mean_power(gain)).astype(np.float32)[..., None]
    fading = envelope.by_slot(
        np.where(found.is_moving[..., None], gain / level, 1), stretch.grid.slots
    )
    fit.gain = np.maximum(fading, _DEEPEST_FADE)
    return level


def _follow_frequency(
    stretch: Stretch, fit: ChannelFit, before: FrontEnd, products: np.ndarray
) -> None:
    """Move the straight line of `fit.phase` into the radio's carrier, and any ramp that is sure."""
    radio, slots = fit.radio, stretch.slots
    per_symbol = 2 * np.pi * radio.period
    more, error = trend_of(fit.phase, products)
    # Fading bends the phase about as far as it bends the log of the amplitude.
    error = np.hypot(error, 8 * np.log(fit.fade) / len(slots) ** 2)
    ramp = before.ramp * per_symbol * radio.period + more
    precision = (error**-2).sum(axis=1, keepdims=True)
    common = (ramp / error**2).sum(axis=1, keepdims=True) / precision
    common *= common**2 * precision > _SURE_RAMP**2
    is_own = np.abs(ramp - common) > _SURE_RAMP * error
    radio.ramp = np.where(is_own, ramp, common) / (per_symbol * radio.period)
    fit.ramp_error = np.where(is_own, error, precision**-0.5)

    # The same samples as before, though their times have moved.
    since = ((radio.start - before.start) / before.period)[..., None]
    change = replace(
        radio, frequency=before.ramp * before.period * since[..., 0], ramp=before.ramp - radio.ramp
    )
    phase = fit.phase + change.carrier(slots) + before.carrier(since).astype(np.float32)
    slope = slope_of(phase, fit.gain**2)
    radio.frequency += slope / per_symbol
    fit.phase = phase - slope[..., None] * slots
