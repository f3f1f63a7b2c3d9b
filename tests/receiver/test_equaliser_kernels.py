from types import SimpleNamespace

import numpy as np
import pytest
from gnuradio.phasenoise._kernels import equalisation as kernels
from gnuradio.phasenoise.model.pulse import raised_cosine
from gnuradio.phasenoise.receiver.equalisation import echoes, envelope
from gnuradio.phasenoise.receiver.equalisation.branches import equalise
from gnuradio.phasenoise.receiver.equalisation.grid import Grid
from gnuradio.phasenoise.receiver.equalisation.interference import Interference
from gnuradio.phasenoise.receiver.equalisation.refinement import Residue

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


def fit_of(grid, paths, noise_power, **more):
    """What the kernels read of a steady channel without interference, unless `more` says."""
    each = paths.shape[:2]
    ones, steps = np.ones((*each, grid.slots)), np.ones((*each, kernels.MOST_STEPS))
    _, *nothing = kernels.separate(grid, np.zeros((*each, len(grid.time))), [False], 1, 0)
    fields = {"paths": paths, "noise": np.full(each, noise_power), "stray": Interference(*nothing)}
    fields |= {"gain": ones, "phase": 0 * ones, "taken": 0 * ones}
    return SimpleNamespace(
        radio=SimpleNamespace(step_slots=steps, step_gain=steps), **fields | more
    )


@pytest.mark.parametrize("slots", [4, 100, 190, 250, 380, 440, 500, 564, 800, 890, 1000, 1100])
def test_transforms_of_each_length_are_numpys(simd_target, slots):
    grid = Grid(slots, 1)
    symbols = noise(1, grid.length)
    expected = np.fft.ifft(2 * grid.pulse * np.tile(np.fft.fft(symbols), 2))
    assert np.allclose(grid.shape(symbols, paths_of({0: 1})), expected, atol=1e-5)


@pytest.mark.parametrize("slots", [5, 203])
def test_shaping_and_turning_against_direct_sums(simd_target, slots):
    grid, sizes = Grid(slots, ROLLOFF), {-18: 0.2, 0: 1, 2.25: -0.5j, 18: 0.1}
    symbols, phase, matrix = qpsk(slots), np.linspace(0.5, 30, slots), channel_matrix(grid, sizes)
    shaped = grid.shape(grid.padded(symbols), paths_of(sizes))
    assert np.allclose(shaped, matrix @ symbols[0], atol=2e-4)
    energy = np.sum(np.abs(matrix[:, 0]) ** 2) / 2 / (1 - ROLLOFF / 4)
    assert echoes.energy_of(paths_of(sizes), ROLLOFF) == pytest.approx(energy, rel=0.03)

    samples = np.append(noise(len(grid.time) - 3), [0, 0, 0])
    tapered = kernels.taper(grid, samples[None, :-3], [2j], 100, phase[None])
    turn = np.exp(-1j * np.interp(grid.time, range(slots), phase))
    assert np.allclose(tapered, 2j * samples * turn * grid.taper, atol=1e-4)
    assert np.allclose(kernels.turn(symbols, phase[None]), symbols * np.exp(1j * phase), atol=1e-5)


@pytest.mark.parametrize("tone", [0, 3])
def test_paths_against_least_squares(simd_target, tone):
    grid, sizes = Grid(200, ROLLOFF), {-4: 0.3j, 0: 1, 2.25: -0.5}
    symbols, fit = grid.padded(qpsk(200)), fit_of(grid, paths_of(sizes) * 0.6, 0.01)
    columns = np.column_stack([pulses(grid, delay) @ qpsk(200)[0] for delay in sizes])
    clean = columns @ list(sizes.values()) + 0.01 * noise(len(columns))
    jammed = clean + tone * np.exp(0.4j * np.pi * grid.time) * grid.inner_taper
    fit.stray.colour[..., np.abs(grid.frequency - 0.2) < 0.02 * tone] = 1e6
    model = fit.phase, grid.shape(symbols, fit.paths), [[1.5]]
    ((paths,),) = kernels.fit_paths(grid, fit, jammed[None, None], *model, symbols, [0])
    assert echoes.DELAYS[np.flatnonzero(paths)].tolist() == list(sizes)
    assert np.allclose(paths[paths != 0], np.linalg.lstsq(columns, clean, rcond=None)[0], atol=3e-3)


def test_a_lead_gives_the_paths_and_the_noise(simd_target):
    whole, grid, sizes = Grid(400, ROLLOFF), Grid(128, ROLLOFF), {-2: 0.4j, 0: 1}
    signal = channel_matrix(whole, sizes)[:, :128] @ qpsk(128)[0]
    samples, fit = np.exp(2j) * signal + 0.1 * noise(len(signal)), fit_of(whole, paths_of({}), 0.2)
    paths, power, phase, *_ = kernels.fit_lead(
        whole, grid, samples[None, None], fit.stray, fit.gain, fit.noise, grid.padded(qpsk(128))
    )
    error = 4 * 0.1 / np.sqrt(128)
    assert np.allclose(paths * np.exp(1j * (phase.mean() - 2)), paths_of(sizes), atol=error)
    assert power == pytest.approx(0.01, rel=4 / np.sqrt(128))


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

    fit = fit_of(grid, paths_of(*antennas), powers)
    found = equalise(grid, samples[None], fit.stray, fit.paths, fit.gain, fit.noise, prior, [doubt])
    (output,), (snr,) = found.output, found.total
    assert np.allclose((found.samples * found.snr).sum(axis=1), output * snr, atol=1e-4)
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
    fit, silence = fit_of(grid, paths_of({}, {}, {}), 1e-4, phase=phase), np.zeros((1, grid.length))
    left, *fields = kernels.find_leftovers(
        grid, fit, residual[None], phase, [[0] * 3], silence, [0]
    )
    found = Interference(*fields)
    assert np.allclose(left, 1e-4, rtol=4 / np.sqrt(600))
    assert np.allclose(found.at_slots, grid.at_slots(found.tones + found.rest), atol=1e-5)
    assert np.allclose(found.tones[0, :2], (residual - np.fft.ifft(spectrum))[:2], atol=4e-3)
    assert np.allclose(found.power, [10, 1, 900 * 1e-4 * 0.04], rtol=[1e-3, 3e-3, 0.5])
    assert np.allclose(found.frequency, [0.1237, -0.31, -0.2], atol=[1e-5, 1e-5, 0.02])
    assert found.is_band.tolist() == [[False, False, True]]
    assert (found.colour[0, 2, is_band] > 100).all() and (found.colour[0, :2] == 1).all()
    assert (found.colour[0, 2, np.abs(grid.frequency + 0.2) > 0.07] == 1).all()


