"""The rules that keep the package usable in parts."""

import ast
import doctest
import importlib
import subprocess
import sys
from pathlib import Path

import pytest
from gnuradio import phasenoise as pn

PACKAGE = Path(pn.__file__).parent
LAYERS = {
    "model": 0,
    "detection": 1,
    "theory": 1,
    "capture": 2,
    "blocks": 3,
    "experiments": 4,
    "cli": 5,
}
SOURCES = sorted(
    path.relative_to(PACKAGE) for name in LAYERS for path in (PACKAGE / name).rglob("*.py")
)


def test_imports_go_one_way():
    for path in SOURCES:
        layer = path.parts[0]
        for node in ast.walk(ast.parse((PACKAGE / path).read_text())):
            if isinstance(node, ast.ImportFrom) and node.level == len(path.parts):
                names = [node.module] if node.module else [alias.name for alias in node.names]
                for name in names:
                    assert LAYERS.get(name.split(".")[0], -1) <= LAYERS[layer], (path, name)


def test_the_library_works_without_gnu_radio():
    program = """
import sys
sys.modules["gnuradio.gr"] = sys.modules["pmt"] = None
from gnuradio import phasenoise as pn
link = pn.Link(data_symbols=2)
pn.detect(link, *pn.emulate(link, 1)[:2]), pn.theory, pn.capture
try:
    pn.ml_detector(link)
except ImportError as error:
    print(error)
"""
    assert b"apt install gnuradio" in subprocess.check_output([sys.executable, "-c", program])


@pytest.mark.parametrize(
    "path", [p for p in SOURCES if ">>> " in (PACKAGE / p).read_text()], ids=str
)
def test_docstring_examples(path):
    module = importlib.import_module(
        "." + ".".join(path.with_suffix("").parts).removesuffix(".__init__"), pn.__name__
    )
    result = doctest.testmod(module)
    assert result.attempted
    assert not result.failed
