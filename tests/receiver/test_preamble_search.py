import numpy as np
import pytest
from gnuradio.phasenoise.model.frame_layout import FrameLayout
from gnuradio.phasenoise.receiver.acquisition import false_alarms
from gnuradio.phasenoise.receiver.acquisition.clock_drift import ClockDrift
from gnuradio.phasenoise.receiver.acquisition.excision import Excision
from gnuradio.phasenoise.receiver.acquisition.preamble_search import PreambleSearch, running_max
from gnuradio.phasenoise.support.sample_window import SampleWindow
from receiver.bursts import make_link
from scipy import ndimage, stats


@pytest.mark.parametrize("antennas", [1, 3, 64])
def test_threshold_of_single_tries_is_a_gamma_quantile(antennas):
    exact = stats.gamma(antennas).isf(1e-9)
    assert 0 <= false_alarms.threshold(1e-9, 40, 1, 1, antennas) - exact < 0.13 * (antennas + 1)


def test_threshold_against_simulation():
    shares = np.random.default_rng(0).beta(3, 37, (100_000, 4, 5)).max(axis=2)
    pooled = false_alarms.evidence(shares, 40, 3).sum(axis=1)
    exceeded = np.count_nonzero(pooled > false_alarms.threshold(0.01, 40, 3, 5, 4))
    assert 800 < exceeded < 1000 + 4 * np.sqrt(1000)


@pytest.mark.parametrize(("antennas", "max_offset"), [(1, 0), (1, 1 / 3), (4, 0.02)])
def test_noise_suggests_no_more_preambles_than_stated(antennas, max_offset):
    symbols, rate = 100_000, 2e-3
    link = make_link(antennas, false_alarm_rate=rate)
    search = PreambleSearch(link.waveform, FrameLayout(link), antennas, max_offset, 8, 0)
    window = SampleWindow(antennas)
    window.append(np.random.default_rng(1).normal(size=(4 * symbols, 2 * antennas)).view(complex))
    sightings, _ = search.scan(window, ClockDrift(antennas, 4, 0), 0, int(window.end / search.step))
    # The bound takes correlated tries for independent ones, so it is loose but not idle.
    assert symbols * rate / 200 < len(sightings.start) < symbols * rate


@pytest.mark.parametrize("reach", [0, 1, 2, 7, 8])
def test_running_max(reach):
    values = np.random.default_rng(2).random(50)
    expected = ndimage.maximum_filter1d(values, 2 * reach + 1)[reach : 50 - reach]
    assert np.array_equal(running_max(values, reach), expected)


@pytest.mark.parametrize("is_foreign", [True, False], ids=["tone", "padding"])
def test_a_tone_is_excised_but_the_line_that_padding_leaves_is_not(is_foreign):
    link, time = make_link(1, 400), np.arange(40_000)[:, None]
    payloads = np.random.default_rng(3).integers(4, size=(25, 400))
    payloads[:, 100:] *= is_foreign
    layout = FrameLayout(link)
    signal = layout.symbols(payloads).repeat(4)[: len(time), None] * np.exp(0.1j * time)
    window = SampleWindow(1)
    window.append(signal + is_foreign * 30 * np.exp(0.2j * time))
    Excision(layout, 4, 0.8).advance(window)
    real, imaginary = window.excerpts(np.zeros(1), len(time))[0]
    assert window.is_overwritten
    assert np.mean(np.abs(real + 1j * imaginary - signal[:, 0]) ** 2) < (
        0.1 if is_foreign else 1e-9
    )
