"""The SIMD path against the exact likelihood, on every target."""

from functools import cache

import numpy as np
import oracles
import pytest
from gnuradio import phasenoise as pn
from gnuradio.phasenoise._kernels.detection import Probe, Rule
from gnuradio.phasenoise.detection.compiled_link import exact_receiver_of
from gnuradio.phasenoise.model.laws import kernel_of
from references import likelihood_cases, wrapped_cauchy
from scipy import special

LAWS = [
    *map(pn.VonMises, [0, 0.5, 4, 60, 101, 1e3, 1e5]),
    *map(pn.WrappedGaussian, [1e-6, 1e-4, 0.002, 0.0099, 0.0101, 0.07, 2]),
    wrapped_cauchy(0.8),
    pn.Fourier([1, 0.5]),
]


def label(law):
    return str(law)[:24]


def assert_best_or_close(indices, log_posteriors):
    chosen = np.take_along_axis(log_posteriors, indices[..., None], axis=-1)[..., 0]
    assert np.max(log_posteriors.max(axis=-1) - chosen) <= 0.01


def assert_llrs_exact(actual, log_posteriors):
    expected = oracles.exact_llrs(log_posteriors)
    small = abs(expected) < 50
    assert np.all(abs(actual - expected)[small] <= 0.02 + 0.001 * abs(expected[small]))
    assert np.all(actual[~small] * np.sign(expected[~small]) > 49)


def test_reference_cases(simd_target):
    for link, pilots, data, expected in likelihood_cases():
        assert_best_or_close(pn.detect(link, pilots, data, "ml"), expected)
        assert_llrs_exact(pn.llrs(link, pilots, data, "ml"), expected)


@cache
def exact_cases(law):
    """Links of every kind, on samples that fit the model and on samples that do not."""
    random = np.random.default_rng(LAWS.index(law))
    cases = []
    for channel in ("constant", "fading"):
        for snr_db in (-20, -5, 5, 15, 30, 45, 60):
            antennas = int(random.choice([1, 2, 5]))
            link = pn.Link(
                antennas=antennas,
                oscillators=random.integers(0, 4, antennas),
                channel=channel,
                snr_db=snr_db,
                phase_noise=law,
                constellation=random.choice(["bpsk", "qpsk", "16psk", "16qam"]),
                data_symbols=int(random.choice([1, 3])),
                gains=random.uniform(0.3, 1.5, antennas),
                noise_power=random.uniform(0.1, 9, antennas),
            )
            pilots, data, _ = pn.emulate(link, 21, seed=1)
            data[14:] *= np.exp(1j * random.uniform(-np.pi, np.pi, data[14:].shape))
            cases.append((link, pilots, data, pn.log_likelihoods(link, pilots, data)))
    return cases


@pytest.mark.parametrize("law", LAWS, ids=label)
def test_decisions_and_llrs_over_the_whole_range(simd_target, law):
    for link, pilots, data, exact in exact_cases(law):
        assert_best_or_close(pn.detect(link, pilots, data, "ml"), exact)
        assert_llrs_exact(pn.llrs(link, pilots, data, "ml"), exact)


@cache
def exact_integrals(law, steps):
    random = np.random.default_rng(steps)
    count = 600
    b = 10 ** random.uniform(-3, 7, count)
    a = b * random.choice([np.inf, 1, 1.05, 0.1, 10], count)
    zeta = np.pi * random.uniform(0, 1, count) ** random.choice([0.05, 1, 6], count)
    return a, b, zeta, kernel_of(law).log_phase_integral(steps, a, b, zeta)


@pytest.mark.parametrize("law", LAWS, ids=label)
def test_bounds_hold_the_exact_integral(simd_target, law):
    for steps in (1, 4):
        *arguments, exact = exact_integrals(law, steps)
        for what, rounding in ((Probe.VALUE_IN_FLOAT, 2e-5), (Probe.VALUE_IN_DOUBLE, 1e-7)):
            lower, upper = kernel_of(law).bound_phase_integral(steps, *arguments, what)
            margin = 1e-4 + rounding * abs(exact)
            assert np.all(lower - margin <= exact)
            assert np.all(exact <= upper + margin)


@cache
def exact_rises(law, steps):
    """From each zeta to another, near or far: the change of the integral and of the cosine."""
    a, b, zeta, exact = exact_integrals(law, steps)
    random = np.random.default_rng(0)
    other = zeta + random.uniform(-np.pi, np.pi, len(zeta)) * random.choice([1, 0.02], len(zeta))
    rise = kernel_of(law).log_phase_integral(steps, a, b, other) - exact
    return rise, np.cos(other) - np.cos(zeta)


@pytest.mark.parametrize("law", [law for law in LAWS if not isinstance(law, pn.Fourier)], ids=label)
def test_tangents_bound_the_exact_integral(simd_target, law):
    for steps in (1, 4):
        *arguments, exact = exact_integrals(law, steps)
        rise, run = exact_rises(law, steps)
        lower, upper = kernel_of(law).bound_phase_integral(steps, *arguments, Probe.SLOPE)
        assert np.all(rise <= np.maximum(lower * run, upper * run) + 1e-6 * (1 + abs(exact)))


