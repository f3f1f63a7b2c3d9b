"""The spectrum and the impulse responses of one frame, for people to look at."""

from typing import NamedTuple

import numpy as np
from scipy import fft

from ...model.frame_layout import FrameLayout, waveform_of
from ...model.link import Link
from ...support.numerics import squared
from ...support.sample_window import UNFILTERED, SampleWindow
from ..acquisition.excision import was_excised
from ..alignment import Alignment
from ..matched_filter import MatchedFilter
from . import echoes
from .front_end import FrontEnd
from .grid import GUARD
from .segments import SEGMENT
from .turbo import Segment, TurboEqualiser

_RESOLUTION = 64  # bins in the symbol rate


class Sounding(NamedTuple):
    """Arrays by antenna have the antennas first."""

    frequency: np.ndarray
    """(bins,) cycles per sample, rising."""
    density: np.ndarray
    """(antennas, bins) the samples' power in a cycle per sample."""
    delays: np.ndarray
    """(delays,) symbols after the path that the preamble was found on."""
    response: np.ndarray
    """(antennas, delays) complex, through the pulse and its matched filter; of unit energy."""


class Sounder:
    """Keeps the samples of the one frame of `at`, so that they are measured only if asked for."""

    def __init__(
        self, link: Link, layout: FrameLayout, window: SampleWindow, at: Alignment
    ) -> None:
        self._link, self._layout, self._at = link, layout, at[:]
        self._period, self._slots = (
            waveform_of(link).samples_per_symbol,
            min(layout.slots, SEGMENT),
        )
        first = np.floor(at.start[0] - GUARD * self._period)
        self._at.start -= first
        self._is_jammed = was_excised(window, at.start, self._slots * at.period)
        count = round((self._slots + 2 * GUARD) * self._period)
        self._samples = window.original().resample(UNFILTERED, first, 1, count)

    def measure(self) -> Sounding:
        """Of the frame and the symbols around it."""
        waveform, window = waveform_of(self._link), SampleWindow(len(self._samples))
        window.append(self._samples.T)
        known, lead = self._layout.known[: self._slots], self._layout.preamble[None, : self._slots]
        turbo = TurboEqualiser(self._link, MatchedFilter(waveform), self._period)
        fit, _ = turbo.run(Segment(window, FrontEnd.plain(self._at), lead, known, self._is_jammed))
        paths = fit.paths[0]
        paths /= np.sqrt(echoes.energy_of(paths, waveform.rolloff).clip(1e-30))[:, None]

        taper = np.hanning(round(_RESOLUTION * self._period))
        blocks = np.lib.stride_tricks.sliding_window_view(self._samples, len(taper), axis=1)
        density = squared(fft.fft(blocks[:, :: len(taper) // 2] * taper)).mean(axis=1)
        return Sounding(
            fft.fftshift(fft.fftfreq(len(taper))),
            fft.fftshift(density, axes=1) / (taper**2).sum(),
            echoes.DELAYS,
            echoes.profile(paths, waveform.rolloff),
        )
