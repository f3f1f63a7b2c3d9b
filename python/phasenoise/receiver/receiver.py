"""The streaming receiver for oversampled bursts."""

import functools
from collections.abc import Collection

import numpy as np
from numpy.typing import ArrayLike

from ..model.frame_layout import FrameLayout, waveform_of
from ..model.link import Link
from ..model.waveform import Waveform
from ..support import checks
from ..support.errors import InputError
from ..support.sample_window import SampleWindow
from .acquisition.clock_drift import ClockDrift
from .acquisition.excision import Excision, was_excised
from .acquisition.frame_finder import Candidates, FrameFinder
from .acquisition.preamble_lock import PreambleLock
from .acquisition.preamble_search import PreambleSearch
from .demodulation.burst_detector import BurstDetector
from .equalisation.equaliser import REACH, Equaliser
from .equalisation.flattening import Equalisation
from .equalisation.sounding import Sounder, Sounding
from .findings import Finding, FindingLog
from .matched_filter import MatchedFilter
from .radio_alignment.aligner import RadioAligner, delay_limit
from .radio_alignment.delay_search import Scales
from .radio_alignment.lone_preambles import LonePreambles
from .results import Frames, Loss, RadioDelay
from .synchronisation.carrier_recovery import spreads_of
from .synchronisation.synchroniser import Synchronised, Synchroniser
from .synchronisation.timing import MAX_DRIFT
from .validation import frame_validation
from .validation.dropouts import has_dropout
from .validation.unframed_signal import UnframedSignal
from .validation.validator import Outcome, Validator

ESTIMABLE = ("snr_db", "gains", "noise_power", "phase_noise")
MAX_FRAME_SAMPLES = 2**26  # of all antennas together
DEFAULT_OFFSET = 1 / 3  # cycles per symbol
DEFAULT_SKEW = 4  # symbols

_BATCH_SAMPLES = 2**21  # of all antennas together; enough to hide Python's cost per call
_LEAST_DEFAULT_BATCH = 4096  # samples, so that large arrays too search a preamble's length at once
_GUARD_SYMBOLS = 4  # beyond a frame's ends, that its pulses spill into
_MOSTLY = 0.5  # of a batch's frames; if more were notched, a flat channel is not worth a full try
_DRIFT_SHARE = 1 / 8  # of the samples that may be held, by which antennas may drift apart


def _max_offset(waveform: Waveform, sample_rate: float | None) -> float:
    """In cycles per symbol."""
    hertz = waveform.max_frequency_offset_hz
    if hertz is None or (hertz and sample_rate is None):
        return DEFAULT_OFFSET
    symbol_rate = (sample_rate or 1) / waveform.samples_per_symbol
    if hertz > symbol_rate / 2:
        allowed = f"at most half the symbol rate, {symbol_rate / 2:g} Hz"
        raise checks.refuse("max_frequency_offset_hz", hertz, allowed)
    return hertz / symbol_rate


def _max_skew(waveform: Waveform, slots: int) -> float:
    """In samples."""
    most, skew = slots * waveform.samples_per_symbol / 4, waveform.max_skew_samples
    if skew is None:
        return min(DEFAULT_SKEW * waveform.samples_per_symbol, most)
    if skew > most:
        raise checks.refuse("max_skew_samples", skew, f"at most a quarter of a frame, {most:g}")
    return skew


