"""The warning for samples at another level than the link's."""

import re

import numpy as np
import pytest
from gnuradio import phasenoise as pn
from gnuradio.phasenoise.detection import scale, scale_watch
from gnuradio.phasenoise.detection.registry import make_detector
from gnuradio.phasenoise.detection.scale import contradiction
from random_links import any_link

LINK = pn.Link(data_symbols=20, phase_noise=pn.WrappedGaussian(0.01))
QAM = LINK.replace(channel="constant", constellation="16qam", snr_db=20)


def sizes_db(message):
    found = re.findall(r"([\d.]+) dB (weaker|stronger)", message)
    return [float(size) * (1 if way == "stronger" else -1) for size, way in found]


def streams(link, frames, gain=1):
    pilots, data, _ = pn.emulate(link, frames)
    return np.repeat(pilots * gain, link.data_symbols, 0), data.reshape(-1, link.antennas) * gain


@pytest.mark.parametrize(
    "name", ["auto", "ml", "feedback", "genie", "tracking", "linear", "high-snr"]
)
def test_every_detector_that_depends_on_scale_warns(name, caplog):
    pilots, data, truth = pn.emulate(LINK, 200)
    pn.detect(LINK, pilots / 100, data / 100, name, truth=truth)
    expected = [] if name in ("linear", "high-snr") else [[pytest.approx(-40, abs=0.5)]]
    assert [sizes_db(message) for message in caplog.messages] == expected


@pytest.mark.parametrize(
    ("link", "frames", "decibels"),
    [
        (QAM, 3, -3),
        (QAM.replace(constellation="256qam", snr_db=35), 20, 0.3),
        (QAM.replace(channel="fading"), 300, -3),
        (LINK.replace(snr_db=-15, antennas=64, noise_power=1e-12), 100, 2),
        (LINK.replace(channel="constant", snr_db=0, data_symbols=2000), 1, -3),
        (LINK.replace(antennas=1, data_symbols=2000, snr_db=30), 1, -10),
        (QAM.replace(channel="fading", continuous=True), 500, 6),
        (LINK.replace(continuous=True, snr_db=30), 100, -10),
    ],
    ids=lambda value: str(value)[:50],
)
def test_it_says_by_how_much(link, frames, decibels, caplog):
    pilots, data, _ = pn.emulate(link, frames)
    gain = 10 ** (decibels / 20)
    pn.llrs(link, pilots * gain, data * gain, "ml")
    (message,) = caplog.messages
    assert sizes_db(message) == [pytest.approx(decibels, abs=min(0.7, abs(decibels) / 5))]
    assert float(re.search(r"samples by ([^,]+),", message)[1]) == pytest.approx(1 / gain, rel=0.1)


@pytest.mark.parametrize("link", [LINK, QAM, LINK.replace(continuous=True)], ids=str)
def test_it_names_the_antennas_if_only_some_are_off(link):
    pilots, data, _ = pn.emulate(link, 500)
    gains = np.array([1, 10, 1, 0.1])
    message = contradiction(link, pilots * gains, data[:50] * gains)
    assert re.findall(r"antenna (\d)", message) == ["1", "3"]
    assert sizes_db(message) == pytest.approx([20, -20], abs=1)


def test_a_change_part_of_the_way_through_is_found(caplog, monkeypatch):
    monkeypatch.setattr(scale_watch, "_PERIOD", 1000)
    pilots, data, _ = pn.emulate(QAM, 200)
    pilots[100:] *= 2
    data[100:] *= 2
    pn.detect(QAM, pilots, data, "ml")
    detector = make_detector(QAM, "ml")
    detector.push(np.repeat(pilots, 20, axis=0), data.reshape(-1, 4))
    assert [sizes_db(message) for message in caplog.messages] == [[pytest.approx(6, abs=0.2)]] * 2


