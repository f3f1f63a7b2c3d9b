"""Values computed apart from the project; data/README.md describes them."""

import csv
import json
from pathlib import Path

import numpy as np
from gnuradio import phasenoise as pn

DATA = Path(__file__).parent / "data"


def wrapped_cauchy(r):
    return pn.Fourier(r ** np.arange(200))


LAWS = {
    "von_mises": pn.VonMises,
    "wrapped_gaussian": pn.WrappedGaussian,
    "wrapped_cauchy": wrapped_cauchy,
}


def likelihood_cases():
    """(link, pilots, data, log-likelihoods) of each case."""
    for line in (DATA / "likelihoods.jsonl").read_text().splitlines():
        case = json.loads(line)
        points, pilots, data = (np.array(case[k]) @ [1, 1j] for k in ("points", "pilots", "data"))
        link = pn.Link(
            antennas=len(case["groups"]),
            oscillators=case["groups"],
            channel=case["channel"],
            phase_noise=LAWS[case["law"][0]](case["law"][1]),
            snr_db=case["snr_db"],
            constellation=points,
            gains=case["gains"],
        )
        yield link, pilots, data[:, None], np.array(case["log_likelihood"])[:, None]


def ser_rows():
    with (DATA / "ser.csv").open() as file:
        return list(csv.DictReader(file))
