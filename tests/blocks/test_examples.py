"""The GRC definitions, and our flowgraphs compiled with grcc and run."""

import ast
import os
import re
import subprocess
import sys

import pytest
import yaml
from flowgraphs import ROOT, compile_grc
from gnuradio import phasenoise as pn
from gnuradio.phasenoise import blocks

DRIVE_QT = """
import time
from PyQt5 import Qt
import shared_or_independent as example

application = Qt.QApplication([])
window = example.shared_or_independent()
window.start()
window.show()
for kappa in (4, 10):
    window.set_kappa(kappa)
    for settled in (False, True):
        window.shared_probe.reset()
        window.independent_probe.reset()
        while window.shared_probe.counts().symbols < (30_000 if settled else 90_000):
            application.processEvents()
            time.sleep(0.01)
    print([window.shared_probe.report(), window.independent_probe.report()])
window.stop()
window.wait()
"""


def output_of(*arguments, folder):
    environment = os.environ | {"QT_QPA_PLATFORM": "offscreen", "GR_CONF_LOG_LOG_FILE": "stderr"}
    done = subprocess.run(
        [sys.executable, *arguments],
        cwd=folder,
        env=environment,
        capture_output=True,
        text=True,
        timeout=90,
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.mark.parametrize("name", blocks.names())
def test_every_block_has_a_documented_definition(name):
    definition = yaml.safe_load((ROOT / "grc" / f"phasenoise_{name}.block.yml").read_text())
    assert f"phasenoise.{name}(" in definition["templates"]["make"]
    for parameter in definition["parameters"]:
        assert parameter["label"].split(" (")[0] in definition["documentation"]


def test_headless_link(tmp_path):
    script = compile_grc(ROOT / "examples" / "headless_link.grc", tmp_path)
    report = ast.literal_eval(output_of(script, "--snr-db", "2", folder=tmp_path))
    assert report["symbols"] == 1_000_000
    assert report["ser"] == pytest.approx(0.24078, abs=4 * 0.0008)  # from data/ser.csv


def test_the_sliders_move_the_live_error_rates(tmp_path):
    compile_grc(ROOT / "examples" / "shared_or_independent.grc", tmp_path)
    lines = output_of("-c", DRIVE_QT, folder=tmp_path).splitlines()
    for kappa, (shared, independent) in zip((4, 10), map(ast.literal_eval, lines), strict=True):
        floor = pn.theory.shared_floor(pn.VonMises(kappa), 4)
        assert floor * 0.8 < shared["ser"] < floor * 1.25
        assert independent["ser"] < shared["ser"] / 20


def test_soft_decisions_gain_over_two_decibels_through_gr_fec(tmp_path):
    script = compile_grc(ROOT / "examples" / "coded_link.grc", tmp_path)

    def rates(snr_db):
        text = output_of(script, "--snr-db", str(snr_db), folder=tmp_path)
        return {name: float(ber) for name, ber in re.findall(r"(\w+) BER (\S+) in 509000", text)}

    assert rates(4)["soft"] < rates(6)["hard"] < 0.01


def test_every_option_of_the_definitions_compiles_and_text_stays_text(tmp_path):
    path = tmp_path / 'it\'s a "link" ${x} \\n.toml'
    pn.Link(antennas=2, data_symbols=3, snr_db=50, phase_noise="von-mises:1e4").save(path)
    each = {"ports": "per-antenna"}
    parts = {
        "link": ("variable_phasenoise_link_file", {"path": repr(str(path))}),
        "source": ("phasenoise_symbol_source", {"count": "1000"}),
        "framer": ("phasenoise_framer", {}),
        "channel": ("phasenoise_channel", each | {"truth": "True"}),
        "deframer": ("phasenoise_deframer", each | {"truth": "True"}),
        "genie": ("phasenoise_genie_detector", each),
        "smoother": ("phasenoise_detector", each | {"soft": "True", "detector": "smoothing"}),
        "probe": ("phasenoise_ser_probe", {"streams": "1"}),
        "rates": ("blocks_null_sink", {"type": "float"}),
        "llrs": ("blocks_null_sink", {"type": "float", "vlen": "2"}),
        "show": ("snippet", {"section": "main_after_stop", "code": "print(self.probe.report())"}),
    }
    wires = ["source 0 framer 0", "framer 0 channel 0", "source 0 genie 5", "deframer 4 genie 4"]
    wires += ["genie 0 probe 0", "smoother 0 probe 1", "smoother 1 llrs 0", "probe 0 rates 0"]
    wires += [f"channel {n} deframer {n}" for n in range(3)]
    wires += [f"deframer {n} {end} {n}" for n in range(4) for end in ("genie", "smoother")]
    states = {"coordinate": [0, 0], "state": "enabled"}
    options = {"id": "options", "generate_options": "no_gui", "run_options": "run"}
    flowgraph = {
        "options": {"parameters": options | {"id": "every_option"}, "states": states},
        "blocks": [
            {"name": name, "id": kind, "parameters": parameters, "states": states}
            for name, (kind, parameters) in parts.items()
        ],
        "connections": [wire.split() for wire in wires],
        "metadata": {"file_format": 1},
    }
    (tmp_path / "every_option.grc").write_text(yaml.safe_dump(flowgraph, sort_keys=False))
    script = compile_grc(tmp_path / "every_option.grc", tmp_path)
    report = ast.literal_eval(output_of(script, folder=tmp_path))
    assert (report["symbols"], report["errors"]) == (1000, 0)
