"""Detectors by name."""

from ..model import checks
from ..model.link import Link, require_link
from . import slotwise
from .base import Detector

_CLASSES: dict[str, type[Detector]] = {
    "ml": slotwise.MaximumLikelihood,
    "high-snr": slotwise.HighSnr,
    "linear": slotwise.Linear,
    "feedback": slotwise.Feedback,
    "genie": slotwise.Genie,
}

DETECTORS = ("auto", *_CLASSES)


def resolve(link: Link, name: str) -> str:
    """The detector that `name` stands for on `link`: itself, unless it is "auto"."""
    require_link(link)
    name = checks.choice("detector", name, DETECTORS)
    return "ml" if name == "auto" else name


def make_detector(link: Link, name: str, soft: bool = False) -> Detector:
    """A detector at the start of a stream."""
    return _CLASSES[resolve(link, name)](link, soft)
