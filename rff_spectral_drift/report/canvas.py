"""Drawing in per cent of a box whose size the style sheet sets, so text never shrinks with it."""

import math
from collections.abc import Iterable
from typing import TypeAlias
from xml.etree.ElementTree import Element

from rff_spectral_drift.report.markup import Content, tag
from rff_spectral_drift.report.stored import Axis
from rff_spectral_drift.report.wording import moment, number

# Positions run from 0 to 1, rightwards and upwards.
Point: TypeAlias = tuple[float, float]
Ticks: TypeAlias = list[tuple[float, str]]


def plot(kind: str, description: str, across: Ticks, up: Ticks, *marks: Content) -> Element:
    grid = (path("grid", [(0, y), (1, y)]) for y, _ in up)
    area = tag("svg", grid, *marks, viewBox="0 0 100 100", preserveAspectRatio="none")
    labels = [
        *(tag("text", t, x=f"{x:.1%}", y="100%", dy=16, class_="across") for x, t in across),
        *(tag("text", t, x=-6, y=f"{1 - y:.1%}", dy=4, class_="up") for y, t in up),
    ]
    drawing = tag("svg", area, labels, role="img", aria_label=description)
    return tag("div", drawing, class_=f"plot {kind}")


def path(kind: str, points: Iterable[Point]) -> Element:
    return tag("path", d="M" + "L".join(map(_coordinates, points)), class_=kind)


def dots(kind: str, points: Iterable[Point]) -> Element:
    """Strokes of no length with round caps, which stay round when the box is stretched."""
    return tag("path", d="".join(f"M{_coordinates(point)}h0" for point in points), class_=kind)


def bar(kind: str, share: float) -> Element:
    width = f"{min(max(share, 0), 1):.1%}"
    return tag("svg", tag("rect", width=width, height="100%", rx=2), class_=f"bar {kind}")


def legend(*items: tuple[str, Content]) -> Element:
    keys = (tag("span", tag("i", class_=f"key {kind}"), label) for kind, label in items)
    return tag("p", keys, class_="legend")


def round_values(low: float, high: float, most: int) -> list[float]:
    """At most `most` + 1 round numbers from low to high."""
    least = max((high - low) / most, 1e-300)
    power = math.floor(math.log10(least))
    factor = next(factor for factor in (1, 2, 5, 10, 20) if factor * 10.0**power >= least)
    step = factor * 10.0**power
    multiples = range(math.ceil(low / step - 1e-9), math.floor(high / step + 1e-9) + 1)
    return [float(f"{multiple * factor}e{power}") for multiple in multiples]


def axis_ticks(axis: Axis, most: int) -> Ticks:
    low, high = axis.edges[0], axis.edges[-1]
    values = round_values(low, high, most)
    if axis.is_time or len(values) < 2 or max(len(number(value)) for value in values) > 8:
        inset = axis.bins // 4
        values = [axis.edges[inset], axis.edges[-1 - inset]]
    texts = [moment(v, "%Y-%m-%d %H:%M") if axis.is_time else number(v) for v in values]
    return [((v - low) / (high - low), text) for v, text in zip(values, texts, strict=True)]


def _coordinates(point: Point) -> str:
    return f"{100 * point[0]:.4g} {100 - 100 * point[1]:.4g}"
