"""Laws written as text, as on the command line and in link files: "von-mises:4"."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from . import checks
from .laws import Fourier, Law, VonMises, WrappedGaussian

# name -> (how its arguments are written, what builds it from them)
_FORMS: dict[str, tuple[str, Callable[..., Law]]] = {
    "von-mises": ("KAPPA", VonMises),
    "wrapped-gaussian": ("VARIANCE", WrappedGaussian),
    "fourier": ("1,A1,A2,...", lambda *alphas: Fourier(alphas)),
}

SYNTAX = ", ".join(f"{name}:{arguments}" for name, (arguments, _) in _FORMS.items())


def as_law(value: Any, name: str = "phase_noise", folder: Path = Path()) -> Law:
    """`value` itself if it is a law, or the law that its text describes.

    `name` is used in messages, and files that the text names are looked for from `folder`.
    """
    if isinstance(value, Law):
        return value
    wrong = checks.refuse(name, value, f"a law, or one of {SYNTAX}")
    if not isinstance(value, str):
        raise wrong
    form, _, arguments = value.partition(":")
    try:
        syntax, build = _FORMS[form.strip().lower().replace("_", "-")]
        numbers = [float(argument) for argument in arguments.split(",")]
    except (KeyError, ValueError):
        raise wrong from None
    if not syntax.endswith("...") and len(numbers) != len(syntax.split(",")):
        raise wrong
    return build(*numbers)
