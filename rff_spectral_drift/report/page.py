"""The page: for each monitor a verdict, its history, and the windows worth a closer look."""

from collections.abc import Mapping, Sequence
from xml.etree.ElementTree import Element

from rff_spectral_drift import __version__
from rff_spectral_drift.report.entry import Entry, drifted, effect
from rff_spectral_drift.report.markup import Content, document, tag
from rff_spectral_drift.report.timeline import timeline
from rff_spectral_drift.report.window import evidence, figures, finding, listed
from rff_spectral_drift.report.wording import counted, figure, moment, named, series

_MOST_SEGMENTS = 20
_MOST_FOLDED = 5
_GUIDE = (
    "A p-value is the chance of evidence this strong when nothing has changed, and the level is "
    "the share of unchanged windows that may be flagged. The p-values of columns and pairs are "
    "adjusted for their number. Effect size runs from 0 (one distribution) to 1 (no overlap)."
)
Segments = Mapping[str | None, Sequence[Entry]]


def render_report(monitors: Mapping[str, Sequence[Entry]]) -> str:
    """One HTML page that needs no network and runs no script. Entries may come in any order."""
    sections, links = [], []
    for place, (name, unordered) in enumerate(monitors.items()):
        entries = sorted(unordered, key=lambda entry: entry.time)
        segments: dict[str | None, list[Entry]] = {}
        for entry in entries:
            segments.setdefault(entry.segment, []).append(entry)
        kind, status = "empty", "No data"
        if entries:
            is_drift = any(drifted(some[-1]) for some in segments.values())
            kind, status = ("drift", "Drift") if is_drift else ("quiet", "No drift")
        badge = tag("span", status, class_=f"badge {kind}")
        links.append(tag("a", named(name), badge, href=f"#monitor-{place}"))
        body = _monitor(entries, segments) if entries else _verdict("No window was tested yet.")
        sections.append(tag("section", tag("h2", named(name), badge), body, id=f"monitor-{place}"))
    return document(
        "Drift report",
        tag("header", tag("h1", "Drift report"), tag("nav", links) if len(links) > 1 else None),
        tag("main", sections or tag("section", _verdict("There are no monitors."))),
        tag("footer", tag("p", _GUIDE), tag("p", f"Made by rff-spectral-drift {__version__}.")),
    )


def _verdict(*content: Content) -> Element:
    return tag("p", *content, class_="verdict")


def _monitor(entries: Sequence[Entry], segments: Segments) -> Content:
    latest = sorted((some[-1] for some in segments.values()), key=_urgency, reverse=True)
    now, ever = list(filter(drifted, latest)), list(filter(drifted, entries))
    focus = now[0] if now else ever[-1] if ever else entries[-1]
    verdict = _verdict(_sentence(entries, now, ever, len(segments)))
    if len(entries) == 1:
        return verdict, tag("p", _when(focus), ": ", figures(focus.result)), evidence(focus)

    period = f"from {moment(entries[0].time)} to {moment(entries[-1].time)}"
    count = f"{len(ever):,} of {counted(len(entries), 'window')} drifted, {period}."
    title = "Last drift" if ever and not now else "Latest window"
    return (
        verdict,
        tag("p", count, class_="aside"),
        timeline(entries, segments),
        _segments(latest, segments) if len(segments) > 1 else None,
        tag("h3", f"{title}: ", _when(focus)),
        tag("p", figures(focus.result), class_="aside"),
        evidence(focus),
        _other_windows(focus, now, ever),
    )


def _urgency(entry: Entry) -> tuple[bool, float, float]:
    return drifted(entry), entry.time, effect(entry)


def _sentence(
    entries: Sequence[Entry], now: Sequence[Entry], ever: Sequence[Entry], segments: int
) -> Content:
    where = " in the latest window" if len(entries) > 1 else ""
    if now and segments > 1:
        first = "In segment ", named(now[0].segment), ": ", finding(now[0].result), "."
        if len(now) == 1:
            return f"Drift{where} of segment ", first[1:]
        names = series([entry.segment for entry in now])
        return f"Drift{where} of {len(now):,} of {segments:,} segments: ", names, ". ", first
    if now:
        return f"Drift{where}: ", finding(now[0].result), "."
    if not ever:
        return "No drift was found" + (" in any window." if len(entries) > 1 else ".")
    where += " of any segment" * (segments > 1)
    last = ever[-1]
    return f"No drift{where}. The last drift was on ", _when(last), ": ", finding(last.result), "."


def _when(entry: Entry) -> Content:
    return moment(entry.time), None if entry.segment is None else (" in ", named(entry.segment))


def _segments(latest: Sequence[Entry], segments: Segments) -> Content:
    rows = []
    for entry in latest[:_MOST_SEGMENTS]:
        some, result = segments[entry.segment], entry.result
        cells = (
            tag("td", "drift" if drifted(entry) else "no drift", class_="status"),
            tag("td", moment(entry.time)),
            tag("td", figure(result.get("effect_size"))),
            tag("td", f"{sum(map(drifted, some)):,} of {len(some):,}"),
        )
        name = tag("th", named(entry.segment), scope="row")
        rows.append(tag("tr", name, cells, class_="drift" if drifted(entry) else "quiet"))
    table = listed(["Segment", "Latest", "At", "Effect size", "Drifted"], rows, "segments")
    rest = len(latest) - len(rows)
    more = tag("p", f"And {counted(rest, 'more segment')}.", class_="aside") if rest else None
    return table, more


def _other_windows(focus: Entry, now: Sequence[Entry], ever: Sequence[Entry]) -> Content:
    """Other segments that are drifting, the largest drift on record, and the most recent ones."""
    if len(ever) < 2:
        return None
    largest = max(ever, key=effect)
    candidates = [*now[:_MOST_FOLDED], largest, *ever[: -_MOST_FOLDED - 2 : -1]]
    others = {id(entry): entry for entry in candidates if entry is not focus}
    folded = (
        tag(
            "details",
            tag(
                "summary",
                _when(entry),
                " (the largest effect)" if entry is largest and effect(entry) else None,
                ": ",
                finding(entry.result),
            ),
            tag("p", figures(entry.result), class_="aside"),
            evidence(entry),
        )
        for entry in list(others.values())[:_MOST_FOLDED]
    )
    return tag("h3", "Other drifted windows"), folded
