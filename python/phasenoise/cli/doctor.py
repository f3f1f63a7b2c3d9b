"""gr-phasenoise doctor"""

import importlib.metadata
import platform
import sys
from pathlib import Path
from typing import Any

import click

from .. import _kernels
from .._version import __version__
from . import companion, report
from .options import json_option

_PACKAGES = ("numpy", "scipy", "matplotlib", "sigmf", "click", "rich", "distributed")


def _installed_version(package: str) -> str | None:
    try:
        return importlib.metadata.version(package)
    except importlib.metadata.PackageNotFoundError:
        return None


def _gnuradio() -> dict[str, Any]:
    try:
        from gnuradio import gr

        folder = companion.found_in()
    except ImportError as error:
        return {"gnuradio": None, "gnuradio_problem": str(error), "grc_blocks": None}
    return {"gnuradio": gr.version(), "grc_blocks": folder and str(folder)}


@click.command()
@json_option
def doctor(as_json: bool) -> None:
    """Report versions, the SIMD target, and whether GRC finds the blocks."""
    packages = {package: _installed_version(package) for package in _PACKAGES}
    in_use, *others = _kernels.simd_targets()
    found = _gnuradio()
    if as_json:
        versions = {"version": __version__, "python": platform.python_version()}
        report.print_json(versions | found | packages | {"simd": in_use, "simd_others": others})
        return
    if found["grc_blocks"]:
        blocks = f"found in {found['grc_blocks']}"
    else:
        blocks = "not found: run 'gr-phasenoise register'" if found["gnuradio"] else "no GRC"
    report.print_fields(
        {
            "gr-phasenoise": f"{__version__} in {Path(__file__).resolve().parents[1]}",
            "Python": f"{platform.python_version()} at {sys.executable}",
            "GNU Radio": found["gnuradio"]
            or f"missing, so there are no blocks ({found['gnuradio_problem']})",
            **{package: version or "not installed" for package, version in packages.items()},
            "SIMD target": in_use + (f" (also {', '.join(others)})" if others else ""),
            "GRC blocks": blocks,
        }
    )