@pytest.mark.parametrize("name", ["ml", "smoothing"])
@pytest.mark.parametrize("piece", [1, 7, 333])
def test_a_stream_cut_anywhere_warns_once_and_only_if_it_is_off(name, piece, caplog, monkeypatch):
    monkeypatch.setattr(scale_watch, "_PERIOD", 150)
    for gain in (1, 0.5):
        detector = make_detector(QAM, name)
        pilots, data = streams(QAM, 20, gain)
        for start in range(0, len(data), piece):
            detector.push(pilots[start : start + piece], data[start : start + piece])
        assert len(caplog.messages) == (gain != 1)
    assert sizes_db(caplog.text) == [pytest.approx(-6, abs=0.5)]


def test_after_a_retune_old_samples_pass_and_lasting_ones_do_not(caplog, monkeypatch):
    monkeypatch.setattr(scale_watch, "_PERIOD", 1000)
    detector, stronger = make_detector(QAM, "ml"), QAM.replace(snr_db=30)
    detector.push(*streams(QAM, 10, gain=2))
    caplog.clear()
    detector.retune(stronger)
    detector.push(*streams(QAM, 40))  # still in the buffers
    detector.push(*streams(stronger, 100))
    assert not caplog.messages
    detector.push(*streams(QAM, 200))
    assert len(caplog.messages) == 1


def test_a_block_warns(caplog):
    from gnuradio import blocks, gr

    flowgraph, detector = gr.top_block(), pn.detector(QAM, "tracking")
    for port, stream in enumerate(streams(QAM, 50, gain=0.1)):
        flowgraph.connect(blocks.vector_source_c(stream.ravel(), False, 4), (detector, port))
    flowgraph.connect(detector, blocks.null_sink(1))
    flowgraph.run()
    assert sizes_db(caplog.text) == [pytest.approx(-20, abs=0.5)]


def test_no_false_alarm_on_any_link():
    random = np.random.default_rng(0)
    for seed in range(120):
        link = any_link(random, antennas=(1, 2, 40), slots=(1, 7, 200), fourier=False)
        link = link.replace(continuous=seed % 3 == 0, phase_noise="wrapped-gaussian:0.1")
        frames = int(random.choice([1, 3, 1000 // link.data_symbols]))
        pilots, data, _ = pn.emulate(link, frames, seed)
        for samples in (pilots, data) if seed % 2 else ():
            samples[random.random(samples.shape) < 0.3] = random.choice([0, np.nan, np.inf])
        assert contradiction(link, pilots, data) is None, link


def test_chance_on_a_large_array_spares_the_measures(monkeypatch):
    monkeypatch.setattr(scale, "_measures", None)
    link = pn.Link(antennas=1024, data_symbols=1)
    for seed in range(8):  # in a third of them, some antenna is 3.5 standard errors out
        assert contradiction(link, *pn.emulate(link, 64, seed)[:2]) is None


def test_pilots_that_chance_explains_do_not_excuse_the_data():
    link = pn.Link(antennas=256, data_symbols=1, channel="constant", snr_db=20)
    pilots, data, _ = pn.emulate(link, 64)
    standard_error = np.sqrt(201 / 64)
    pilots[:, 7] *= np.sqrt((101 + 4.2 * standard_error) / np.mean(abs(pilots[:, 7]) ** 2))
    assert contradiction(link, pilots, data) is None
    data[..., 7] *= 1.2
    assert "antenna 7 " in contradiction(link, pilots, data)


def test_no_alarm_for_what_does_no_harm():
    pilots, data, truth = pn.emulate(QAM, 1000)
    assert contradiction(QAM, pilots * 0, data * np.nan) is None
    assert contradiction(QAM, pilots * 1.03, data * 1.03) is None
    corners = abs(QAM.points[truth.symbols]) > 1.2
    assert contradiction(QAM, pilots, data[corners][:, None]) is None
    unplugged = np.array([1, 1, 1, 1e3])
    assert not contradiction(QAM.replace(gains=[1, 1, 1, 0]), pilots * unplugged, data * unplugged)
    lasting = LINK.replace(continuous=True)
    free_of_noise = pn.emulate(lasting.replace(snr_db=90, noise_power=1e-8), 100)
    assert contradiction(lasting, *free_of_noise[:2]) is None
