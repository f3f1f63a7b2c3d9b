import numpy as np
import pytest
from gnuradio.phasenoise._kernels import equalisation as kernels
from gnuradio.phasenoise.model.pulse import raised_cosine
from gnuradio.phasenoise.receiver.equalisation import echoes, envelope, interference, phase_track
from gnuradio.phasenoise.receiver.equalisation.branches import combined, equalise
from gnuradio.phasenoise.receiver.equalisation.grid import GUARD, Grid, turned
from gnuradio.phasenoise.receiver.equalisation.interference import Interference

ROLLOFF = 0.35


def noise(*shape, seed=0):
    return np.random.default_rng(seed).normal(0, 0.5**0.5, (*shape, 2)).view(complex)[..., 0]


def qpsk(count):
    return np.random.default_rng(1).choice([1, 1j, -1, -1j], (1, count))


def paths_of(*antennas):
    paths = np.zeros((1, len(antennas), len(echoes.DELAYS)), np.complex64)
    for row, sizes in zip(paths[0], antennas, strict=True):
        row[np.searchsorted(echoes.DELAYS, list(sizes))] = list(sizes.values())
    return paths


def pulses(grid, delay):
    """(halves, slots) what each symbol gives on a path."""
    return raised_cosine(grid.time[:, None].astype(float) - np.arange(grid.slots) - delay, ROLLOFF)


def channel_matrix(grid, sizes):
    return sum(size * pulses(grid, delay) for delay, size in sizes.items())


@pytest.mark.parametrize("slots", [1, 100, 190, 250, 380, 440, 500, 564, 800, 890, 1000, 1100])
def test_spectra_of_each_length_are_numpys(simd_target, slots):
    grid = Grid(slots, ROLLOFF)
    halves, window = noise(2, len(grid.time)), np.ones(len(grid.time))
    expected = np.abs(np.fft.fft(halves)) ** 2 / (2 * len(window))
    assert np.allclose(interference.density(grid, halves, window, 1), expected, 1e-4, 1e-5)
    three = sum(np.roll(expected, shift, axis=1) for shift in (-1, 0, 1)) / 3
    assert np.allclose(interference.density(grid, halves, window, 3), three, 1e-4, 1e-5)


@pytest.mark.parametrize("slots", [3, 190, 565])
def test_shaping_and_turning_against_direct_sums(simd_target, slots):
    grid, sizes = Grid(slots, ROLLOFF), {-18: 0.2, 0: 1, 2.25: -0.5j, 18: 0.1}
    symbols, ramp = qpsk(slots), np.linspace(0.5, 30, slots)[None, None]
    expected = channel_matrix(grid, sizes) @ symbols[0]
    assert np.allclose(grid.shape(grid.padded(symbols), paths_of(sizes)), expected, atol=2e-4)
    samples, by_half = noise(1, 1, len(expected)), np.interp(grid.time, range(slots), ramp[0, 0])
    residual = grid.residual(samples, grid.padded(symbols), paths_of(sizes), ramp)
    assert np.allclose(residual, samples - by_half * expected, atol=6e-3)
    assert np.allclose(grid.turned(samples, ramp), samples * np.exp(1j * by_half), atol=3e-5)
    assert np.allclose(turned(symbols, ramp[0]), symbols * np.exp(1j * ramp[0]), atol=1e-5)
    energy = np.sum(np.abs(channel_matrix(grid, sizes)[:, 0]) ** 2) / 2 / (1 - ROLLOFF / 4)
    assert echoes.energy_of(paths_of(sizes), ROLLOFF) == pytest.approx(energy, rel=0.03)


@pytest.mark.parametrize("tone", [0, 3])
def test_paths_against_least_squares(simd_target, tone):
    grid, sizes = Grid(200, ROLLOFF), {-4: 0.3j, 0: 1, 2.25: -0.5}
    symbols, start = qpsk(200), paths_of(sizes) * 0.9
    columns = np.column_stack([pulses(grid, delay) @ symbols[0] for delay in sizes])
    clean = columns @ list(sizes.values()) + 0.01 * noise(len(columns))
    jammed = clean + tone * np.exp(0.4j * np.pi * grid.time) * grid.inner_taper
    colour = np.where(np.abs(grid.frequency - 0.2) < 0.02 * tone, 1e6, 1)
    model, gain = grid.shape(grid.padded(symbols), start), np.ones((1, 1, 200))
    ((paths,),) = echoes.fit_paths(
        grid, jammed[None, None], start, model, gain, symbols, [0], [[0.01]], colour[None, None]
    )
    assert echoes.DELAYS[np.flatnonzero(paths)].tolist() == list(sizes)
    assert np.allclose(paths[paths != 0], np.linalg.lstsq(columns, clean, rcond=None)[0], atol=3e-3)


