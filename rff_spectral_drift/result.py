"""What a test found."""

import datetime as dt
import math
import re
from collections.abc import Iterable
from dataclasses import InitVar, dataclass, fields, is_dataclass
from typing import Any, Literal

import numpy as np

from rff_spectral_drift.data.frame import Name
from rff_spectral_drift.messages import clipped, listing, told_apart

_MOST_TOLD = 8  # columns that the summary names and describes
# The effect sizes of a normal column shifted by 0.75, 0.35 and 0.1 standard deviations.
_MAGNITUDES = (0.12, "large"), (0.03, "medium"), (0.0025, "small")
_MOST_WORDS = 5


@dataclass(frozen=True)
class Measure:
    """One number about the batch, beside the range that 95% of the reference's groups lie in.

    >>> print(Measure("missing", 0.2, 0.0, 0.03, is_fraction=True))
    missing 20%, usually 0% to 3%
    """

    name: str
    value: float
    usual_low: float
    usual_high: float
    is_fraction: bool = False
    is_unusual: bool = False  # it is a reason for the verdict

    def __str__(self) -> str:
        figures = self.value, self.usual_low, self.usual_high
        value, low, high = told_apart(figures, percent=self.is_fraction)
        return f"{self.name} {value}, usually {low}" + f" to {high}" * (low != high)


@dataclass(frozen=True)
class Change:
    """One figure about a column, in the reference and in the batch.

    >>> print(Change("price", "median", 100.0, 150.0))
    median 100 to 150
    >>> print(Change("price", "missing", 0.0, 0.2, "fraction", is_estimate=True))
    missing about 0% to 20%
    """

    column: Name
    name: str
    reference: float
    batch: float
    kind: Literal["number", "fraction", "time"] = "number"  # a time is seconds since 1970, in UTC
    is_estimate: bool = False  # it comes from a sample of the rows

    def __str__(self) -> str:
        values = self.reference, self.batch
        old, new = told_apart(values, percent=self.kind == "fraction")
        if self.kind == "time" and all(-6e10 < value < 2e11 for value in values):
            times = (dt.datetime(1970, 1, 1) + dt.timedelta(seconds=value) for value in values)
            length = 10 if abs(self.batch - self.reference) > 2 * 86_400 else 19
            old, new = (time.isoformat(" ")[:length] for time in times)
        return f"{self.name} {'about ' * self.is_estimate}{old} to {new}"


@dataclass(frozen=True)
class ColumnResult:
    """One column on its own. The p-value is adjusted for the number of columns."""

    name: Name
    p_value: float
    effect_size: float
    missing_in_reference: float = 0.0
    missing_in_batch: float = 0.0
    new_categories: tuple[str, ...] = ()
    vanished_categories: tuple[str, ...] = ()
    measures: tuple[Measure, ...] = ()
    risen_words: tuple[str, ...] = ()  # of free text that drifted, the clearest first


@dataclass(frozen=True)
class Relation:
    """Two columns whose relation changed. The p-value is adjusted for the number of pairs."""

    columns: tuple[Name, Name]
    p_value: float
    effect_size: float
    measures: tuple[Measure, ...] = ()


@dataclass(frozen=True)
class Condition:
    """A test of one column. `operator` is "=", "<=" or ">", and a value of None means missing.

    The value of a timestamp is text in UTC, such as "2024-01-09 12:00:00".
    """

    column: Name
    operator: str
    value: str | float | None

    def __str__(self) -> str:
        if self.value is None:
            return f"{_bare(self.column)} is missing"
        if isinstance(self.value, str):
            value = _bare(self.value)
        elif self.operator == "=" and abs(self.value) < 1e5:
            value = f"{self.value:.7g}"  # of the data, which may have been float32
        else:
            value = f"{self.value:.15g}"
        return f"{_bare(self.column)} {self.operator} {value}"


@dataclass(frozen=True)
class Rule:
    """Where a change lies: in the rows that meet all the conditions, `column` does `change`.

    Without a column, it is the fraction of such rows that changed. The p-value is adjusted for
    all the rules of its kind that were tried.

    >>> print(Rule((Condition("carrier", "=", "MQ"),), "delay", "is higher", 0.002, 0.01))
    carrier = MQ: delay is higher
    """

    conditions: tuple[Condition, ...]
    column: Name | None
    change: str
    p_value: float
    effect_size: float

    def __str__(self) -> str:
        where = " and ".join(map(str, self.conditions))
        what = self.change if self.column is None else f"{_bare(self.column)} {self.change}"
        return f"{where}: {what}" if where else what


