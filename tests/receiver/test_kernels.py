import numpy as np
import pytest
from gnuradio.phasenoise import _kernels
from gnuradio.phasenoise.model import pulse
from gnuradio.phasenoise.support.sample_window import SampleWindow
from receiver.bursts import make_capture, make_link, pulse_at, receive
from scipy import ndimage, special

kernels = _kernels.receiver


def noise(*shape):
    return np.random.default_rng(0).normal(size=(*shape, 2)).view(complex)[..., 0]


def window_of(samples):
    window = SampleWindow(samples.shape[1])
    window.append(samples)
    return window


def test_storing_zeroes_and_counts_what_is_unusable():
    samples = noise(40_001, 3).astype(np.complex64)
    expected, places = samples.copy(), ([0, 8191, 8192, 40_000], [0, 2, 2, 2])
    samples[places], expected[places] = [np.nan, np.inf, 2e12j, np.nan], 0
    window = window_of(samples)
    planes = window.excerpts(np.zeros(3), len(samples))
    assert np.array_equal(planes[:, 0] + 1j * planes[:, 1], expected.T)
    assert window.unusable.tolist() == [1, 0, 3]


def filtered(samples, times, frequency, period):
    """The matched filter, term by term."""
    numbers = np.arange(len(samples))
    taps = pulse.root_raised_cosine((numbers - times[:, None]) / period, 0.5) / np.sqrt(period)
    return taps @ (samples * np.exp(-2j * np.pi * frequency * (numbers - times[0])))


@pytest.mark.parametrize("rolloff", [0.2, 0.25, 0.5, 1.0])
def test_the_pulse_is_gnu_radios(rolloff):
    times = np.arange(-6 * 16, 6 * 16) / 16 + 1 / 32
    assert np.allclose(
        pulse.root_raised_cosine(times, rolloff), pulse_at(times, rolloff), atol=2e-3
    )
    fine = pulse.root_raised_cosine(np.arange(-4000, 4001) / 100, rolloff)
    overall = np.convolve(fine, fine)[8000:] / 100
    assert np.allclose(overall[:400:100], [1, 0, 0, 0], atol=1e-4)
    assert np.allclose(pulse.slopes(rolloff), np.gradient(overall, 0.01)[100:400:100], atol=1e-3)
    assert np.allclose(
        pulse.response(np.arange(60) / 80.01, rolloff),
        np.abs(np.fft.fft(fine))[:60] / 100,
        atol=0.02,
    )


def test_resampling_against_the_direct_sum(simd_target):
    samples, times = noise(2500, 1), -20.3 + 3.7001 * np.arange(700)
    table = pulse.polyphase(0.5, 3.7, 16)
    (result,) = window_of(samples).resample(table, times[0], 3.7001, 700, 0.07, 1 - 2j)
    assert np.abs(result - filtered(samples[:, 0] - (1 - 2j), times, 0.07, 3.7)).max() < 0.02


@pytest.mark.parametrize(("pieces", "side_bins"), [(1, 0), (1, 5), (3, 2)])
def test_correlation_against_the_direct_sum(simd_target, pieces, side_bins):
    samples, pattern, bands = noise(200, 1), noise(23), np.array([-0.2, 0.1])
    samples -= samples.mean()
    table = pulse.polyphase(0.5, 4, 24)
    share, frequency, _ = window_of(samples).correlate(
        table,
        np.array([0]),
        np.array([10.5]),
        patterns=pattern[None],
        count=32,
        samples_per_symbol=4,
        steps=2,
        bands=bands,
        side_bins=side_bins,
        bin_width=0.02,
        segment=1,
        pieces=pieces,
    )[:, 0]
    offsets, edges = 0.02 * np.arange(-side_bins, side_bins + 1), np.arange(pieces) * 23 // pieces
    templates = pattern.conj() * np.exp(-2j * np.pi * offsets[:, None] * np.arange(23))
    for position in range(32):
        times = 10.5 + 2 * position + 4 * np.arange(23)
        symbols = np.array([filtered(samples[:, 0], times, band / 4, 4) for band in bands])[:, None]
        explained = np.abs(np.add.reduceat(symbols * templates, edges, axis=2)) ** 2
        explained = (explained / np.add.reduceat(np.abs(pattern) ** 2, edges)).sum(axis=2)
        shares = explained / (np.abs(symbols) ** 2).sum(axis=2)
        assert share[position] == pytest.approx(shares.max(), abs=2e-3)
        chosen = np.isclose(bands[:, None] + offsets, frequency[position], atol=1e-6)
        assert shares[chosen].max() > shares.max() - 4e-3