def test_the_strongest_echo_is_told_from_the_main_path(simd_target):
    paths = paths_of({1: 1, 1.75: 0.5j}, {-3: 0.25, 2: -1}, {0.5: 2})
    echo = echoes.strongest_echo(paths, ROLLOFF)
    assert np.allclose(echo.level, [0.25, 0.0625, 0], atol=1e-4)
    assert np.allclose(echo.delay[0, :2], [0.75, -5]) and np.allclose(echo.main, [1, 2, 0.5])
    assert np.allclose(echo.share[0, 1:], [0.0625 / 1.0625, 0], atol=2e-3)


@pytest.mark.parametrize("doubt", [1, 0.1])
def test_the_equaliser_is_the_linear_mmse_one(simd_target, doubt):
    grid, powers = Grid(150, ROLLOFF), np.array([0.1, 0.3])
    antennas = {0: 1, 1.5: 0.5j}, {-2.25: 0.4, 0: -0.8}
    prior = qpsk(150) * (1 - doubt)
    matrices = [channel_matrix(grid, sizes) for sizes in antennas]
    filtered = raised_cosine((grid.time[:, None] - grid.time).astype(float), ROLLOFF)
    white = 0.3 * noise(2, len(filtered)) * grid.taper
    samples = np.array([h @ qpsk(150)[0] for h in matrices]) + white @ filtered

    inverse = np.linalg.inv(filtered + 1e-7 * np.eye(len(filtered)))
    matched = [h.conj().T @ inverse / power for h, power in zip(matrices, powers, strict=True)]
    gram = sum(w @ h for w, h in zip(matched, matrices, strict=True))
    damping = np.linalg.inv(np.eye(150) + doubt * gram)
    gains = np.diag(damping @ gram).real
    pull = sum(w @ y for w, y in zip(matched, samples, strict=True)) - gram @ prior[0]

    stray, paths, gain = (
        Interference.none((1, *samples.shape)),
        paths_of(*antennas),
        np.ones((1, 2, 150)),
    )
    found = equalise(grid, samples[None], stray, paths, gain, powers[None], prior, [doubt])
    (output,), (snr,) = combined(found.samples, found.snr)
    middle = slice(30, -30)  # the guards' symbols are unknown to the equaliser, and absent here
    assert np.allclose(output[middle], (prior[0] + damping @ pull / gains)[middle], atol=2e-3)
    assert np.allclose(snr[middle], (gains / (1 - doubt * gains))[middle], rtol=2e-3)


def test_tones_and_a_band_are_found_where_they_are(simd_target):
    grid, phase = Grid(600, ROLLOFF), np.sin(np.arange(600) / 40)[None, None].repeat(3, axis=1)
    spectrum = noise(3, len(grid.time)) * np.sqrt(2 * len(grid.time) * grid.pulse) * 0.01
    is_band = np.abs(grid.frequency + 0.2) < 0.02
    spectrum[2, is_band] *= 30
    tones = np.exp(2j * np.pi * np.outer([0.1237, -0.31], grid.time)) * grid.taper
    residual = np.fft.ifft(spectrum)
    residual[0] += 3 * tones[0] + 1j * tones[1]
    residual[1] += tones[1] * np.exp(-1j * np.interp(grid.time, range(600), phase[0, 0]))
    found = interference.find_interference(
        grid, residual[None], grid.inner_taper, 1e-4, (phase, np.zeros((1, 3)))
    )
    assert np.allclose(found.tones[0, :2], (residual - np.fft.ifft(spectrum))[:2], atol=4e-3)
    assert np.allclose(found.power, [10, 1, 900 * 1e-4 * 0.04], rtol=[1e-3, 3e-3, 0.5])
    assert np.allclose(found.frequency, [0.1237, -0.31, -0.2], atol=[1e-5, 1e-5, 0.02])
    assert found.is_band.tolist() == [[False, False, True]]
    assert (found.colour[0, 2, is_band] > 100).all() and (found.colour[0, :2] == 1).all()
    assert (found.colour[0, 2, np.abs(grid.frequency + 0.2) > 0.07] == 1).all()


