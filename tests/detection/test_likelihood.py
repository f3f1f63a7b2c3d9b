"""log_likelihoods, the float64 reference, against independent values and brute force."""

import numpy as np
import oracles
import pytest
from gnuradio import phasenoise as pn
from references import likelihood_cases, wrapped_cauchy
from scipy import special


def assert_exact(actual, expected):
    assert np.max(abs(actual - expected) / np.maximum(1, abs(expected))) < 1e-6


def test_matches_every_reference_value():
    cases = list(likelihood_cases())
    assert len(cases) == 160
    for link, pilots, data, expected in cases:
        assert_exact(pn.log_likelihoods(link, pilots, data), expected)


@pytest.mark.parametrize("channel", ["constant", "fading"])
@pytest.mark.parametrize("snr_db", [-20, 0, 15, 35, 60])
@pytest.mark.parametrize(
    "law",
    [
        *map(pn.VonMises, [0, 2, 4, 150, 1e5]),
        *map(pn.WrappedGaussian, [1e-6, 0.02, 0.49, 2]),
        wrapped_cauchy(0.7),
        pn.Fourier([1, -0.2, 0.3]),
    ],
    ids=lambda law: str(law)[:24],
)
def test_matches_brute_force(channel, snr_db, law):
    link = pn.Link(
        antennas=3,
        oscillators=[4, 1, 4],
        channel=channel,
        snr_db=snr_db,
        phase_noise=law,
        constellation=[1, -1, 0.4j, 0, 1 + 1j],
        gains=[1, 0.5, 1.2] if channel == "fading" else [1j, 0.5, 1 - 0.6j],
        noise_power=[0.1, 2, 7],
    )
    pilots, data, _ = pn.emulate(link, 1, seed=snr_db + 20)
    size = 2**15 if snr_db > 30 or law.spread < 1e-3 else 2**10
    expected = oracles.log_likelihood(
        link, pilots[0].astype(complex), data[0, 0].astype(complex), size=size
    )
    assert_exact(pn.log_likelihoods(link, pilots, data)[0, 0], expected)


@pytest.mark.parametrize("channel", ["constant", "fading"])
def test_each_slot_has_its_accumulated_law_and_each_oscillator_its_own(channel):
    laws = [pn.VonMises(300), pn.VonMises(9), pn.WrappedGaussian(0.004), wrapped_cauchy(0.8)]
    link = pn.Link(antennas=4, channel=channel, snr_db=27, phase_noise=laws, data_symbols=6)
    pilots, data, _ = pn.emulate(link, 1, seed=3)
    actual = pn.log_likelihoods(link, pilots, data)[0]
    for slot, y in enumerate(data[0].astype(complex)):
        expected = oracles.log_likelihood(link, pilots[0].astype(complex), y, slot + 1, size=768)
        assert_exact(actual[slot], expected)


@pytest.mark.parametrize(
    ("kappa", "steps"),
    [(7, 3), (30, 2), (30, 13), (30, 20), (900, 7), (2999, 3), (3000, 3), (3000, 9)],
)
def test_a_sum_of_von_mises_increments_keeps_its_far_tail(kappa, steps):
    law, size = pn.VonMises(kappa), 1024
    expected = oracles.accumulated_log_density(law, steps, size)
    assert_exact(law.log_density(2 * np.pi * np.arange(size) / size, steps), expected)


def test_von_mises_fading_has_the_papers_closed_form():
    link = pn.Link(antennas=5, snr_db=10, phase_noise=pn.VonMises(4))
    pilots, data, _ = pn.emulate(link, 20, seed=1)
    x, y = pilots.astype(complex)[:, None], data.astype(complex)
    z = 20 / 21 * x.conj() * y * link.points.conj()[:, None]
    per_antenna = np.log(special.i0(abs(4 + z)) / special.i0(4) / (21 * np.pi**2))
    expected = np.sum(per_antenna - 11 / 21 * (abs(x) ** 2 + abs(y) ** 2), axis=-1)
    assert_exact(pn.log_likelihoods(link, pilots, data)[:, 0], expected)


def test_no_phase_noise_is_the_coherent_likelihood():
    link = pn.Link(antennas=2, snr_db=5, phase_noise=pn.WrappedGaussian(0))
    pilots, data, _ = pn.emulate(link, 1, seed=1)
    signal, noise = np.full(2, 10**0.25), np.ones(2)
    expected = oracles._fading(pilots[0], data[0, 0], signal, noise, link.points[:, None])
    assert_exact(pn.log_likelihoods(link, pilots, data)[0, 0], expected)