def _bare(name: Name) -> str:
    """Quoted, unless it is a plain word. An array's columns are named by their positions."""
    if not isinstance(name, str):
        return f"column {name}"
    return name if re.fullmatch(r"\w{1,40}", name) else listing([name])


@dataclass(frozen=True)
class IgnoredColumn:
    """A column that took no part in the test, and why."""

    name: Name
    reason: str


@dataclass(frozen=True, kw_only=True, repr=False)
class DriftResult:
    """The verdict on one batch. docs/reference/results.md explains how to read it.

    Attributes:
        is_drift: The test rejects, and the effect is at least `min_effect`.
        p_value: The chance of evidence this strong when nothing has changed.
        statistic: The evidence. The test rejects when it exceeds `threshold`.
        effect_size: From 0 (one distribution) to 1 (no overlap), whatever the row counts.
        effect_size_interval: About a 95% interval for it.
        drifted_columns: Columns that changed on their own, strongest first.
        columns: Every tested column, strongest first.
        changes: How the first 12 drifted columns changed, such as "median 100 to 150".
        relations: Pairs that changed though neither of their columns did alone.
        rules: Where the change lies, if it is confined to a subgroup or to a few values.
        family: The kernel family with the strongest evidence, if there is drift.
        finding: What that family sees, in plain words.
        unusual_rows: Positions of the batch rows least like the reference, if there is drift.
        ignored_columns: Columns that took no part, with the reason.
        notes: Anything else that a reader should know about this test.
        level: The `p_val` that the p-value was held to.
        n_reference, n_batch: The numbers of rows.
        n_reference_groups, n_batch_groups: With `groups`, the numbers of those.
        severity: For a batch of one group, how far out it lies, as a multiple of the most unusual
            reference group. Above 1, the reference has nothing like it.
        measures: With `groups`, the row count and repeated rows. Columns and relations have theirs.

    >>> print(DriftResult(is_drift=True, p_value=0.004, statistic=9.1, drifted_columns=("age",)))
    Drift (p = 0.004). Changed columns: 'age'.
    """

    is_drift: bool
    p_value: float
    statistic: float
    threshold: float | None = None
    effect_size: float | None = None
    drifted_columns: tuple[Name, ...] = ()
    columns: tuple[ColumnResult, ...] = ()
    changes: tuple[Change, ...] = ()
    # Found only when iterated. As no field, it stays out of comparisons and dicts.
    _other_changes: InitVar[Iterable[Change]] = ()
    relations: tuple[Relation, ...] = ()
    family: str | None = None
    finding: str | None = None
    unusual_rows: tuple[int, ...] = ()
    ignored_columns: tuple[IgnoredColumn, ...] = ()
    notes: tuple[str, ...] = ()
    level: float | None = None
    n_reference: int | None = None
    n_batch: int | None = None
    n_reference_groups: int | None = None
    n_batch_groups: int | None = None
    severity: float | None = None
    effect_size_interval: tuple[float, float] | None = None
    measures: tuple[Measure, ...] = ()
    rules: tuple[Rule, ...] = ()

    def __post_init__(self, _other_changes: Iterable[Change]) -> None:
        object.__setattr__(self, "_other_changes", _other_changes)

    @property
    def summary(self) -> str:
        """The verdict in a few sentences: which columns changed, how, and by how much."""
        figures = f"p = {self.p_value:.2g}"
        if self.effect_size is not None:
            figures += f", effect size {self.effect_size:.2g}"
        if not self.is_drift:
            small = " The change is significant, but below min_effect."
            return f"No drift ({figures})." + (small if self._is_significant(self.p_value) else "")
        sentences = [f"Drift ({figures})."]
        if self.effect_size is not None and not self.drifted_columns:
            sentences.append(f"The change is {magnitude(self.effect_size)}.")
        if self.severity is not None and self.severity >= 1.05:
            times = told_apart([self.severity], digits=2)[0]
            sentences.append(f"It is {times} times as far out as any reference group.")
        if whole := unusual(self.measures):
            sentences.append(f"{whole[0].upper()}{whole[1:]}.")
        if self.drifted_columns:
            sentences.append(f"Changed columns: {listing(self.drifted_columns, _MOST_TOLD)}.")
            sentences += self._how_columns_changed()
        elif any(self._is_significant(column.p_value) for column in self.columns):
            sentences.append("No column changed by as much as min_effect on its own.")
        elif self.columns:
            sentences.append("No column changed detectably on its own.")
        if self.rules:
            sentences.append(f"Where: {'; '.join(map(str, self.rules))}.")
        if self.relations:
            pairs = "; ".join(" and ".join(map(repr, r.columns)) for r in self.relations[:3])
            sentences.append(f"The relation changed between {pairs}.")
            if text := unusual(self.relations[0].measures, 1):
                sentences[-1] = f"{sentences[-1][:-1]} ({text})."
        elif self.finding and self.family != "columns" and not self.rules:
            sentences.append(f"The strongest signal: {self.finding}.")
        return " ".join(sentences)

    def to_dict(self) -> dict[str, Any]:
        """The fields and `summary` as strict JSON: plain finite numbers, or None."""
        return {**_plain(self), "summary": self.summary}

    def to_frame(self) -> Any:
        """A pandas DataFrame with one row for each tested column, drifted ones first.

        Its columns are `column`, `drifted`, `change` (such as "median 100 to 150"), `size` (such
        as "large", if it drifted), `p_value`, `effect_size`, `missing_in_reference` and
        `missing_in_batch`. The last four are NaN if the detector tests no single columns.
        """
        from rff_spectral_drift.report.table import as_pandas, rows_of

        return as_pandas(rows_of(self, vars(self).get("_other_changes", ())))

    def __str__(self) -> str:
        return self.summary

    def __repr__(self) -> str:
        parts = ["drift" if self.is_drift else "no drift", f"p = {self.p_value:.2g}"]
        if self.effect_size is not None:
            parts.append(f"effect size {self.effect_size:.2g}")
        if self.drifted_columns:
            names = (clipped(n, 20) if isinstance(n, str) else n for n in self.drifted_columns)
            parts.append(f"in {listing(names, 3)}")
        return f"<{type(self).__name__}: {', '.join(parts)}>"

    def _repr_html_(self) -> str:
        from rff_spectral_drift.report.notebook import result_html

        return result_html(self)

    def _how_columns_changed(self) -> list[str]:
        sizes = {c.name: f" ({magnitude(c.effect_size)})" for c in self.columns}
        told = descriptions(self, self.drifted_columns[:_MOST_TOLD], self.changes)
        unknown = "not evident in a sample of the rows"
        return [
            f"In {listing([name])}: {text or unknown}{sizes.get(name, '')}."
            for name, text in told.items()
            if text or name in sizes
        ]

    def _is_significant(self, p_value: float) -> bool:
        return self.level is not None and self.effect_size is not None and p_value <= self.level