@pytest.mark.parametrize("kappa", [0.5, 4, 60, 1e5])
def test_the_slope_from_the_product_holds_the_closed_form(simd_target, kappa):
    _, b, zeta, _ = exact_integrals(pn.VonMises(kappa), 1)
    size = abs(kappa + b * np.exp(1j * zeta))
    exact = kappa * b * special.i1e(size) / (size * special.i0e(size))
    lower, upper = kernel_of(pn.VonMises(kappa)).bound_phase_integral(
        1, np.full_like(b, np.inf), b, zeta, Probe.SLOPE_OF_PRODUCT
    )
    assert np.all((lower <= exact) & (exact <= upper))
    assert np.all(upper - lower < 0.02 * exact)


@pytest.mark.parametrize("law", [law for law in LAWS if not isinstance(law, pn.Fourier)], ids=label)
def test_the_envelope_lies_over_the_exact_integral(simd_target, law):
    for steps in (1, 4):
        *arguments, exact = exact_integrals(law, steps)
        _, upper = kernel_of(law).bound_phase_integral(steps, *arguments, Probe.ENVELOPE)
        assert np.all(exact <= upper + 1e-5 + 1e-6 * abs(exact))


def test_an_antenna_whose_product_overflows_is_not_left_out(simd_target):
    link = pn.Link(antennas=2, data_symbols=1, phase_noise=pn.VonMises(4))
    pilots, data, _ = pn.emulate(link, 200)
    pilots[:, 0] *= 1e10
    data[..., 0] *= 1e10j
    exact = pn.log_likelihoods(link, pilots / [1e6, 1], data / [1e6, 1])
    assert_best_or_close(pn.detect(link, pilots, data, "ml"), exact)


@pytest.mark.parametrize("channel", ["constant", "fading"])
@pytest.mark.parametrize("law", [pn.VonMises(4), pn.WrappedGaussian(1e-3)], ids=label)
def test_close_calls(simd_target, channel, law):
    """Data halfway between two points, at an SNR where float32 is coarse."""
    link = pn.Link(antennas=2, channel=channel, snr_db=60, phase_noise=law, constellation="8psk")
    pilots = pn.emulate(link, 41, seed=2).pilots
    offsets = np.linspace(-1e-4, 1e-4, 41) * min(1e3 * law.spread, 100)
    data = (pilots * np.exp(1j * (np.pi / 8 + offsets))[:, None]).astype(np.complex64)[:, None]
    exact = pn.log_likelihoods(link, pilots, data)
    assert_best_or_close(pn.detect(link, pilots, data, "ml"), exact)
    assert_llrs_exact(pn.llrs(link, pilots, data, "ml"), exact)


@pytest.mark.parametrize(
    "changes",
    [
        {"antennas": 1024, "snr_db": -15},
        {"antennas": 1024, "snr_db": -8, "channel": "constant", "phase_noise": pn.VonMises(1)},
        {"antennas": 1024, "snr_db": -15, "oscillators": "shared", "constellation": "16qam"},
        {"antennas": 2, "snr_db": 25, "constellation": "256qam", "phase_noise": pn.VonMises(900)},
        {"priors": [0.9, 0.05, 0.05, 0], "snr_db": 0},
        {"phase_noise": pn.Fourier(0.97 ** np.arange(900))},
        {"phase_noise": pn.Fourier(0.99 ** np.arange(3000))},
    ],
    ids=["large", "large constant", "large shared", "256qam", "priors", "long", "longer"],
)
def test_extremes(simd_target, changes):
    link = pn.Link(**changes)
    pilots, data, _ = pn.emulate(link, 18, seed=4)
    priors = np.maximum(link.priors or 1, 1e-300)
    exact = pn.log_likelihoods(link, pilots, data) + np.log(priors)
    assert_best_or_close(pn.detect(link, pilots, data, "ml"), exact)
    assert_llrs_exact(pn.llrs(link, pilots, data, "ml"), exact)


@pytest.mark.parametrize("channel", ["constant", "fading"])
@pytest.mark.parametrize("law", LAWS, ids=label)
def test_the_slow_integral_is_seldom_needed(channel, law):
    link = pn.Link(antennas=8, channel=channel, phase_noise=law)
    pilots, data, _ = pn.emulate(link, 5000)
    carry, indices = np.zeros((8, 3), np.float32), np.zeros((5000, 1), np.uint8)
    tally = exact_receiver_of(link).detect(Rule.ML, pilots[:, None], data, 0, carry, indices, None)
    assert tally.integrated <= 5


@pytest.mark.parametrize("b", [0.01, 3, 100, 3000, 1e5])
def test_a_long_series_is_cut_only_where_the_samples_end_it(b):
    r, zeta = 0.96, np.array([0, 1e-3, 1, np.pi])
    phases = np.arange(8192)[:, None] * 2 * np.pi / 8192
    cauchy = (1 - r**2) / (1 + r**2 - 2 * r * np.cos(phases))
    exact = np.log(np.mean(cauchy * np.exp(b * (np.cos(zeta - phases) - 1)), axis=0))
    law = kernel_of(pn.Fourier(r ** np.arange(1000)))
    actual = law.log_phase_integral(1, [np.inf] * 4, [b] * 4, zeta)
    assert actual == pytest.approx(exact, abs=1e-9)