def test_a_tone_that_does_not_share_the_ramp_is_taken_out_whole(simd_target):
    grid, bend = Grid(600, ROLLOFF), 1e-4
    tone = np.exp(1j * (0.8 - bend * grid.time) * grid.time) * grid.taper
    fit, silence = fit_of(grid, paths_of({}), 1e-4), np.zeros((1, grid.length))
    _, tones, *_ = kernels.find_leftovers(
        grid, fit, tone[None, None], fit.phase, [[bend]], silence, [0]
    )
    assert np.allclose(tones, tone, atol=1e-3)


def residue_of(grid, received, symbols, noise_power=1e-3, carrier=(0, 0, 0)):
    fit = fit_of(grid, paths_of({0: 1}), noise_power, received=received[None, None])
    model, sure = grid.shape(grid.padded(symbols), fit.paths), np.zeros(symbols.shape)
    found = kernels.compare(grid, fit, model, sure, [[1]], [[False]], [[carrier]])
    return Residue(*(values[0, 0] for values in found))


@pytest.mark.parametrize(("spread", "slots"), [(0, 403), (1e-2, 403), (0.4, 37)])
def test_the_phase_is_that_of_the_neighbours(simd_target, spread, slots):
    walk = np.sqrt(2 * spread) * noise(slots, seed=2).real.cumsum()
    products = np.exp(1j * (3 + walk)) + 0.3 * noise(slots)
    found = residue_of(Grid(slots, ROLLOFF), products * qpsk(slots)[0], qpsk(slots), 0.09)
    triangle = found.reach + 1 - np.abs(np.arange(-found.reach, found.reach + 1))
    triangle[found.reach] = 0
    sums = np.convolve(products, triangle)[found.reach :][:slots]
    assert np.allclose(found.phase, np.unwrap(np.angle(sums)), atol=1e-4)
    assert spread / 7 <= found.spread <= 7 * spread  # the ratio between two trials


def test_a_phase_is_straightened_by_weighted_least_squares(simd_target):
    slots, (phase, gain) = np.arange(101), noise(2, 1, 101).real
    found, slope = kernels.straighten(phase, [[1, 0.1, 1e-3]], gain)
    bent = phase[0] + 1 + 0.1 * slots + 1e-3 * slots**2
    assert slope == pytest.approx(np.polyfit(slots, bent, 1, w=np.abs(gain[0]))[0], rel=1e-5)
    assert np.allclose(found, bent - slope * slots, atol=1e-4)
    line = kernels.by_slot(np.arange(1.5, 100, 4)[None], 103, 0.5)
    assert np.allclose(line, np.maximum(np.arange(103), 0.5))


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
    turn = np.exp(1j * (1 + 0.3 * slots))
    signal, chance = symbols[0] * turn, 4 / np.sqrt(901)

    def residue(raw):
        return residue_of(grid, raw * np.exp(-0.3j * slots), symbols, 1, (0, 0.3, 0))

    assert residue(signal + 0.1 - 0.2j).dc == pytest.approx(0.1 - 0.2j, rel=chance / 4)
    mirrored = residue(signal + 0.1j * signal.conj())
    assert mirrored.image / mirrored.energy == pytest.approx(0.1j, rel=chance / 4)
    rising = residue(signal * (1 + slots / 900))
    assert np.allclose(rising.amplitudes, 1 + np.arange(1.5, 900, 4) / 900, atol=1e-3)
    assert np.allclose(rising.pieces, 1, atol=1e-4)
    late = grid.at_slots(pulses(grid, -0.05) @ symbols[0])
    assert np.allclose(residue(late * turn).lateness / [901, slots.sum()], 0.05, rtol=0.1)


def test_kernels_refuse_arrays_that_do_not_fit():
    grid = Grid(10, ROLLOFF)
    halves, paths = np.zeros((1, 1, len(grid.time))), paths_of({0: 1})
    fit = fit_of(grid, paths, 1)
    for call in (
        lambda: grid.shape(np.zeros((2, grid.length)), paths),
        lambda: grid.shape(np.zeros((1, grid.length)), paths[..., 1:]),
        lambda: kernels.taper(grid, halves, [[1]], 1, np.zeros((1, 1, 11))),
        lambda: kernels.separate(grid, halves, [True], 11, 0),
        lambda: kernels.fit_lead(grid, Grid(11, 1), halves, fit.stray, fit.gain, [[1]], halves[0]),
        lambda: kernels.strongest_tone(grid, halves),
        lambda: kernels.by_slot(np.ones((1, 3)), 11, 0),
        lambda: kernels.Grid(10, np.zeros((5, 2 * 7 * 64))),
        lambda: kernels.Grid(100, np.zeros((5, 2 * 3 * 64))),
    ):
        with pytest.raises(ValueError):
            call()