@pytest.mark.parametrize(("spread", "slots"), [(0, 403), (3e-3, 403), (0.1, 37)])
def test_the_phase_is_that_of_the_neighbours(simd_target, spread, slots):
    walk = np.sqrt(2 * spread) * noise(slots, seed=2).real.cumsum()
    products = np.exp(1j * (3 + walk * (1 + (spread > 0)))) + 0.3 * noise(slots)
    track = phase_track.track_phase(products[None], np.array([0.09]), np.array([11.0]))
    triangle = track.reach[0] + 1 - np.abs(np.arange(-track.reach[0], track.reach[0] + 1))
    triangle[track.reach[0]] = 0
    sums = np.convolve(products, triangle)[track.reach[0] :][:slots]
    assert np.allclose(track.phase, np.unwrap(np.angle(sums)), atol=1e-4)
    assert track.spread[0] == pytest.approx(4 * spread, rel=0.9, abs=1e-5)


def test_an_envelope_tells_steps_from_fades(simd_target):
    blocks = np.arange(140)
    stairs = np.column_stack([blocks >= 0, blocks >= 50, blocks >= 101])
    shapes = [0 * blocks, 0.3 * np.sin(blocks / 20), stairs @ [0, -0.4, 0.2]]
    readings = np.add(shapes, np.random.default_rng(0).normal(1, 0.03, (3, 140)))
    found = envelope.fit_gains(readings)
    assert found.is_moving.tolist() == [False, True, False]
    assert not found.sizes[:2].any() and not found.sizes[2, 2:].any()
    assert found.places[2, :2].tolist() == [50, 101]
    best = np.linalg.lstsq(stairs, readings[2], rcond=None)[0]
    assert np.allclose(found.total()[2], stairs @ best, atol=1e-5)
    # Six terms leave 0.03 sqrt(6 / 140), and chance doubles that once in 2000.
    assert np.std(found.total()[1] - shapes[1]) < 2 * 0.03 * np.sqrt(6 / 140)


def test_a_residual_shows_what_was_done_to_the_signal(simd_target):
    grid, symbols, slots = Grid(901, ROLLOFF), qpsk(901), np.arange(901)
    model, ones = grid.shape(grid.padded(symbols), paths_of({0: 1})), np.ones((1, 1, 901))
    phase, carrier = 0.002 * slots, 0.3 * slots
    turn = np.exp(1j * (phase + carrier))

    def compare(raw):
        clean = raw * np.exp(-1j * carrier) * ones
        sums, amplitudes = kernels.compare(
            grid, clean, model, ones, phase * ones, carrier * ones, ones, 0 * ones[0]
        )
        return sums[0, 0], amplitudes

    signal = symbols[0] * turn
    assert np.allclose(compare(signal + 0.1 - 0.2j)[0][:2], [0.1, -0.2], atol=1e-4)
    assert np.allclose(compare(signal + 0.1j * signal.conj())[0][2:5], [0, 90.1, 901], atol=0.02)
    assert np.allclose(compare(signal * (1 + slots / 900))[1], 1 + slots / 900, atol=1e-3)
    late = grid.at_slots(pulses(grid, -0.05) @ symbols[0])
    assert np.allclose(compare(late * turn)[0][5:] / [901, slots.sum()], 0.05, rtol=0.1)


def test_kernels_refuse_arrays_that_do_not_fit():
    grid = Grid(10, ROLLOFF)
    halves, paths = np.zeros((2, 1, len(grid.time))), paths_of({0: 1})
    for call in (
        lambda: grid.shape(np.zeros((2, grid.length)), paths),
        lambda: grid.shape(np.zeros((1, grid.length)), paths[..., 1:]),
        lambda: grid.turned(halves, np.zeros((2, 1, 11))),
        lambda: grid.turned(halves[..., 1:], np.zeros((2, 1, 10))),
        lambda: interference.density(grid, halves, np.ones(GUARD)),
        lambda: interference.strongest_tone(grid, halves),
        lambda: kernels.Grid(10, np.zeros((4, 2 * 7 * 64))),
        lambda: kernels.Grid(100, np.zeros((4, 2 * 3 * 64))),
    ):
        with pytest.raises(ValueError):
            call()