def magnitude(effect_size: float) -> str:
    """An effect size in a word.

    >>> [magnitude(size) for size in (0.0001, 0.01, 0.06, 0.2)]
    ['negligible', 'small', 'medium', 'large']
    """
    return next((word for least, word in _MAGNITUDES if effect_size >= least), "negligible")


def descriptions(
    result: DriftResult, names: Iterable[Name], changes: Iterable[Change]
) -> dict[Name, str]:
    """How each of these columns changed, in words. The text is empty if nothing is known."""
    found: dict[Name, list[str]] = {name: [] for name in names}
    for change in changes:
        found.get(change.column, []).append(str(change))
    drifted = set(result.drifted_columns)
    for column in (column for column in result.columns if column.name in found):
        if column.name not in drifted:
            found[column.name] = list(map(str, column.measures[:1])) or found[column.name]
        elif text := unusual(column.measures, 1):
            found[column.name] = [text]
        elif column.new_categories and not found[column.name]:
            found[column.name] = [f"new {listing(column.new_categories, 3)}"]
        if column.risen_words:
            words = f"more of the words {listing(column.risen_words[:_MOST_WORDS])}"
            found[column.name].insert(0, words)
    return {name: "; ".join(texts) for name, texts in found.items()}


def extent(result: DriftResult) -> str:
    """What was tested, and how well the effect size is known."""
    sentences = []
    if result.n_batch and result.n_reference and result.level:
        batch, reference = (
            f" in {count:,} groups" if count and count > 1 else ""
            for count in (result.n_batch_groups, result.n_reference_groups)
        )
        sentences.append(
            f"Tested {result.n_batch:,} rows{batch} against {result.n_reference:,} reference "
            f"rows{reference} at level {result.level:g}."
        )
    if result.effect_size_interval:
        low, high = result.effect_size_interval
        sentences.append(f"The effect size's 95% interval is about {low:.2g} to {high:.2g}.")
    return " ".join(sentences)


def unusual(measures: Iterable[Measure], most: int | None = None) -> str:
    """The measures that are reasons for a verdict, in words."""
    return "; ".join([str(measure) for measure in measures if measure.is_unusual][:most])


def _plain(value: Any) -> Any:
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if isinstance(value, tuple | list):
        return [_plain(item) for item in value]
    if is_dataclass(value):
        return {field.name: _plain(getattr(value, field.name)) for field in fields(value)}
    return value
