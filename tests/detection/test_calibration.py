"""An LLR of size L must be wrong with probability 1 / (1 + e^L)."""

import numpy as np
import pytest
from gnuradio import phasenoise as pn
from scipy import special

BASE = pn.Link(phase_noise=pn.WrappedGaussian(0.02), data_symbols=12)
LINKS = [
    BASE.replace(snr_db=0),
    BASE.replace(snr_db=6),
    BASE.replace(snr_db=3, channel="constant", constellation="8psk"),
    BASE.replace(snr_db=3, channel="constant", oscillators="shared"),
    BASE.replace(snr_db=12, oscillators=[0, 0, 1, 1], constellation="16qam"),
]

# ml is exact. The others approximate, and may be off by this share of the errors they predict.
MODEL_ERROR = {"ml": 0, "feedback": 0.1, "tracking": 0.35, "smoothing": 0.35}


@pytest.mark.parametrize("detector", MODEL_ERROR)
@pytest.mark.parametrize("link", LINKS, ids=str)
def test_predicted_and_counted_bit_errors_agree(link, detector):
    pilots, data, truth = pn.emulate(link, 6000, seed=1)
    llrs = pn.llrs(link, pilots, data, detector)
    bits = truth.symbols[..., None] >> np.arange(link.bits_per_symbol)[::-1] & 1
    wrong, chance = (llrs > 0) != bits, special.expit(-abs(llrs))
    for low, high in ((0, 1), (1, 2), (2, 4), (4, 7)):
        inside = (low <= abs(llrs)) & (abs(llrs) < high)
        excess = np.sum((wrong - chance) * inside, axis=(1, 2))
        allowed = 4 * np.sqrt(np.sum(excess**2)) + MODEL_ERROR[detector] * chance[inside].sum()
        assert abs(excess.sum()) <= allowed, (low, high)


def test_calibration_keeps_the_feedback_decisions():
    link = BASE.replace(constellation="bpsk", snr_db=0)
    pilots, data, _ = pn.emulate(link, 2000)
    assert np.array_equal(
        pn.llrs(link, pilots, data, "feedback")[..., 0] > 0,
        pn.detect(link, pilots, data, "feedback"),
    )
