"""Max and Min Output Buffer, and how much waits between a setter and a slow reader."""

import math

import numpy as np
import pytest
from flowgraphs import Valve, run, sink, source, through, until
from gnuradio import blocks, gr
from gnuradio import phasenoise as pn
from gnuradio.phasenoise.blocks import _pacing
from gnuradio.phasenoise.blocks import names as block_names

LINK = pn.Link(antennas=1, data_symbols=40, channel="constant", waveform=pn.Waveform())
ONE_SECOND = 32_000  # items behind the usual Throttle


def make(name, folder):
    if name == "recording_source":
        np.ones(10**6, np.complex64).tofile(folder / "a.cf32")
        return pn.recording_source(folder / "a.cf32")
    if name == "oscillator":
        return pn.oscillator(pn.FreeRunning(1), 1e6)
    if name == "ser_probe":
        return pn.ser_probe(LINK, period=5000)
    if name == "carrier_tracker":
        return pn.carrier_tracker("qpsk")
    return getattr(pn, name)(LINK)


def buffer_size(block):
    """Of output 0, which has been read to its end: an empty buffer counts as holding one item."""
    return round(1 / _pacing.fullness(block.detail())[1][0])


def wire_up(flowgraph, block, outer=None):
    """Gives `block`, or the `outer` that holds it, 100 zeros per input and a sink per output."""
    outer = outer or block
    for port, kind in enumerate(block.in_sig()):
        zeros, head = blocks.null_source(kind.itemsize), blocks.head(kind.itemsize, 100)
        flowgraph.connect(zeros, head, (outer, port))
    for port, kind in enumerate(block.out_sig()):
        flowgraph.connect((outer, port), blocks.null_sink(kind.itemsize))


@pytest.mark.parametrize("name", block_names())
@pytest.mark.parametrize(("bound", "items"), [("max", 4096), ("min", 400_000)])
def test_every_block_heeds_the_bounds_on_its_output_buffer(tmp_path, name, bound, items):
    flowgraph, block = gr.top_block(), make(name, tmp_path)
    getattr(block, f"set_{bound}_output_buffer")(items)
    wire_up(flowgraph, block)
    for _ in range(2):
        if name == "symbol_source":
            block.finish()
        run(flowgraph)
        assert block.error is None
        assert buffer_size(block) == pytest.approx(items, rel=0.03)


@pytest.mark.parametrize("name", ["channel", "detector"])
def test_a_bound_on_a_hierarchical_block_around_ours(tmp_path, name):
    block, size = make(name, tmp_path), 1 if name == "detector" else 8
    count = len(list(block.in_sig()))
    outer = gr.hier_block2("outer", gr.io_signature(count, count, 8), gr.io_signature(1, 1, size))
    for port in range(count):
        outer.connect((outer, port), blocks.copy(8), (block, port))
    outer.connect(block, outer)
    outer.set_max_output_buffer(4096)
    flowgraph = gr.top_block()
    wire_up(flowgraph, block, outer)
    run(flowgraph)
    assert buffer_size(block) == pytest.approx(4096, rel=0.03)


def test_buffers_are_large_on_both_sides_in_every_run():
    flowgraph, block, ones = gr.top_block(), pn.channel(LINK), source(np.ones(9, np.complex64))
    flowgraph.connect(ones, block, blocks.null_sink(8))
    for _ in range(2):
        run(flowgraph)
        assert min(buffer_size(ones), buffer_size(block)) > 100_000


@pytest.mark.parametrize(("name", "stock"), [("ml", 1), ("smoothing", 0)])
def test_less_than_a_second_waits_in_a_whole_link_before_a_throttle(monkeypatch, name, stock):
    monkeypatch.setattr(_pacing, "_PATIENCE", math.inf)  # a busy machine may hold the throttle up
    flowgraph, symbols, throttle = gr.top_block(), pn.symbol_source(LINK), blocks.throttle(1, 32e3)
    deframer, detector = pn.deframer(LINK), pn.detector(LINK, name)
    flowgraph.connect(
        symbols, pn.framer(LINK), pn.channel(LINK), *[blocks.copy(8)] * stock, deframer
    )
    flowgraph.connect(deframer, detector, throttle)
    flowgraph.connect((deframer, 1), (detector, 1))
    flowgraph.connect(throttle, blocks.null_sink(1))
    waiting = []

    def has_run():
        waiting.append(symbols.nitems_written(0) - throttle.nitems_read(0))
        return throttle.nitems_read(0) > 16_000

    flowgraph.start()
    until(has_run)
    flowgraph.stop()
    flowgraph.wait()
    assert max(waiting) < ONE_SECOND


