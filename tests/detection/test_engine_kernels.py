"""The engine on real signals, and the estimates over one series that feed it."""

import itertools

import numpy as np
import oracles
import pytest
from gnuradio import phasenoise as pn
from gnuradio.phasenoise._kernels import tracking as kernels
from gnuradio.phasenoise.detection.tracking import wander
from gnuradio.phasenoise.detection.tracking.engine import CAUSAL, Engine, Motion, Smoothing

QAM = pn.Link(constellation="16qam").points
EXTRAS = "diagnostics", "misfit", "posteriors", "llrs"


def frames_of(link, count):
    """Frames as the engine takes them, and as the link's detectors do."""
    pilots, data, _ = pn.emulate(link, count)
    wire = np.concatenate([pilots[:, None], data], axis=1) / link.amplitudes.astype(np.complex64)
    return wire.transpose(0, 2, 1), pilots, data, np.array([1] + [0] * link.data_symbols)


@pytest.mark.parametrize("smoothing", [CAUSAL, Smoothing(99)], ids=["causal", "smoothed"])
def test_posteriors_are_those_of_the_optimum(simd_target, smoothing):
    link = pn.Link(
        antennas=1,
        snr_db=13,
        channel="constant",
        constellation="16qam",
        phase_noise=pn.WrappedGaussian(5e-3),
        data_symbols=12,
    )
    samples, pilots, data, known = frames_of(link, 40)
    ours = Engine(QAM).follow(
        samples, 10**1.3, known, Motion(5e-3, 0, 0), modes=8, smoothing=smoothing, posteriors=True
    )
    optimum = oracles.grid_posteriors(link, pilots, data, smoothing != CAUSAL, size=128)
    assert abs(ours.posteriors[:, 1:] - optimum).sum(axis=2).mean() / 2 < 0.02


@pytest.mark.parametrize("groups", [[0], [0, 0], [0, 1, 1]])
def test_frequencies_are_found_as_well_as_cramer_and_rao_allow(groups):
    random, slots, snr = np.random.default_rng(0), 300, 100.0
    truth = random.normal(0, 0.003, (200, max(groups) + 1))
    sent = QAM[random.integers(16, size=(200, 1, slots))]
    noise = random.normal(0, (2 * snr) ** -0.5, (200, len(groups), 2 * slots)).view(complex)
    samples = sent * np.exp(1j * truth[:, groups, None] * np.arange(slots)) + noise
    known = sent[:, 0] * (np.arange(slots) < 8)
    found = Engine(QAM, groups).follow(samples, snr, known, Motion(0, 1e-5, 0), modes=4).frequency
    bound = 6 / (snr * np.bincount(groups) * slots**3)
    assert (np.mean((found - truth) ** 2, axis=0) < bound * (1 + 4 * np.sqrt(2 / 200))).all()


@pytest.mark.parametrize("groups", [[0], [0, 1]])
def test_a_run_does_not_depend_on_its_neighbours(simd_target, groups):
    random = np.random.default_rng(1)
    samples = random.normal(size=(19, len(groups), 120)).view(complex)
    snr = 10 ** random.uniform(-1, 3, (19, 1, 1)) * (random.random(samples.shape) > 0.1)
    known = QAM[random.integers(16, size=(19, 60))] * (random.random((19, 60)) > 0.8)
    spread, engine = 10 ** random.uniform(-6, -1, (19, 1)), Engine(QAM, groups, None, 4, True)

    def run(rows):
        motion, outputs = Motion(spread[rows], 1e-4, 1e-8), dict.fromkeys(EXTRAS, True)
        settings = {"modes": 4, "smoothing": Smoothing(16, 5)}
        return engine.follow(samples[rows], snr[rows], known[rows], motion, **settings, **outputs)

    together = run(slice(None))
    for row in (0, 7, 18):
        for ours, alone in zip(together, run([row]), strict=True):
            assert np.array_equal(ours[row], alone[0])


