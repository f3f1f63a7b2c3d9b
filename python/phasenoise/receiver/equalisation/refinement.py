"""A better fit of a stretch, from soft decisions on all of its symbols.

Each parameter takes one step of expectation maximisation. Valid while the decisions are better
than chance by a clear margin; it converges from about one wrong symbol in four.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._kernels import equalisation as kernels
from ...support.numerics import squared
from ..synchronisation import timing
from . import echoes, envelope
from .branches import equalise
from .channel_fit import ChannelFit, Model
from .decisions import SoftSymbols
from .front_end import FrontEnd
from .gain_steps import place_steps, take_steps
from .grid import mean_power
from .interference import Interference
from .opening import image_overlap
from .ramp import fit_ramp
from .stretch import Stretch

_GUIDING = 0.5  # of the signal's power; a weaker tone adds little to what the signal shows
_IMAGE_NATS = 7  # noise alone suggests an image in one stretch of 1000
_SURE_RAMP = 4  # standard errors


class Residue(NamedTuple):
    """What the samples show against the decided symbols, by frame and antenna."""

    phase: np.ndarray
    """By slot, from its neighbours, unwrapped. It serves the fit, and decides nothing."""
    reach: np.ndarray
    spread: np.ndarray
    """As in `ChannelFit`, like `reach`."""
    dc: np.ndarray
    """The residual's mean, before the carrier and the steps were taken out."""
    image: np.ndarray
    """Its match with the signal's mirror image."""
    energy: np.ndarray
    """Of the signal."""
    lateness: np.ndarray
    """(..., 2) sums of the timing error in symbols, and of that times the slot."""
    amplitudes: np.ndarray
    """By block, the gain with its steps."""
    pieces: np.ndarray
    """The mean phase in each of a few equal pieces."""


def refine(
    stretch: Stretch, before: ChannelFit, soft: SoftSymbols, points: np.ndarray, nominal: float
) -> ChannelFit:
    """A better fit than `before`. `nominal` is the waveform's samples per symbol."""
    grid, fit = stretch.grid, replace(before, radio=before.radio[:])
    mean, radio = grid.padded(soft.mean), fit.radio
    symbols, energy = mean + fit.branches.guards, echoes.energy_of(fit.paths, grid.rolloff)
    radio.amplitude, radio.noise = np.sqrt(energy) * fit.unit, fit.noise * fit.unit**2

    halves = grid.shape(symbols, fit.paths)
    has_guide = (fit.stray.power > _GUIDING * energy) & (fit.stray.depth > 1)
    residue = Residue(
        *kernels.compare(grid, fit, halves, soft.variance, energy, has_guide, radio.carrier)
    )
    fit.reach, fit.spread = residue.reach, residue.spread
    _correct_radio(stretch, fit, residue, nominal)
    model = Model(fit.taken - residue.phase, halves, _follow_gain(stretch, fit, residue))
    _follow_frequency(fit, before.radio, residue)
    place_steps(stretch, fit, model, soft.mean, points)

    samples, doubt = stretch.sample(radio, fit.unit, fit.phase), soft.variance.sum(axis=1)
    fit.paths = kernels.fit_paths(grid, fit, samples, *model, mean, doubt)
    left, *stray = kernels.find_leftovers(
        grid, fit, samples, model.turn, radio.carrier[..., 2], symbols, doubt / grid.slots
    )
    unsure = np.einsum("fmk,fk->fm", fit.gain**2, soft.variance) / grid.slots
    fit.noise = np.maximum(left + unsure * energy * model.level**2, kernels.LEAST_NOISE)
    fit.received, fit.stray, fit.taken = grid.at_slots(samples), Interference(*stray), fit.phase
    fit.branches = equalise(
        grid, samples, fit.stray, fit.paths, fit.gain, fit.noise, soft.prior, soft.doubt
    )
    return fit


def _correct_radio(stretch: Stretch, fit: ChannelFit, residue: Residue, nominal: float) -> None:
    """Its DC, image and clock. The paths hold the delay, so this finds only the drift."""
    radio, slots = fit.radio, stretch.grid.slots
    stretch.filter.add_dc(radio, residue.dc * fit.unit)
    energy = residue.energy * image_overlap(radio) + 1e-30
    image = radio.image + residue.image / energy
    radio.image = image * (squared(image) * energy > _IMAGE_NATS * fit.noise)
    moments = slots * np.array([[1, (slots - 1) / 2, (slots - 1) * (2 * slots - 1) / 6]])
    timing.retime(radio, residue.lateness * radio.amplitude[..., None], moments, nominal, slots)


def _follow_gain(stretch: Stretch, fit: ChannelFit, residue: Residue) -> np.ndarray:
    """Find the steps and the fading anew. Returns the paths' factor, (frames, antennas)."""
    found = envelope.fit_gains(np.maximum(residue.amplitudes, 0))
    total = found.total()
    least = envelope.DEEPEST_FADE * np.sqrt(mean_power(total)) + 1e-9
    least = least.astype(np.float32)[..., None]
    after = np.take_along_axis(total, found.places, axis=-1)
    factors = np.maximum(after, least) / np.maximum(after - found.sizes, least)
    take_steps(fit.radio, found.places, factors)
    middles = (np.arange(total.shape[-1], dtype=np.float32) + 0.5) * envelope.BLOCK - 0.5
    gain = np.maximum(total, least) / fit.radio.gain(middles)
    fit.gain, fit.fade, level = envelope.fading(gain, found.is_moving, stretch.grid.slots)
    return level


def _follow_frequency(fit: ChannelFit, before: FrontEnd, residue: Residue) -> None:
    """Move the straight line of the phase into the radio's carrier, and any ramp that is sure."""
    radio, slots = fit.radio, residue.phase.shape[-1]
    per_symbol, length = 2 * np.pi * radio.period, slots // residue.pieces.shape[-1]
    more, error = fit_ramp((residue.pieces[..., 1:] - residue.pieces[..., :-1]) / length, length)
    # Fading bends the phase about as far as it bends the log of the amplitude.
    error = np.hypot(error, 8 * np.log(fit.fade) / slots**2)
    ramp = before.ramp * per_symbol * radio.period + more
    precision = (error**-2).sum(axis=1, keepdims=True)
    common = (ramp / error**2).sum(axis=1, keepdims=True) / precision
    common *= common**2 * precision > _SURE_RAMP**2
    is_own = np.abs(ramp - common) > _SURE_RAMP * error
    radio.ramp = np.where(is_own, ramp, common) / (per_symbol * radio.period)
    fit.ramp_error = np.where(is_own, error, precision**-0.5)

    # What the carrier had, at the slots' new times, and has no longer.
    since = radio.start - before.start
    lost = replace(radio, frequency=before.ramp * since, ramp=before.ramp - radio.ramp).carrier
    lost[..., 0] = before.radians_after(since)
    fit.phase, slope = kernels.straighten(residue.phase, lost, fit.gain)
    radio.frequency += slope / per_symbol
