"""`decode` of raw IQ against the matched filter that any receiver needs."""

import dataclasses
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

from ...emulation.bursts import Impairments
from ...measurement.error_counts import ErrorCounts
from ...measurement.truth import read_symbols
from ...model.link import Link
from ...model.waveform import Waveform
from ...recordings.recording import Recording
from .. import decode as decoding
from .. import generate as generation
from ..flowgraph import new_flowgraph, run_flowgraph
from .measure import Effort, Ratio, best_rates, timed

ANTENNAS, SAMPLES_PER_SYMBOL, ROLLOFF = 4, 4, 0.35

_SAMPLE_RATE = 1e6
_FILTER_SYMBOLS = 11  # GNU Radio Companion's default length
_ROOM: dict[str, Any] = {
    "echoes": [(-6, [1.5, -2.2, 0.7, 4.0])],
    "interferers": [(3, 0.04)],
    "burst_ramp": 2e-5,
    "iq_gain_db": 1,
    "gain_steps": [(-4, [900, 1300, 1700, 2100], 2400)],
    "late_start": [0, 0, 5000, 5000],
}


def write_recording(
    folder: Path, frames: int = 2000, max_offset: float = 0.02, is_impaired: bool = False
) -> generation.Files:
    """Write the recording that both sides read: 77 kB for each frame, at 6 dB.

    `max_offset` is the frequency offset to search, as a share of the symbol rate. If the recording
    `is_impaired`, every stage of the receiver has work to do in every frame.
    """
    waveform = Waveform(
        samples_per_symbol=SAMPLES_PER_SYMBOL,
        rolloff=ROLLOFF,
        sample_rate=_SAMPLE_RATE,
        max_frequency_offset_hz=max_offset * _SAMPLE_RATE / SAMPLES_PER_SYMBOL,
    )
    link = Link(
        antennas=ANTENNAS,
        snr_db=6,
        channel="constant",
        phase_noise="wrapped-gaussian:1e-4",
        data_symbols=500,
        waveform=waveform,
    )
    impairments = Impairments(
        delay=[0.3, 5.1, 2.6, 9.8],
        frequency_offset=[
            share * max_offset / SAMPLES_PER_SYMBOL for share in (0.9, -0.4, 0.1, -0.8)
        ],
        clock_offset_ppm=20,
    )
    if is_impaired:
        link = link.replace(channel="fading", doppler=2e-4, snr_db=10)
        impairments = dataclasses.replace(impairments, **_ROOM)
    plan = generation.Plan(link, frames, gap=37, impairments=impairments, sample_rate=_SAMPLE_RATE)
    files = generation.Files.named(folder / "benchmark")
    generation.generate(plan, files)
    return files


def decode_recording(files: generation.Files) -> ErrorCounts | None:
    """Do what `decode` does, checksum included, estimating all levels and the phase noise."""
    link = Link.load(files.link)
    job = decoding.Job(Recording(files.meta), link, sent=read_symbols(files.truth, link))
    return decoding.decode(job).counts


def filter_recording(files: generation.Files) -> None:
    """Put each channel through GNU Radio's root-raised-cosine filter, and nothing else."""
    flowgraph = new_flowgraph("matched filter")
    from gnuradio import blocks, gr
    from gnuradio import filter as filters

    size, length = gr.sizeof_gr_complex, _FILTER_SYMBOLS * SAMPLES_PER_SYMBOL
    taps = filters.firdes.root_raised_cosine(1, SAMPLES_PER_SYMBOL, 1, ROLLOFF, length)
    split = blocks.vector_to_streams(size, ANTENNAS)
    flowgraph.connect(blocks.file_source(size * ANTENNAS, str(files.data)), split)
    for antenna in range(ANTENNAS):
        flowgraph.connect((split, antenna), filters.fir_filter_ccf(1, taps), blocks.null_sink(size))
    run_flowgraph(flowgraph)


def against_matched_filter(effort: Effort) -> Iterator[Ratio]:
    """Both sides read the same four-channel file: a flat channel, and then a room."""
    yield _ratio(effort, "decode", "decode, raw IQ, 4 channels", 0.25, is_impaired=False)
    yield _ratio(effort, "decode-room", "the same, every stage in use", 0.1, is_impaired=True)


def _ratio(effort: Effort, key: str, name: str, target: float, is_impaired: bool) -> Ratio:
    results, frames = [], effort.count(2000)
    with tempfile.TemporaryDirectory() as folder:
        files = write_recording(Path(folder), frames, is_impaired=is_impaired)
        samples, sent = files.data.stat().st_size // 8, files.truth.stat().st_size
        ours = timed(samples, lambda: results.append(decode_recording(files)))
        theirs = timed(samples, partial(filter_recording, files))
        rates = best_rates(effort, ours, theirs)
    counts = results[-1]
    return Ratio(
        key,
        name,
        "stock matched filter alone",
        "samples",
        rates[0],
        rates[1],
        target=target,
        check=f"every frame found; SER {counts.ser:.1e}" if counts else "no frame found",
        agrees=counts is not None and counts.symbols == sent and counts.ser < 0.01,
    )
