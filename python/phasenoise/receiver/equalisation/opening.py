"""A first fit of a stretch, of which only the first symbols, the *lead*, are known.

The echoes, the phase and the noise come from the lead. Interference, imbalance and the gain's
movement come from the statistics of the whole stretch, which is valid if its data look random.
"""

from typing import NamedTuple

import numpy as np

from ..._kernels import equalisation as kernels
from ...support.numerics import squared
from . import echoes, envelope
from .branches import equalise
from .channel_fit import ChannelFit
from .front_end import FrontEnd
from .gain_steps import take_steps
from .grid import Grid, block_means, grid_of
from .interference import Interference
from .stretch import Stretch

_APART = 6  # blocks, over which the power of narrow noise has changed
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

    # Data that repeat have lines too, so interference may have to stand out in the preamble.
    preamble = 0 if approach.trusts_data else int((stretch.known != 0).argmin()) or count
    expected = _expected_power(stretch, radio, lead)

    def separate() -> tuple[np.ndarray, Interference, np.ndarray]:
        """The samples, their interference, and the logs of their amplitude with and without it."""
        samples = stretch.sample(radio, unit)
        powers, *stray = kernels.separate(grid, samples, is_jammed, count, preamble)
        # The scatter of logs is the same at every level.
        readings = np.log(powers / expected[:, :, None] + kernels.LEAST_NOISE) / 2
        return samples, Interference(*stray), readings

    radio.step_gain[...] = 1
    samples, stray, readings = separate()
    if approach.is_random:
        # A tone steps with the signal and shows it better; noise in a band hides it.
        levels = envelope.fit_levels(
            _steadier(readings), count, envelope.MOST_STEPS, approach.fades
        )
        is_kept = np.abs(levels.sizes) > approach.least_step_db * np.log(10) / 20
        take_steps(radio, levels.places, np.exp(levels.sizes * is_kept))
        image = _image(stretch, radio, samples) * is_circular
        ramp = _ramp_of(grid, stray) * (radio.ramp == 0)
        radio.image += image
        radio.ramp += ramp / radio.period**2
        # The lead's frequency stays, as that was measured on the signal itself.
        radio.frequency -= ramp * (count / 2) / radio.period
        if is_kept.any() or image.any() or ramp.any():
            del samples, stray  # so that their memory is used again
            samples, stray, readings = separate()
    levels = envelope.fit_levels(readings[:, :, 1], count, 0, approach.fades)
    gain, fade, _ = envelope.fading(np.exp(levels.smooth), levels.is_moving, grid.slots)

    short = grid_of(count, grid.rolloff)
    paths, noise, phase, reach, spread = kernels.fit_lead(
        grid, short, samples, stray, gain, radio.noise / unit**2, short.padded(lead)
    )
    return ChannelFit(
        radio=radio,
        unit=unit,
        paths=paths,
        gain=gain,
        fade=fade,
        phase=phase,
        reach=reach,
        spread=spread,
        ramp_error=np.full(unit.shape, np.inf),
        noise=noise,
        lead_noise=noise * unit**2,
        received=grid.at_slots(samples),
        stray=stray,
        taken=np.zeros_like(phase),
        branches=equalise(
            grid, samples, stray, paths, gain, noise, lead, np.ones(len(lead)), phase
        ),
    )


def _expected_power(stretch: Stretch, radio: FrontEnd, lead: np.ndarray) -> np.ndarray:
    """By block, on a steady channel: known symbols need not have the power of data."""
    grid, lead = stretch.grid, lead[:1] if (lead == lead[0]).all() else lead
    known = stretch.known[None].repeat(len(lead), axis=0)
    known[:, : lead.shape[1]] = lead
    pulses = grid.shape(grid.padded(known), echoes.DIRECT[None, None].repeat(len(lead), axis=0))
    power = squared(pulses[..., 2 * grid.body.start : 2 * grid.body.stop])
    signal = block_means(power, 2 * envelope.BLOCK) / (1 - grid.rolloff / 4)
    signal += block_means((known == 0).astype(np.float32), envelope.BLOCK)[:, None]
    share = (radio.snr / (1 + radio.snr)).astype(np.float32)
    return 1 + share[..., None] * (signal - 1) + 1e-3


def _steadier(readings: np.ndarray) -> np.ndarray:
    """Of each antenna's two series, the one that changes less over a few blocks."""
    apart = np.abs(readings[..., _APART:] - readings[..., :-_APART]).sum(axis=-1)
    return np.where(apart[..., 1:] <= apart[..., :1], readings[:, :, 1], readings[:, :, 0])


def image_overlap(radio: FrontEnd) -> np.ndarray:
    """The share of the mirror image that falls into the band."""
    return np.maximum(1 - 2 * np.abs(radio.frequency * radio.period), _LEAST_OVERLAP)


def _image(stretch: Stretch, radio: FrontEnd, samples: np.ndarray) -> np.ndarray:
    """What would make the data slots circular, where they clearly are not."""
    moments = kernels.fourth_moments(stretch.grid, samples, radio.carrier, stretch.known == 0)
    square, power, fourth = (
        moments[..., 0].astype(complex),
        moments[..., 1].real,
        moments[..., 2].real,
    )
    is_clear = squared(square) * stretch.grid.slots > _IMPROPER_NATS * fourth
    return is_clear * square / (2 * image_overlap(radio) * power + 1e-30)


def _ramp_of(grid: Grid, stray: Interference) -> np.ndarray:
    """Cycles per symbol^2 of a strong tone that sweeps, as it does if the oscillator ramps."""
    ramp, is_strong = np.zeros(stray.power.shape), (stray.power > _STRONG) & (stray.depth > 1)
    if is_strong.any():
        tone, lag = stray.at_slots[is_strong], grid.slots // 3
        beats, share = kernels.strongest_tone(grid, tone[:, lag:] * tone[:, :-lag].conj())
        is_sweep = (share > _STEADY_BEAT**2) & (np.abs(beats) * (grid.slots - lag) > 1 / 4)
        ramp[is_strong] = beats / lag * is_sweep
    return ramp
