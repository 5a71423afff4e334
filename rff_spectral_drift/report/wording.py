"""Numbers, times and names as a reader wants them."""

import datetime as dt
from collections.abc import Sequence
from functools import partial
from xml.etree.ElementTree import Element

from rff_spectral_drift import messages
from rff_spectral_drift.report.entry import Entry
from rff_spectral_drift.report.markup import Content, tag

ABSENT = "\N{EN DASH}"
_EPOCH = dt.datetime(1970, 1, 1)


clipped = partial(messages.clipped, mark="\N{HORIZONTAL ELLIPSIS}")


def named(name: object) -> Element:
    """A user's name or value, isolated so that right-to-left text cannot reorder a sentence."""
    text = f"column {name}" if isinstance(name, int) else str(name)
    return tag("bdi", clipped(text, 200) if text.strip() else repr(clipped(text, 20)))


def segment_name(segment: str | None) -> Element:
    return tag("em", "all rows") if segment is None else named(segment)


def window_name(entry: Entry) -> Content:
    return named(entry.name) if entry.name else moment(entry.time)


def when(entry: Entry) -> Content:
    return window_name(entry), None if entry.segment is None else (" in ", named(entry.segment))


def series(items: Sequence[object], most: int = 4) -> list[Content]:
    """Such as "a, b and 3 more"."""
    parts: list[Content] = [named(item) for item in items[:most]]
    if len(items) > most:
        parts.append(f"{len(items) - most:,} more")
    joints = [*[", "] * (len(parts) - 2), " and "][: len(parts) - 1]
    return [parts[:1], *zip(joints, parts[1:], strict=True)]


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def figure(value: float | None) -> str:
    return ABSENT if value is None else f"{value:.2g}"


def percent(share: float) -> str:
    if 0 < share < 0.001:
        return "<0.1%"
    return f"{share:.1%}" if 0 < share < 0.0995 or 0.99 < share < 1 else f"{share:.0%}"


def number(value: float) -> str:
    """The shortest text that reads back as this very number."""
    if value == round(value) and abs(value) < 1e15:
        return f"{round(value):,}"
    return f"{float(value):,}"


def moment(seconds: float, pattern: str = "%Y-%m-%d %H:%M UTC") -> str:
    try:
        return (_EPOCH + dt.timedelta(seconds=seconds)).strftime(pattern)
    except OverflowError:
        return f"{seconds:.6g} s"
