"""Arranging a sweep's points as curves."""

import textwrap
from collections import defaultdict
from collections.abc import Sequence
from typing import Any

from ...model.files import FilePath
from .. import plots
from . import labels
from .floors import floor_of
from .results import Point

# The first of these that varies goes along the x axis.
_NUMERIC_AXES = {
    "snr_db": plots.SNR_LABEL,
    "antennas": "Antennas",
    "data_symbols": "Data symbols per pilot",
}
_MAX_CURVES = 48


def plot_points(path: FilePath, points: Sequence[Point]) -> None:
    """Plot a curve for each detector and each combination of the fields that vary."""
    links = [point.link for point in points]
    varying = labels.varying_fields(links)
    along = next((name for name in (*_NUMERIC_AXES, *varying) if name in varying), "snr_db")
    title = textwrap.fill(labels.common_text(links), 70)
    groups = _grouped(points, [name for name in varying if name != along])
    if len(groups) > _MAX_CURVES:
        title += f"\nThe first {_MAX_CURVES} of {len(groups)} curves"
    curves = _curves(dict(list(groups.items())[:_MAX_CURVES]), along)
    plots.plot_ser(path, curves, _NUMERIC_AXES.get(along, along), title)


def _grouped(points: Sequence[Point], fields: list[str]) -> dict[tuple[str, ...], list[Point]]:
    """The points of each curve, by the words of its label: `fields`, then the detector."""
    texts = {name: labels.value_texts([point.link for point in points], name) for name in fields}
    groups = defaultdict(list)
    for point in points:
        words = [labels.phrase(name, texts[name][getattr(point.link, name)]) for name in fields]
        groups[(*words, point.detector)].append(point)
    return groups


def _words_of_colour(names: list[tuple[str, ...]]) -> int:
    """How many of a label's words pick the colour. The others pick the style."""
    cut = 1
    while cut < len(names[0]):
        colours = len({words[: cut + 1] for words in names})
        if colours == len(names) or colours > len(plots.COLOURS):
            break
        cut += 1
    return cut


def _curves(groups: dict[tuple[str, ...], list[Point]], along: str) -> list[plots.Curve]:
    cut = _words_of_colour(list(groups))
    colours = list(dict.fromkeys(words[:cut] for words in groups))
    styles = list(dict.fromkeys(words[cut:] for words in groups))
    texts = labels.value_texts([point.link for group in groups.values() for point in group], along)
    curves = []
    for words, points in groups.items():
        x: list[Any] = [getattr(point.link, along) for point in points]
        if along in _NUMERIC_AXES:
            points, x = sorted(points, key=lambda point: getattr(point.link, along)), sorted(x)
        else:
            x = [texts[value] for value in x]
        floors = [floor_of(point.link, point.detector) for point in points]
        curves.append(
            plots.Curve(
                ", ".join(words),
                x,
                [point.counts for point in points],
                floor=[floor.ser for floor in floors],
                floor_relation=floors[0].relation,
                colour=colours.index(words[:cut]),
                style=styles.index(words[cut:]),
            )
        )
    return curves