@pytest.mark.parametrize("count", [0, 1, 17])
@pytest.mark.parametrize("value", [0, 1e-30, 1e30, np.nan, np.inf])
def test_kernels_survive_any_values(simd_target, value, count):
    values = np.full((2, 3, count), value, np.float32)
    cases = itertools.product(([0, 0, 0], [0, 1, 2]), (CAUSAL, Smoothing(4, 2)), (0, 3))
    for groups, smoothing, modes in cases:
        followed = Engine(QAM, groups, None, 4, True).follow(
            values, values, values[:, 0], Motion(*[value] * 3), modes=modes, smoothing=smoothing
        )
        assert (followed.indices < 16).all()
    assert kernels.fit_levels(values[0], values[0]).shape == (3, count)
    assert kernels.smooth_phasors(values[0])[0].shape == (3, count)
    paths, _ = kernels.best_paths(values.transpose(0, 2, 1), 1, 2)
    assert ((paths >= 0) & (paths < 3)).all()


def test_the_best_path_against_every_path():
    scores = np.random.default_rng(2).normal(0, 2, (20, 4, 6)).astype(np.float32)
    paths = np.array([*itertools.product(range(6), repeat=4)])
    costs = np.array([0, 1, 2.5, 2.5, 2.5, 1])[np.diff(paths) % 6].sum(axis=1)
    totals = scores[:, np.arange(4), paths].sum(axis=2) - costs
    found, total = kernels.best_paths(scores, 1, 2.5)
    assert np.array_equal(found, paths[totals.argmax(axis=1)])
    assert total == pytest.approx(totals.max(axis=1), abs=1e-4)


def test_smoothed_phasors_against_the_direct_sum():
    slots, random = np.arange(200), np.random.default_rng(3)
    products = np.exp(1j * random.normal(0, 0.1, 200).cumsum()) + random.normal(0, 0.3, 400).view(
        complex
    )
    apart = abs(slots - slots[:, None])
    gains = kernels.LARGEST_PHASOR_GAIN / 2 ** np.arange(8)
    sums = ((1 - gains[:, None, None]) ** apart * (apart > 0)) @ products
    expected = (sums.conj() / abs(sums) * products).real.sum(axis=1)
    phasors, matches = kernels.smooth_phasors(products[None])
    assert matches[0] == pytest.approx(expected, rel=1e-4)
    assert np.angle(phasors[0] * sums[expected.argmax()].conj()) == pytest.approx(0, abs=1e-4)


@pytest.mark.parametrize(
    ("shape", "rms_error"),
    [
        (lambda t: np.ones(len(t)), 0.3 / np.sqrt(500)),  # as good as a mean of a quarter of them
        (lambda t: 1 + (t >= 777), 0.3 / np.sqrt(50)),
        (lambda t: 1 + 0.5 * np.sin(t / 80), 0.3 / np.sqrt(40)),
    ],
    ids=["constant", "step", "fade"],
)
def test_levels_stay_step_or_drift(shape, rms_error):
    random, truth = np.random.default_rng(4), shape(np.arange(2000))
    weights = random.random((20, 2000)) > 0.1
    values = np.where(weights, truth + random.normal(0, 0.3, (20, 2000)), 99)
    assert np.sqrt(np.mean((kernels.fit_levels(values, weights) - truth) ** 2)) < rms_error


@pytest.mark.parametrize(("spread", "snr"), [(1e-4, 10), (1e-2, 3), (1e-3, 1e4), (0.1, 100)])
def test_wander_is_measured(spread, snr):
    random = np.random.default_rng(5)
    phases = random.normal(0.002, np.sqrt(spread), (30, 2000)).cumsum(axis=1)
    noise = random.normal(0, (2 * snr) ** -0.5, (30, 4000)).view(complex)
    found = wander.measure((np.exp(1j * phases) + noise).astype(np.complex64), np.full(30, snr))
    assert np.median(found.spread) == pytest.approx(spread, rel=0.4)
    assert found.spin.mean() == pytest.approx(0.002, abs=4 * np.sqrt(spread / 60_000) + 1e-4)
