"""The p-value and the effect size of every window, over time."""

import datetime as dt
import math
from collections.abc import Callable, Mapping, Sequence
from xml.etree.ElementTree import Element

from rff_spectral_drift.report.canvas import (
    Point,
    Ticks,
    dots,
    legend,
    path,
    plot,
    round_values,
)
from rff_spectral_drift.report.entry import Entry, drifted, effect, is_significant
from rff_spectral_drift.report.markup import Content, tag
from rff_spectral_drift.report.wording import figure, moment, named

# In drawing order, so that drift lies on top.
_KINDS = {"quiet": "no drift", "slight": "significant, but not counted as drift", "drift": "drift"}
_COLOURS = 5
# Past this many windows, lines are a scribble and dots overlap.
_CROWDED = 300
_MOST_DECADES = 12
_DAY = 86_400
_STEPS = (1, 5, 15, 60, 300, 900, 3600, 3 * 3600, 6 * 3600, _DAY, 2 * _DAY, 7 * _DAY, 14 * _DAY)


def timeline(entries: Sequence[Entry], segments: Mapping[str | None, Sequence[Entry]]) -> Content:
    """`entries` are in time order, and `segments` holds the same entries by segment."""
    start, end = entries[0].time, entries[-1].time
    is_crowded = len(entries) > _CROWDED
    lines = {} if is_crowded or len(segments) > _COLOURS else segments
    kinds = {kind: [entry for entry in entries if _kind(entry) == kind] for kind in _KINDS}

    def across(time: float) -> float:
        return 0.02 + 0.96 * (time - start) / (end - start) if end > start else 0.5

    def points(some: Sequence[Entry], field: str, up: Callable[[float], float]) -> list[Point]:
        return [(across(e.time), up(v)) for e in some if (v := e.result.get(field)) is not None]

    def chart(
        title: str, field: str, up: Callable[[float], float], ticks: Ticks, *more: Content
    ) -> Element:
        marks = [
            path(f"line segment{place}" if len(segments) > 1 else "line", line)
            for place, some in enumerate(lines.values())
            if (line := points(some, field, up))
        ]
        for kind, members in kinds.items():
            some = points(members, field, up)
            if is_crowded:
                some = sorted({(round(x * 200) / 200, round(y * 50) / 50) for x, y in some})
            marks.append(dots(f"dots {kind}{' small' * (len(entries) > 80)}", some))
        times = [(across(time), text) for time, text in _time_ticks(start, end)]
        drawing = plot("timeline", f"{title} over time", times, ticks, marks, *more)
        return tag("figure", tag("figcaption", title), drawing)

    chances = (entry.result.get(field) for entry in entries for field in ("p_value", "level"))
    smallest = min((p for p in chances if p is not None and p > 0), default=1)
    decades = min(max(math.ceil(-math.log10(smallest) + 0.01), 2), _MOST_DECADES)

    def height(p_value: float) -> float:
        return 1 + math.log10(min(max(p_value, 10.0**-decades), 1)) / decades

    powers = range(0, decades + 1, math.ceil(decades / 4))
    ticks = [(1 - power / decades, f"{10.0**-power:g}") for power in powers]
    steps = _steps(points(entries, "level", height))
    charts = [chart("p-value", "p_value", height, ticks, path("level", steps) if steps else None)]
    if any(entry.result.get("effect_size") is not None for entry in entries):
        top = max(1.08 * max(map(effect, entries)), 0.05)
        ticks = [(value / top, f"{value:g}") for value in round_values(0, top, 5)]
        charts.append(chart("Effect size", "effect_size", lambda v: max(v, 0) / top, ticks))

    keys: list[tuple[str, Content]] = [(f"dot {k}", _KINDS[k]) for k in kinds if kinds[k]]
    if levels := {entry.result.get("level") for entry in entries} - {None}:
        keys.append(("level", f"level {figure(levels.pop())}" if len(levels) == 1 else "level"))
    if len(lines) > 1:
        keys += [(f"line segment{place}", named(name)) for place, name in enumerate(lines)]
    return tag("div", charts, class_="halves"), legend(*keys)


def _kind(entry: Entry) -> str:
    if drifted(entry):
        return "drift"
    return "slight" if is_significant(entry.result, entry.result) else "quiet"


def _steps(points: Sequence[Point]) -> list[Point]:
    """A step line from edge to edge, with at most one step in each 200th of the width."""
    steps = [(0.0, y) for _, y in points[:1]]
    for x, y in {round(x * 200) / 200: y for x, y in points}.items():
        if y != steps[-1][1]:
            steps += [(x, steps[-1][1]), (x, y)]
    return steps + [(1.0, y) for _, y in steps[-1:]]


def _time_ticks(start: float, end: float) -> list[tuple[float, str]]:
    span = end - start
    if span < 2 or not 0 <= start <= end < 1e11:
        return [((start + end) / 2, moment(start))]
    if step := next((step for step in _STEPS if span / step <= 5), None):
        pattern = "%b %d" if step >= _DAY else "%H:%M" if step >= 60 else "%H:%M:%S"
        times = range(math.ceil(start / step) * step, math.floor(end) + 1, step)
        return [(time, moment(time, pattern if time % _DAY else "%b %d")) for time in times]
    first, last = (int(moment(time, "%Y")) * 12 + int(moment(time, "%m")) for time in (start, end))
    count = last - first
    step = next((step for step in (1, 2, 3, 6) if count <= 4 * step), 12 * math.ceil(count / 48))
    months = (divmod(month, 12) for month in range(first, last) if month % step == 0)
    starts = (dt.datetime(year, month + 1, 1, tzinfo=dt.timezone.utc) for year, month in months)
    return [(day.timestamp(), day.strftime("%b %Y")) for day in starts]