def excised(samples, bins, span, size=100):
    """What is left of `samples`, and the kernel's sums."""
    window, notch = window_of(samples[:, None]), np.isin(np.arange(size), bins)
    taper = np.sin(np.pi * np.arange(size) / size)
    sums = window.excise(np.array([0]), np.array([span]), notch[None], taper, 32)
    left, original = (w.excerpts(np.zeros(1), len(samples))[0] for w in (window, window.original()))
    assert np.array_equal(original[0], samples.real.astype(np.float32))
    return left[0] + 1j * left[1], sums[:, 0]


@pytest.mark.parametrize("span", [(0, 437), (120, 333)])
def test_excision_against_least_squares(simd_target, span):
    samples, times = noise(437) + 2, np.arange(100)
    left, (match, energy) = excised(samples, [0, 30], span)
    tones = np.exp(2j * np.pi * times[:, None] * [-0.5, 0, 0.5, 29.5, 30, 30.5] / 100)
    hann, line = np.sin(np.pi * times / 100) ** 2, np.zeros(437, complex)
    for block in range(span[0] - 50, span[1], 50):
        first = np.clip(block, 0, 337)
        taper = np.sqrt(hann) if first == block else np.ones(100)
        gains = np.linalg.lstsq(taper[:, None] * tones, taper * samples[first + times], None)[0]
        inside = np.arange(max(block, span[0]), min(block + 100, span[1]))
        line[inside] += hann[inside - block] * (tones @ gains)[inside - first]
    assert np.allclose(left, samples - line, atol=2e-4)

    steady, line = samples[slice(*span)] - samples[slice(*span)].mean(), line[slice(*span)]
    for sums, other in (match, line), (energy, steady):
        expected = (steady * other.conj()).real[: len(line) // 32 * 32].reshape(-1, 32).sum(axis=1)
        assert np.allclose(sums, expected, atol=2e-3)


@pytest.mark.parametrize("width", [3, 12, 35])
def test_a_notch_is_deep_up_to_the_ends_of_the_stream(simd_target, width):
    tone = np.exp(2j * np.pi * (10.27 + width // 2) / 100 * np.arange(1000))
    assert np.abs(excised(tone, range(10, 10 + width), (0, 1000))[0]).max() < 5e-3


@pytest.mark.parametrize("skew", [0, 1, 9, 300])
def test_pooling_against_a_maximum_filter(simd_target, skew):
    shares = np.random.default_rng(1).uniform(1e-4, 1, (3, 5003)).astype(np.float32)
    shares[0, 10], shares[1, 2000:3000] = 1, 0
    nats = -40 * np.log(np.maximum(1 - shares.astype(float), 1e-4))
    best = ndimage.maximum_filter1d(nats, 2 * skew + 1)
    pooled = np.where(best > 0, best, 2.5).sum(axis=0)
    expected = np.array([pooled, pooled + nats.max(axis=0)])[:, skew : 5003 - skew]
    assert np.allclose(kernels.pool(shares, skew, 40, 2.5), expected, atol=1e-3)


def test_the_evidence_of_a_coherence_against_scipy(simd_target):
    seen, expected = np.meshgrid(np.linspace(0, 1, 21), np.linspace(0, 0.8, 9))
    angle = 31 * np.arctanh(seen * expected)
    nats = 16 * np.log((1 - expected**2) / (1 - (seen * expected) ** 2)) + np.log(special.i0(angle))
    assert np.allclose(kernels.coherence_nats(seen, expected, 16), nats, atol=1e-4)


@pytest.mark.parametrize(
    "change",
    [
        {"spans": [[-1, 8]]},
        {"spans": [[0, 9]]},
        {"spans": [[4, 4]]},
        {"length": 3, "spans": [[0, 3]]},
        {"cleaned": np.zeros((1, 2, 7), np.float32)},
        {"notches": np.ones((1, 3), bool), "taper": np.ones(3)},
        {"part_length": 4},
    ],
)
def test_excision_that_would_reach_outside_is_refused(change):
    arguments = {"planes": np.zeros((1, 2, 8)), "length": 8, "antennas": [0], "spans": [[0, 8]]}
    arguments |= {"notches": np.ones((1, 4), bool), "taper": np.ones(4), "part_length": 16}
    kernels.excise(**(arguments := arguments | {"cleaned": np.zeros((1, 2, 8), np.float32)}))
    with pytest.raises(ValueError):
        kernels.excise(**arguments | change)


@pytest.fixture(scope="module")
def capture():
    return make_capture(make_link(3, 101, max_offset=0.3), [16, 10, 0], frames=3, spread=1e-3)


def test_every_target_receives_alike(simd_target, capture):
    found = receive(capture.link, capture.samples)
    assert np.array_equal(found.indices, capture.payloads)
    assert np.abs(found.start - capture.starts)[:, :2].max() < 0.3
    assert np.abs(found.snr_db - [16, 10, 0]).max() < 2.5


def unaligned(array):
    buffer = np.zeros(array.nbytes + 1, np.uint8)[1:].view(array.dtype).reshape(array.shape)
    buffer[...] = array
    return buffer


@pytest.mark.parametrize("arrange", [unaligned, np.asfortranarray, lambda x: x.repeat(2, 0)[::2]])
def test_memory_layout_does_not_matter(capture, arrange):
    assert np.array_equal(receive(capture.link, arrange(capture.samples)).indices, capture.payloads)


@pytest.mark.parametrize("count", [0, 1, 17])
@pytest.mark.parametrize("value", [0, 1e-30, 1e30, np.nan, np.inf])
def test_kernels_survive_any_values(simd_target, value, count):
    planes, table = np.full((1, 2, count), value, np.float32), pulse.polyphase(0.5, 4, 4)
    assert kernels.resample(planes, count, table, [0], [-9.5], [4], [0.1], [0], count).shape == (
        1,
        count,
    )
    matches = kernels.correlate(
        planes, count, table, [0], [-9.5], np.full((1, 9), value), 16, 4, 2, [0.1], 3, 0.01, 2, 2
    )
    assert matches.shape == (3, 1, 16)

    samples, each = np.full((2, 3, count), value, np.complex64), np.full((2, 3), value)
    if count:
        fitted, *_ = kernels.fit(
            samples, np.ones((2, count)), np.ones(3), each, each, np.full((2, 3), 99)
        )
        assert fitted.shape[:2] == (2, 3)


@pytest.mark.parametrize(
    "change",
    [
        {"length": 9},
        {"antennas": [1]},
        {"starts": [np.nan]},
        {"starts": [1e30]},
        {"periods": [0]},
        {"count": -1},
        {"table": np.ones((2, 5))},
        {"dc": []},
    ],
)
def test_arguments_that_would_reach_outside_are_refused(change):
    arguments = {"planes": np.zeros((1, 2, 8)), "length": 8, "table": np.ones((2, 16)), "count": 4}
    arguments |= {"antennas": [0], "starts": [0], "periods": [1], "frequencies": [0], "dc": [0]}
    kernels.resample(**arguments)
    with pytest.raises(ValueError):
        kernels.resample(**arguments | change)


def test_resampling_undoes_imbalance_steps_and_a_ramp(simd_target):
    clean, times, start = noise(2600, 1)[:, 0], 20.3 + 4 * np.arange(600), 20.3
    since = np.arange(len(clean)) - start
    ramped = clean * np.exp(1j * np.pi * 3e-6 * since**2)
    stepped = ramped * np.where(since >= 1000, 0.5, 1) * np.where(since >= 2100.5, 3, 1)
    image, table = 0.1 - 0.05j, pulse.polyphase(0.5, 4, 16)
    recorded = (stepped + image * stepped.conj()) / (1 - abs(image) ** 2)
    distortions = [image], [[(2100.5, 3), (1000, 0.5)]], [3e-6]
    (result,) = window_of(recorded[:, None]).resample(table, start, 4, 600, 0.01, 0, distortions)
    assert np.abs(result - filtered(clean, times, 0.01, 4)).max() < 0.02
