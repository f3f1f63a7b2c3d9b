"""Decoding a recording: its symbols go to files, and what was learnt into a summary."""

import functools
import logging
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any, BinaryIO

import numpy as np

from .. import detection
from ..detection.registry import DETECTORS, resolve
from ..emulation.bursts import checked_payload
from ..measurement import advice, link_estimation, misreading, truth
from ..measurement.energy_per_bit import ebn0_db, received_ebn0_db
from ..measurement.error_counts import ErrorCounts
from ..measurement.evm import Evm, evm_of_frames
from ..measurement.expected_errors import unexplained_errors
from ..measurement.frame_log import FrameLog
from ..measurement.measures import Measures, Meter
from ..measurement.sample_rate import at_stated_rate
from ..model import framing
from ..model.frame_layout import FrameLayout, waveform_of
from ..model.link import FIELDS, Link
from ..receiver.equalisation.sounding import Sounding
from ..receiver.findings import Finding
from ..receiver.playback import receive
from ..receiver.receiver import ESTIMABLE, Receiver
from ..receiver.results import Frames, Loss
from ..recordings.recording import Recording, gap_notes
from ..support import checks
from ..support.errors import InputError
from .flowgraph import new_flowgraph, run_flowgraph

_EXCERPT_SLOTS = 4000
# Results so poor that other ways to read the recording are tried. A working link is better.
_POOR_SER = 0.05
_POOR_SNR = 4  # of all antennas together: 6 dB, where QPSK has about that SER


@dataclass(frozen=True)
class Job:
    """What to decode and where the results go.

    Attributes:
        known: the fields that the link states. Levels and phase noise not among them are estimated.
        sent: the true indices, if they are known.
        output: takes a byte per data symbol.
        llrs: takes a little-endian float32 per bit.
        on_progress: is told how many samples have been read.
        sounds: also measure the spectrum and the impulse responses.
        asked: "gmi", if that is to be measured against `sent`.
    """

    recording: Recording
    link: Link
    known: Collection[str] = ()
    detector: str = "auto"
    sent: np.ndarray | None = None
    output: BinaryIO | None = None
    llrs: BinaryIO | None = None
    on_progress: Callable[[int], object] | None = None
    sounds: bool = False
    asked: tuple[str, ...] = ()

    @property
    def is_soft(self) -> bool:
        """Whether LLRs are needed."""
        return self.llrs is not None or "gmi" in self.asked

    def write(self, indices: np.ndarray, llrs: np.ndarray | None = None) -> None:
        """Append decisions to the files."""
        if self.output:
            self.output.write(indices.tobytes())
        if self.llrs and llrs is not None:
            self.llrs.write(llrs.astype("<f4", copy=False).tobytes())


@dataclass
class Summary:
    """The outcome of a job.

    Attributes:
        link: as it was used; at one sample per symbol, with the estimates filled in.
        estimated: the link's fields that were estimated.
        measures: None without truth.
        evm: of the `excerpt`, against the truth or else the decisions.
        unusable: how many samples of each antenna were NaN or infinite.
        frames: None at one sample per symbol.
        gaps: samples before which the recording says that others are missing.
        excerpt: the first samples that most antennas heard, (frames, slots, antennas); their
            symbols, (frames, slots); and which slots hold data, (slots,).
    """

    link: Link
    detector: str
    estimated: list[str]
    symbols: int = 0
    measures: Measures | None = None
    evm: Evm | None = None
    ebn0_db: float | None = None
    unusable: list[int] = field(default_factory=list)
    frames: FrameLog | None = None
    losses: list[Loss] = field(default_factory=list)
    gaps: list[int] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    findings: Sequence[Finding] = ()
    sounding: Sounding | None = None
    excerpt: tuple[np.ndarray, np.ndarray, np.ndarray] | None = None

    @property
    def counts(self) -> ErrorCounts | None:
        """None without truth."""
        return self.measures.counts if self.measures else None

    def show(
        self, samples: np.ndarray, decided: np.ndarray, sent: np.ndarray, is_data: np.ndarray
    ) -> None:
        """Take the excerpt, and its EVM against the `sent` symbols."""
        self.excerpt = samples, decided, is_data
        self.evm = evm_of_frames(samples, decided, sent, is_data)


