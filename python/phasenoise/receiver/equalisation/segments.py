"""Equalising whole frames, a segment at a time.

The echoes are taken to hold still for a segment only. Each later one opens with the last decisions
of the one before, which stand in for a preamble.
"""

import itertools
from dataclasses import dataclass
from typing import Self

import numpy as np

from ...model.frame_layout import FrameLayout
from ...model.link import Link
from ...model.waveform import Waveform
from ...support.sample_window import SampleWindow
from ..alignment import Alignment, ByFrame
from ..matched_filter import MatchedFilter
from . import echoes
from .channel_fit import ChannelFit
from .decisions import SoftSymbols
from .departures import Departures, departures_of
from .front_end import FrontEnd
from .turbo import Segment, TurboEqualiser

SEGMENT = 900  # slots at most; fitting the echoes anew in each costs 0.03 dB
_LEAD = 128  # slots, that a segment takes over
_TAIL = 32  # slots at a segment's end that the next decides again, with both neighbours known
_LONGEST_LEAD = 512  # of a preamble; the rest of it counts as pilots


@dataclass
class Equalised(ByFrame):
    """Whole frames. Arrays have the shape (frames, antennas, slots) unless said."""

    alignment: Alignment
    samples: np.ndarray
    """The branches, without `wander`."""
    snr: np.ndarray
    output: np.ndarray
    total: np.ndarray
    """(frames, slots) as in `Branches`, like `output`."""
    wander: np.ndarray
    """Radians of phase noise."""
    symbols: np.ndarray
    """(frames, slots) decisions."""
    spread: np.ndarray
    """(frames, antennas) rad^2 per symbol, of `wander`."""
    misfit: np.ndarray
    """(frames,) as in `SoftSymbols`."""
    coupling: np.ndarray
    """(frames,) as in `Branches`."""
    main_delay: np.ndarray
    """(frames, antennas) the delay of the strongest path, in symbols."""
    departures: Departures

    @classmethod
    def blank(cls, at: Alignment, slots: int) -> Self:
        """For the frames of `at`, with zeros to add the segments to."""
        each, at = at.start.shape, at[:]
        at.frequency[...] = at.amplitude[...] = at.noise[...] = 0
        return cls(
            alignment=at,
            samples=np.zeros((*each, slots), np.complex64),
            snr=np.zeros((*each, slots), np.float32),
            output=np.zeros((len(at), slots), np.complex64),
            total=np.zeros((len(at), slots), np.float32),
            wander=np.zeros((*each, slots), np.float32),
            symbols=np.zeros((len(at), slots), np.complex64),
            spread=np.zeros(each),
            misfit=np.zeros(len(at)),
            coupling=np.zeros(len(at)),
            main_delay=np.zeros(each),
            departures=Departures.none(each),
        )


class SegmentedEqualiser:
    """Takes the `TurboEqualiser` along frames of any length."""

    def __init__(
        self, link: Link, layout: FrameLayout, waveform: Waveform, matched: MatchedFilter
    ) -> None:
        self._layout, self._rolloff = layout, waveform.rolloff
        self._turbo = TurboEqualiser(link, matched, waveform.samples_per_symbol)
        count = -(-layout.slots // SEGMENT)
        self._edges = (np.arange(count + 1) * layout.slots // count).tolist()

    def run(self, window: SampleWindow, at: Alignment, is_jammed: np.ndarray) -> Equalised:
        """Equalise the frames whose preambles gave `at`. See `Segment`."""
        layout, whole = self._layout, Equalised.blank(at, self._layout.slots)
        radio, first, departures = FrontEnd.plain(at), 0, []
        lead = np.tile(layout.preamble[: min(_LONGEST_LEAD, self._edges[1])], (len(at), 1))
        for begin, end in itertools.pairwise(self._edges):
            known = layout.known[first : end + _TAIL]
            fit, soft = self._turbo.run(Segment(window, radio, lead, known, is_jammed))
            departures.append(self._add(whole, fit, soft, slice(begin, end), first))
            last = fit.radio.start + (layout.slots - first) * fit.radio.period
            lead = soft.mean[:, end - _LEAD - first : end - first]
            radio, first = fit.radio.moved_on(end - _LEAD - first), end - _LEAD
        at, whole.departures = whole.alignment, Departures.of_segments(departures)
        at.period, at.dc = (last - at.start) / layout.slots, radio.dc
        at.start += whole.main_delay * at.period
        return whole

    def _add(
        self, whole: Equalised, fit: ChannelFit, soft: SoftSymbols, slots: slice, first: int
    ) -> Departures:
        """Take the frames' `slots` from a segment that begins at slot `first`."""
        own, radio = slice(slots.start - first, slots.stop - first), fit.radio
        wander, spread = fit.wander()
        if first:
            wander += (whole.wander[..., slots.start - 1] - wander[..., own.start - 1])[..., None]
        for name in ("samples", "snr", "output", "total"):
            getattr(whole, name)[..., slots] = getattr(fit.branches, name)[..., own]
        whole.wander[..., slots], whole.symbols[:, slots] = wander[..., own], soft.hard[:, own]

        energy = echoes.energy_of(fit.paths, self._rolloff)
        echo = echoes.strongest_echo(fit.paths, self._rolloff)
        departures = departures_of(fit, echo, energy)
        departures.step_slot += first
        if not first:
            whole.main_delay = np.where(np.isnan(departures.echo_db), echo.peak, echo.main)
            whole.alignment.start = radio.start.copy()

        share, at = (slots.stop - slots.start) / self._layout.slots, whole.alignment
        whole.spread += share * spread
        whole.coupling += share * fit.branches.coupling
        whole.misfit += share * soft.misfit
        at.amplitude += share * np.sqrt(energy) * fit.unit
        at.noise += share * fit.noise * fit.unit**2
        at.frequency += share * radio.moved_on((own.start + own.stop) // 2).frequency
        return departures