class Receiver:
    """Finds, synchronises and decodes frames in a stream of samples, in bounded memory.

    Each antenna may have its own gain, DC, delay, frequency offset and sample clock, and any of the
    impairments that `findings` names. Radios may start up to `max_delay` samples apart, and drop
    samples. The results do not depend on how the stream is cut into calls.

    Args:
        link: with a `waveform`.
        sample_rate: in Hz, if the waveform states none. Without any, the search covers a third of
            the symbol rate on each side.
        detector: as for `detect`, but not "genie" or "blind". "auto" smooths each frame under its
            own estimates.
        soft: also give LLRs.
        known: which of the link's snr_db, gains, noise_power and phase_noise to rely on. The
            others are estimated for each frame.
        batch: the most samples to collect before working on them. More is faster, but later.

    Example:
        >>> from gnuradio import phasenoise as pn
        >>> link = pn.Link(phase_noise="von-mises:1e4", data_symbols=100, waveform=pn.Waveform())
        >>> receiver = Receiver(link)
        >>> results = [r for x, _ in pn.capture.emulate(link, 3) for r in receiver.process(x)]
        >>> [result.indices.shape for result in results + receiver.finish()]
        [(3, 100)]
    """

    def __init__(
        self,
        link: Link,
        *,
        sample_rate: float | None = None,
        detector: str = "auto",
        soft: bool = False,
        known: Collection[str] = (),
        batch: int | None = None,
    ) -> None:
        waveform = waveform_of(link)
        self._link, self._layout = link, FrameLayout(link)
        self._period = waveform.samples_per_symbol
        frame_samples = self._layout.slots * self._period
        if frame_samples * link.antennas > MAX_FRAME_SAMPLES:
            raise InputError(
                f"a frame is {frame_samples * link.antennas:,.0f} samples over all "
                f"antennas; the receiver holds at most {MAX_FRAME_SAMPLES:,}"
            )
        if isinstance(known, str) or not set(known) <= set(ESTIMABLE):
            raise checks.refuse("known", known, f"a list of some of {', '.join(ESTIMABLE)}")
        if sample_rate is not None:
            sample_rate = checks.real("sample_rate", sample_rate, 1e-3, 1e13)
        self.sample_rate = sample_rate or waveform.sample_rate
        most = MAX_FRAME_SAMPLES // link.antennas
        default = max(_BATCH_SAMPLES // link.antennas, _LEAST_DEFAULT_BATCH)
        self.batch = default if batch is None else checks.integer("batch", batch, 64, most)

        self._noise_power = link.noise_rms**2 if "noise_power" in known else None
        self.max_delay = delay_limit(self.sample_rate, link.antennas)
        """How many samples apart radios may start."""
        self._drift = ClockDrift(link.antennas, self._period, most * _DRIFT_SHARE)
        self._build_stages(spreads_of(link) if "phase_noise" in known else None)
        make = functools.partial(
            BurstDetector, link, self._layout, detector, checks.flag("soft", soft)
        )
        # The levels that a link states are not those behind the equaliser.
        self._detector, self._equalised_detector = make(known), make({"phase_noise"} & {*known})
        self._log = FindingLog(link.antennas, self._period, self.sample_rate)
        self._sounder: Sounder | None = None
        self._sounded = 0  # antennas
        self.detector = self._detector.name

    def _build_stages(self, spreads: np.ndarray | None) -> None:
        link, layout, waveform = self._link, self._layout, waveform_of(self._link)
        offset, skew = _max_offset(waveform, self.sample_rate), _max_skew(waveform, layout.slots)
        spread = 0 if spreads is None else float(np.median(spreads))
        matched = MatchedFilter(waveform)
        search = PreambleSearch(waveform, layout, link.antennas, offset, skew, spread)
        lock = PreambleLock(link, layout, search, matched)
        self._guard = 2 * skew + _GUARD_SYMBOLS * self._period
        slack = self._guard + matched.reach + MAX_DRIFT * (layout.slots * self._period)
        self._finder = FrameFinder(layout, search, lock, self._drift, slack)
        self._excision = Excision(layout, self._period, (1 + waveform.rolloff) / 2 + offset)
        self._equaliser = Equaliser(link, layout, matched)
        self._behind = self._guard + max(REACH * self._period + matched.reach, self._excision.reach)
        self._synchroniser = Synchroniser(link, layout, search, lock, matched, spreads)
        self._unframed = UnframedSignal(
            link.antennas, len(layout.preamble), self._period, self._guard
        )
        self._validator = Validator(layout, self._unframed)
        scales = Scales(self._period, layout.slots * self._period, skew, self.max_delay)
        alone = functools.cache(lambda: LonePreambles(waveform, layout, offset, spread))
        self._radios = RadioAligner(
            layout, scales, self.batch, matched, alone, self._drift, self._finder, self._validator
        )
        self._timeline = self._radios.timeline

    @property
    def position(self) -> int:
        """How many samples have come in."""
        return self._timeline.input.end

    @property
    def unusable(self) -> np.ndarray:
        """(antennas,) how many samples were NaN, infinite or above 1e12, and taken as zero."""
        return self._timeline.input.unusable.copy()

    @property
    def delays(self) -> tuple[RadioDelay, ...]:
        """Each time that a radio was found out of step and put right, up to the latest 1024."""
        return self._radios.delays

    @property
    def unaligned(self) -> tuple[int, ...]:
        """The antennas that heard frames, but none within `max_delay` of the others' same one."""
        return self._radios.unaligned

    @property
    def findings(self) -> tuple[Finding, ...]:
        """The impairments that were found so far. A clean stream has none."""
        return self._log.findings(self._radios.delays)

    def sounding(self) -> Sounding | None:
        """The spectrum and impulse responses in the first frame that most antennas heard."""
        return self._sounder.measure() if self._sounder else None

    def process(self, samples: ArrayLike) -> list[Frames | Loss]:
        """Take the next samples, shape (samples, antennas), and return what is complete."""
        if self._timeline.is_finished:
            raise InputError("this receiver's stream has been finished; make a new one")
        samples = np.asarray(samples)
        if samples.shape[1:] != (self._link.antennas,) or samples.dtype.kind not in "iufc":
            allowed = f"numbers of shape (samples, {self._link.antennas})"
            raise InputError(f"samples must be {allowed}, not {samples.dtype} of {samples.shape}")
        results = []
        while len(samples):
            room = self._radios.room
            self._timeline.append(samples[:room])
            samples = samples[room:]
            results += self._work()
        return results

    def mark_gap(self, antennas: Collection[int] | None = None) -> None:
        """Note that samples are missing here, as after an overflow, on `antennas` or on all.

        A frame across the gap is decoded from the antennas that have all of it, or else lost.
        """
        count = self._link.antennas
        numbers = range(count) if antennas is None else antennas
        if checked := {checks.integer("each of antennas", m, 0, count - 1) for m in numbers}:
            self._radios.mark_gap(np.array(sorted(checked)))

    def finish(self) -> list[Frames | Loss]:
        """End the stream, and return everything that was held back."""
        self._timeline.is_finished = True
        return self._work()

    def _work(self) -> list[Frames | Loss]:
        """The results of all batches that are complete."""
        if self._radios.room <= 0 or self._timeline.is_finished:
            self._excision.advance(self._timeline.input)
        return [
            self._timeline.in_own_numbers(result) if isinstance(result, Loss) else result
            for window in self._radios.batches()
            for result in self._advance(window)
        ]

    def _advance(self, window: SampleWindow) -> list[Frames | Loss]:
        """Take the new samples through the stages."""
        results, is_sketch = list[Frames | Loss](), False
        candidates, levels = self._finder.advance(window, self._radios.is_last)
        self._unframed.add(levels)
        if len(candidates.arrived):
            candidates = self._radios.without_cut_antennas(candidates)
            is_sketch = (
                self._equaliser.is_needed or self._is_excised(window, candidates).mean() > _MOSTLY
            )
            synchronise = self._synchroniser.sketch if is_sketch else self._synchroniser.synchronise
            candidates, frames = self._radios.in_step(
                window, candidates, synchronise(window, candidates)
            )
        if len(candidates.arrived):
            equalised = self._equalise(window, candidates, frames, is_sketch)
            outcome = self._validator.judge(candidates, frames, equalised, window.end)
            results += outcome.losses
            if outcome.kept:
                results.append(self._demodulate(window, frames, equalised[outcome.kept], outcome))
            self._finder.drop(outcome.settled)
        return results + self._retire(window.end)

    def _is_excised(self, window: SampleWindow, candidates: Candidates) -> np.ndarray:
        at = candidates.arrived
        return was_excised(window, at.start, at.period * self._layout.slots)

    def _equalise(
        self, window: SampleWindow, candidates: Candidates, frames: Synchronised, is_sketch: bool
    ) -> Equalisation:
        """The notches served to find and align the frames. Decoding does better without them."""
        at, original = candidates.arrived, window.original()
        is_excised = self._is_excised(window, candidates)

        def synchronise(rows: np.ndarray) -> None:
            if len(rows):
                again = Candidates(at[rows], candidates.centres[rows], candidates.pending)
                frames.replace(rows, self._synchroniser.synchronise(original, again))

        if is_sketch:
            equalised = self._equaliser.replace(original, at, frames, is_excised, synchronise)
        else:
            synchronise(np.flatnonzero(is_excised))
            equalised = self._equaliser.improve(original, at, frames, is_excised)
        equalised.is_cut_off |= has_dropout(original, at, self._layout)
        return equalised

    def _retire(self, end: int) -> list[Loss]:
        """Let go of the samples before the next frame, and report any signal left in them."""
        start = self._finder.next_start
        if self._radios.is_last:
            return self._unframed.settle(start, end)
        if self._radios.is_in_doubt:
            return []
        behind = self._behind + np.abs(self._drift.at(end + self.batch)).max()
        self._radios.release(start - self._finder.reach - behind)
        self._validator.release(start - behind)
        return self._unframed.settle(start)

    def _demodulate(
        self, window: SampleWindow, frames: Synchronised, equalised: Equalisation, outcome: Outcome
    ) -> Frames:
        kept, heard = outcome.kept, outcome.heard
        at, spread = frames.alignment[kept], frames.spread[kept]
        blank = np.where(heard, 1, np.nan)
        is_flat = not equalised.is_equalised.any()
        noise = self._noise_power if is_flat and self._noise_power is not None else at.noise
        samples = frames.samples if len(kept) == len(frames.samples) else frames.samples[kept]
        samples.view(np.float32)[...] *= (blank / np.sqrt(noise)).astype(np.float32)[..., None]
        samples = samples.transpose(0, 2, 1)
        start = at.start * blank
        self._drift.observe(start, start + self._layout.slots * at.period, at.snr)
        self._log.add(equalised.departures, heard)
        best = int(heard.sum(axis=1).argmax())
        if self._sounder is None or heard[best].sum() > self._sounded:
            self._sounder = Sounder(self._link, self._layout, window, at[[best]])
            self._sounded = heard[best].sum()
        if is_flat:
            decisions = self._detector.decide(samples, at.snr, spread)
        else:
            snr, reliability = equalised.snr, equalised.reliability
            decisions = self._equalised_detector.decide(samples, snr, spread, reliability)
        return Frames(
            indices=decisions.indices,
            llrs=decisions.llrs,
            samples=samples,
            start=start - self._timeline.delays,
            snr_db=10 * np.log10(at.snr * blank),
            noise_power=at.noise,
            frequency_offset=at.frequency * blank,
            clock_offset_ppm=(at.period / self._period - 1) * 1e6 * blank,
            clipped=frame_validation.clipped(window, at, self._layout.slots),
            spread=spread,
        )