@pytest.mark.parametrize("name", ["smoothing", "oscillator"])
def test_a_block_does_not_run_ahead_of_a_reader_that_pauses(monkeypatch, tmp_path, name):
    monkeypatch.setattr(_pacing, "_PATIENCE", math.inf)
    block = pn.detector(LINK, name) if name == "smoothing" else make(name, tmp_path)
    (kind,) = block.out_sig()
    flowgraph, valve, zeros = gr.top_block(), Valve(kind, 1000), blocks.null_source(8)
    for port in range(len(list(block.in_sig()))):
        flowgraph.connect(zeros, (block, port))
    throttle = blocks.throttle(kind.itemsize, 1e9)
    flowgraph.brake = throttle
    throttle.set_block_alias(f"brake for {name}")
    flowgraph.connect(block, valve, throttle, blocks.null_sink(kind.itemsize))
    flowgraph.start()
    until(lambda: valve.passed == 1000)
    seen = block.nitems_written(0)
    until(lambda: block.nitems_written(0) > seen + 3)
    flowgraph.stop()
    flowgraph.wait()
    assert block.nitems_read(0) < ONE_SECOND / 2


@pytest.mark.parametrize("is_throttled", [False, True])
def test_a_fast_reader_gets_whole_batches(is_throttled):
    flowgraph, block, sizes = gr.top_block(), pn.oscillator(pn.FreeRunning(0), 1e6), []
    work = block.work
    block.work = lambda inputs, outputs: sizes.append(len(inputs[0])) or work(inputs, outputs)
    flowgraph.connect(
        blocks.null_source(8),
        block,
        *[blocks.throttle(8, 1e12)] * is_throttled,
        blocks.null_sink(8),
    )
    flowgraph.start()
    until(lambda: sum(size > 60_000 for size in sizes) > 5)
    flowgraph.stop()
    flowgraph.wait()
    assert (sizes[0] <= 2048) == is_throttled


def test_a_reader_that_needs_much_at_once_gets_it(monkeypatch):
    monkeypatch.setattr(_pacing, "_PATIENCE", 0.02)
    flowgraph, out = gr.top_block(), sink(np.uint8, 2**15)
    symbols = pn.symbol_source(LINK, 1, 2**17)
    flowgraph.connect(symbols, blocks.stream_to_vector(1, 2**15), blocks.throttle(2**15, 1e9), out)
    run(flowgraph)
    (expected,) = through(pn.symbol_source(LINK, 1, 2**17), [], [(np.uint8, 1)])
    assert np.array_equal(out.data(), expected)


def test_a_small_max_output_buffer_holds_before_another_of_our_blocks(monkeypatch):
    monkeypatch.setattr(_pacing, "_PATIENCE", math.inf)
    flowgraph, channel, valve = gr.top_block(), pn.channel(LINK), Valve(np.complex64, 0)
    last = pn.oscillator(pn.FreeRunning(0), 1e6)
    channel.set_max_output_buffer(4096)
    flowgraph.connect(blocks.null_source(8), channel, last, valve, blocks.null_sink(8))
    flowgraph.start()
    until(lambda: last.nitems_written(0) == 2**17 - 1)
    seen = channel.nitems_written(0)
    until(lambda: channel.nitems_written(0) > seen + 3)
    flowgraph.stop()
    flowgraph.wait()
    assert channel.nitems_written(0) - last.nitems_read(0) < 4200


def test_a_block_takes_all_that_waits_in_one_call():
    block, sizes = pn.oscillator(pn.FreeRunning(0), 1e6), []
    work = block.work
    block.work = lambda inputs, outputs: sizes.append(len(inputs[0])) or work(inputs, outputs)
    through(block, [np.ones(1000, np.complex64)], [(np.complex64, 1)])
    assert sizes == [1000]  # and not 512, 256 and so on
