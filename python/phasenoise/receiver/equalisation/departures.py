"""How far each frame departs from a flat, steady channel, in the units that users are told.

A departure counts if chance would all but never suggest it, and it is large enough to be more than
the error of a real transmitter's pulse or of this receiver's own.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from ...support.numerics import squared
from ..alignment import ByFrame
from . import echoes
from .channel_fit import ChannelFit
from .opening import image_overlap

_SURE_NATS = 25.0
_STEP_NATS = 60.0  # more than for the others, as a single frame's step is reported
_IMAGE_NATS = 16.0  # less than for the others, as there is only one place to look
_FAINTEST = 10 ** (-33 / 10)  # of the signal's power
_LEAST_FADE_DB, _LEAST_STEP_DB = 1.5, 0.5
# Echoes mix a stretch's ends with the unknown symbols beyond, which can pass for such a step.
_END_SLOTS, _END_STEP_DB = 24, 3
_SURE_RAMP = 7  # standard errors
_LEAST_SAG = 0.2  # radians in the middle of a stretch
_BESIDE_INTERFERENCE = 0.02  # of the signal's power, that the paths may owe to a strong interferer
_BESIDE_ECHOES = 0.06  # of their power, that an unsettled fit may leave in one band
_BURSTY = 10  # times the noise, that the spectrum of a short burst of white noise may reach
_LASTING = 1 / 3  # of a long frame's segments
_DC_BINS, _LEFT_OF_DC = 2, 0.1  # a tone as near to 0 Hz and as weak is left of the radio's own DC


@dataclass
class Departures(ByFrame):
    """Arrays of shape (frames, antennas), NaN where there is no such departure."""

    echo_db: np.ndarray
    """The strongest, against the main path."""
    echo_delay: np.ndarray
    """Symbols."""
    interference_db: np.ndarray
    """Against the signal."""
    interference_frequency: np.ndarray
    """Cycles per sample, in the recording."""
    fading_db: np.ndarray
    """From the highest gain to the lowest."""
    ramp: np.ndarray
    """Cycles per symbol^2."""
    step_db: np.ndarray
    """The largest."""
    step_slot: np.ndarray
    """Its place in the frame."""
    image_db: np.ndarray
    """Against the signal."""

    @classmethod
    def none(cls, shape: tuple[int, ...]) -> Self:
        """No departure at all."""
        return cls(*np.full((len(cls.__dataclass_fields__), *shape), np.nan))

    def any(self) -> np.ndarray:
        """(frames,) bool."""
        return np.asarray(~np.isnan(list(vars(self).values())).all(axis=(0, 2)))

    @classmethod
    def of_segments(cls, segments: Sequence[Self]) -> Self:
        """A step counts in any segment of a frame, and the rest only if it lasts."""
        if len(segments) == 1:
            return segments[0]
        whole = {}
        for name in vars(segments[0]):
            values = np.array([getattr(segment, name) for segment in segments])
            is_there = ~np.isnan(values)
            first = np.take_along_axis(values, is_there.argmax(axis=0)[None], axis=0)[0]
            lasts = name.startswith("step") | (is_there.mean(axis=0) >= _LASTING)
            whole[name] = np.where(lasts, first, np.nan)
        return cls(**whole)


def departures_of(fit: ChannelFit, echo: echoes.Echo, energy: np.ndarray) -> Departures:
    """Of a fit whose paths have `echo` and `energy`."""
    radio, slots = fit.radio, fit.gain.shape[-1]
    nats = slots * energy / fit.noise  # of something as strong as the signal

    def counted(power: np.ndarray, least_nats: float = _SURE_NATS) -> np.ndarray:
        return np.where((power * nats > least_nats) & (power > _FAINTEST), 1, np.nan)

    def decibels(power: np.ndarray) -> np.ndarray:
        return 10 * np.log10(power + 1e-30)

    stray = fit.stray.power / (energy + 1e-30)
    has_echo = counted(
        np.where(echo.share > _BESIDE_INTERFERENCE * stray.clip(max=1), echo.share, 0)
    )
    carrier = radio.frequency + radio.ramp * radio.period * slots / 2
    stray_frequency = carrier + fit.stray.frequency / radio.period
    is_dc = np.abs(stray_frequency * radio.period) * slots < _DC_BINS
    is_dc &= stray < _LEFT_OF_DC
    is_slight = (stray < _BESIDE_ECHOES * echo.share) | (fit.stray.depth < _BURSTY)
    is_left_over = fit.stray.is_band & is_slight
    has_stray = counted(np.where(is_dc | is_left_over, 0, stray), 2 * _SURE_NATS)
    fading = decibels(fit.fade**2)
    places = radio.step_slots / slots
    steps = np.log(radio.step_gain)
    is_sure = steps**2 * places * (1 - places) * nats[..., None] > _STEP_NATS
    steps *= is_sure * 20 / np.log(10)
    is_at_end = np.minimum(places, 1 - places) * slots < _END_SLOTS
    steps[is_at_end & (np.abs(steps) < _END_STEP_DB) & (has_echo == 1)[..., None]] = 0
    largest = np.abs(steps).argmax(axis=-1)[..., None]
    step, place = (np.take_along_axis(x, largest, -1)[..., 0] for x in (steps, places))
    has_step = np.where(np.abs(step) > _LEAST_STEP_DB, 1, np.nan)
    ramp = 2 * np.pi * radio.ramp * radio.period**2
    has_ramp = np.abs(ramp) > np.maximum(_SURE_RAMP * fit.ramp_error, 8 * _LEAST_SAG / slots**2)
    image = squared(radio.image)
    return Departures(
        echo_db=decibels(echo.level) * has_echo,
        echo_delay=echo.delay * has_echo,
        interference_db=decibels(stray) * has_stray,
        interference_frequency=stray_frequency * has_stray,
        fading_db=np.where(fading > _LEAST_FADE_DB, fading, np.nan)
        * counted(fit.gain.var(axis=-1)),
        ramp=np.where(has_ramp, ramp / (2 * np.pi), np.nan),
        step_db=step * has_step,
        step_slot=place * slots * has_step,
        image_db=decibels(image) * counted(image * image_overlap(radio), _IMAGE_NATS),
    )
