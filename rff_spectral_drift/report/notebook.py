"""What a notebook shows. Its page is not ours, so nothing here has a style sheet or a script.

Styles are inline, and text takes the theme's colour. The full report sits in a sandboxed frame.
"""

from dataclasses import dataclass
from time import time
from xml.etree.ElementTree import Element

from rff_spectral_drift.data.locations import PathOrUrl, write_text
from rff_spectral_drift.report.entry import Entry
from rff_spectral_drift.report.markup import Content, fragment, tag
from rff_spectral_drift.report.page import render_report
from rff_spectral_drift.report.snapshots import Examination, snapshot
from rff_spectral_drift.report.table import Row, rows_of
from rff_spectral_drift.report.wording import counted, figure, named, series
from rff_spectral_drift.result import DriftResult, extent

_MOST_ROWS = 12
_DRIFT, _QUIET = "#c2362b", "#2b7a68"
_CELL = "text-align:left;padding:3px 16px 3px 0;border-bottom:1px solid #8884;max-width:none"
_FAINT = "margin:6px 0 0;font-size:.9em;opacity:.75"
_FRAME = "box-sizing:border-box;width:100%;height:900px;resize:vertical;border:1px solid #8884"


@dataclass(frozen=True, repr=False)
class Report:
    """The HTML report on one batch. A notebook shows it, and `save` writes it.

    Attributes:
        result: The test's `DriftResult`.
        html: The whole page, which needs no network and runs no script.
    """

    result: DriftResult
    html: str

    @classmethod
    def of(cls, examination: Examination, title: str) -> "Report":
        fields = examination.result.to_dict()
        if fields["is_drift"]:
            fields["notes"].append(f"In short: {fields['summary']}")
        entry = Entry(time(), fields, snapshot(examination))
        return cls(examination.result, render_report({title: [entry]}))

    def save(self, path: PathOrUrl) -> None:
        """Write the page to a file or a URL, replacing what is there. Folders are made."""
        write_text(path, self.html)

    def __repr__(self) -> str:
        return f"<Report on {self.result!r}>"

    def _repr_html_(self) -> str:
        frame = tag("iframe", title="Drift report", sandbox="", style=_FRAME)
        frame.set("srcdoc", self.html)  # as it is: `tag` would spell out its line breaks
        # Viewers that remove frames, as GitHub does, still show the summary.
        return _output(_summary(self.result), frame)


def result_html(result: DriftResult) -> str:
    """The summary, the strongest columns and the notes."""
    rows = rows_of(result)
    rest = len(rows) - _MOST_ROWS
    remarks: list[Content] = [extent(result), *result.notes]
    if rest > 0:
        remarks.insert(0, f"And {counted(rest, 'more column')}, which to_frame() lists.")
    ignored: dict[str, list[object]] = {}
    for column in result.ignored_columns:
        ignored.setdefault(column.reason, []).append(column.name)
    remarks += [(f"Not tested ({why}): ", series(names, 8), ".") for why, names in ignored.items()]
    notes = (tag("p", remark, style=_FAINT) for remark in remarks if remark)
    return _output(_summary(result), _table(rows[:_MOST_ROWS]) if rows else None, notes)


def _output(*content: Content) -> str:
    # MathJax 2 and 3 would otherwise typeset whatever lies between two dollar signs.
    plain = "tex2jax_ignore mathjax_ignore"
    return fragment(tag("div", *content, class_=plain, style="overflow-wrap:anywhere"))


def _summary(result: DriftResult) -> Element:
    colour = _DRIFT if result.is_drift else _QUIET
    style = f"margin:4px 0 10px;padding:4px 12px;border-left:4px solid {colour};text-align:left"
    return tag("p", result.summary, style=style)


def _table(rows: list[Row]) -> Element:
    badge = f"background:{_DRIFT};color:#fff;border-radius:9px;padding:1px 8px;white-space:nowrap"
    columns: dict[str, list[Content]] = {
        "Column": [named(row.column) for row in rows],
        "Drift": [tag("span", r.size or "yes", style=badge) if r.drifted else "no" for r in rows],
        "p-value": [figure(row.p_value) for row in rows],
        "Effect size": [figure(row.effect_size) for row in rows],
    }
    if any(row.change for row in rows):
        columns["Change"] = [row.change for row in rows]
    styles = [_CELL + ";white-space:nowrap" * (k not in ("Column", "Change")) for k in columns]

    def line(kind: str, cells: tuple[Content, ...]) -> Element:
        parts = (tag(kind, cell, style=style) for cell, style in zip(cells, styles, strict=True))
        return tag("tr", parts, style="background:none")

    body = (line("td", cells) for cells in zip(*columns.values(), strict=True))
    style = "border-collapse:collapse;table-layout:auto;margin:0;color:inherit"
    return tag("table", tag("thead", line("th", tuple(columns))), tag("tbody", body), style=style)