def decode(job: Job) -> Summary:
    """Run `job`: through the burst receiver if its link has a waveform, else as a flowgraph."""
    job.recording.require_antennas(job.link.antennas)
    summary = _decode_symbols(job) if job.link.waveform is None else _decode_bursts(job)
    summary.notes[:0] = job.recording.notes
    return summary


def _decode_bursts(job: Job) -> Summary:
    recording, known = job.recording, [name for name in ESTIMABLE if name in job.known]
    link, rate_notes = at_stated_rate(recording, job.link, known)
    receiver = Receiver(
        link,
        sample_rate=recording.sample_rate,
        detector=job.detector,
        soft=job.is_soft,
        known=known,
    )
    stated = {*known, "snr_db", *(["gains"] if "snr_db" in known else [])}
    summary = Summary(link, receiver.detector, [name for name in ESTIMABLE if name not in stated])
    summary.frames = log = FrameLog(receiver.sample_rate, waveform_of(link).samples_per_symbol)
    meter, matcher = Meter(link.replace(continuous=False), job.asked), None
    if job.sent is not None:
        matcher = truth.FrameMatcher(checked_payload(link, job.sent, "the truth"), len(link.points))

    suspects = functools.partial(misreading.of_bursts, recording, link, job.sent, known)

    def results() -> Iterator[Frames | Loss]:
        with misreading.explained(recording, suspects):
            yield from receive(recording, receiver, job.on_progress)

    most_heard = 0
    for result in results():
        if isinstance(result, Loss):
            summary.losses.append(result)
            continue
        job.write(result.indices, result.llrs)
        summary.symbols += result.indices.size
        sent = matcher.match(result.indices) if matcher else None
        if sent is not None:
            meter.add(sent, result.indices, result.llrs)
        log.add(result, None if sent is None else (sent != result.indices).sum(axis=1))
        heard = np.isfinite(result.snr_db).sum(axis=1)
        if heard.max() > most_heard:
            most_heard, begin = heard.max(), int(heard.argmax())
            first = slice(begin, begin + max(_EXCERPT_SLOTS // result.samples.shape[1], 1))
            layout = FrameLayout(link)
            decided = layout.symbols(result.indices[first])
            true = decided if sent is None else layout.symbols(sent[first])
            summary.show(result.samples[first].copy(), decided, true, layout.known == 0)

    summary.losses.sort(key=lambda loss: loss.start)
    summary.measures = meter.measures if matcher else None
    levels = [antenna["snr_db"] for antenna in log.antennas()]
    summary.ebn0_db = received_ebn0_db(link, levels)
    summary.unusable = receiver.unusable.tolist()
    summary.gaps = recording.gaps_at(receiver.sample_rate)
    summary.findings = receiver.findings
    summary.sounding = receiver.sounding() if job.sounds else None
    causes = suspects(good_frame=None if _went_badly(summary, log, levels) else log.first_start)
    if summary.counts and not (causes or summary.findings):
        causes = unexplained_errors(link, summary.counts, log.snr, log.spread)
    found = {finding.cause for finding in summary.findings}
    late = [
        m for finding in summary.findings if finding.cause == "late-start" for m in finding.antennas
    ]
    summary.notes = [
        *rate_notes,
        *causes,
        *advice.on_unaligned(receiver),
        *advice.on_padding(link, summary.findings, summary.excerpt),
        *advice.on_preamble_scale(link, summary.findings, log.count),
        *gap_notes(summary.gaps, "frames that lay wholly in a gap are not listed as lost"),
        *log.notes(
            link.noise_rms**2 if "noise_power" in known and "gain-step" not in found else None,
            [*receiver.unaligned, *late],
        ),
    ]
    if receiver.sample_rate is None and waveform_of(link).max_frequency_offset_hz:
        summary.notes.append(
            "the sample rate is unknown, so offsets up to a third of the symbol rate were "
            "searched; --sample-rate gives it"
        )
    return summary


def _went_badly(summary: Summary, log: FrameLog, levels: list[Any]) -> bool:
    unexplained = [loss for loss in summary.losses if loss.cause not in ("start", "end")]
    return (
        None in levels
        or sum(10 ** (level / 10) for level in levels) < _POOR_SNR
        or len(unexplained) - len(summary.gaps) >= log.count
        or bool(summary.counts and summary.counts.ser > _POOR_SER)
    )


@contextmanager
def _detector_warnings() -> Iterator[list[str]]:
    """Collects what the detectors log, so that a script that reads the notes sees it too."""
    messages: list[str] = []

    class Collector(logging.Handler):
        def emit(self, record: logging.LogRecord) -> None:
            messages.append(record.getMessage())

    log, collector = logging.getLogger(detection.__name__), Collector(logging.WARNING)
    log.addHandler(collector)
    try:
        yield messages
    finally:
        log.removeHandler(collector)


def _decode_symbols(job: Job) -> Summary:
    flowgraph = new_flowgraph("decode")
    from ..blocks._base import vector
    from ..blocks._callback_sink import CallbackSink
    from ..blocks.deframer import deframer
    from ..blocks.detector import detector
    from ..blocks.recording_source import recording_source

    recording, total = job.recording, framing.data_before(job.link, job.recording.length)
    if not total:
        raise InputError(f"{recording.name} holds a pilot and no data symbol")
    suspects = functools.partial(misreading.of_symbols, recording, job.link, job.sent)
    with misreading.explained(recording, suspects):
        sent = None if job.sent is None else truth.covering(job.sent, total, job.link)
        is_blind = checks.choice("detector", job.detector, DETECTORS) == "blind"
        known = FIELDS if is_blind else job.known  # it finds its own levels
        link, estimated = link_estimation.complete(job.link, known, recording)
    name = resolve(link, job.detector, soft=job.is_soft)
    summary, meter = Summary(link, name, estimated), Meter(link, job.asked)
    opening = np.zeros(min(total, _EXCERPT_SLOTS), dtype=np.uint8)

    def take(indices: np.ndarray, llrs: np.ndarray | None = None) -> None:
        job.write(indices, llrs)
        if sent is not None:
            meter.add(truth.stretch(sent, summary.symbols, len(indices)), indices, llrs)
        room = opening[summary.symbols :][: len(indices)]
        room[:] = indices[: len(room)]
        summary.symbols += len(indices)

    def report_progress() -> None:
        if job.on_progress:
            job.on_progress(framing.wire_position_of(link, summary.symbols))

    types = [np.uint8, *([vector(np.float32, link.bits_per_symbol)] if job.is_soft else [])]
    source, split, sink = recording_source(recording), deframer(link), CallbackSink(types, take)
    decide = detector(link, name, soft=job.is_soft)
    flowgraph.connect(source, split)
    for port in range(2):
        flowgraph.connect((split, port), (decide, port))
    for port in range(len(types)):
        flowgraph.connect((decide, port), (sink, port))
    with _detector_warnings() as warnings:
        run_flowgraph(flowgraph, report_progress)

    summary.measures = None if sent is None else meter.measures
    summary.ebn0_db = None if is_blind else ebn0_db(link)
    summary.unusable = source.unusable_samples()
    true = opening if sent is None else truth.stretch(sent, 0, len(opening))
    summary.show(*_symbol_rate_excerpt(link, recording, opening, true))
    summary.gaps = recording.gaps
    summary.notes = suspects(went_badly=not summary.counts or summary.counts.ser > _POOR_SER)
    summary.notes += warnings
    if is_blind:
        summary.notes.append("blind uses none of the link's levels, laws or frequencies")
    if sent is not None and len(sent) > total:
        summary.notes.append(f"the truth has {len(sent):,} symbols; the first {total:,} were used")
    if rest := recording.length % link.frame_length:
        summary.notes.append(
            f"the last frame has only {rest:,} of its {link.frame_length:,} samples"
        )
    summary.notes += gap_notes(summary.gaps, "without a preamble, later frames may be out of step")
    return summary


def _symbol_rate_excerpt(
    link: Link, recording: Recording, indices: np.ndarray, sent: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    available = framing.wire_position_of(link, len(indices) - 1) + 1
    slots = min(link.frame_length, available)
    count = available // slots * slots
    decided, true = (
        framing.frame(link, values[: framing.data_before(link, count)], 0, count).reshape(-1, slots)
        for values in (indices, sent)
    )
    with np.errstate(invalid="ignore"):
        samples = recording.read(count) / link.noise_rms
    return (
        samples.reshape(-1, slots, link.antennas),
        decided,
        true,
        np.arange(slots) > 0,
    )
