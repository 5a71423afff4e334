"""What a test found."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, fields, is_dataclass
from typing import Any

import numpy as np

from rff_spectral_drift.data.frame import Name
from rff_spectral_drift.messages import listing, told_apart

_MOST_TOLD = 3  # columns whose measures the summary gives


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


@dataclass(frozen=True)
class Relation:
    """Two columns whose relation changed. The p-value is adjusted for the number of pairs."""

    columns: tuple[Name, Name]
    p_value: float
    effect_size: float
    measures: tuple[Measure, ...] = ()


@dataclass(frozen=True)
class IgnoredColumn:
    """A column that took no part in the test, and why."""

    name: Name
    reason: str


@dataclass(frozen=True, kw_only=True)
class DriftResult:
    """The verdict on one batch. docs/results.md explains how to read it.

    Attributes:
        is_drift: The test rejects, and the effect is at least `min_effect`.
        p_value: The chance of evidence this strong when nothing has changed.
        statistic: The evidence. The test rejects when it exceeds `threshold`.
        effect_size: From 0 (one distribution) to 1 (no overlap), whatever the row counts.
        effect_size_interval: About a 95% interval for it.
        drifted_columns: Columns that changed on their own, strongest first.
        columns: Every tested column, strongest first.
        relations: Pairs that changed though neither of their columns did alone.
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

    @property
    def summary(self) -> str:
        """The verdict in a sentence or three."""
        figures = f"p = {self.p_value:.2g}"
        if self.effect_size is not None:
            figures += f", effect size {self.effect_size:.2g}"
        if not self.is_drift:
            small = " The change is significant, but below min_effect."
            return f"No drift ({figures})." + (small if self._is_significant(self.p_value) else "")
        sentences = [f"Drift ({figures})."]
        if self.severity is not None and self.severity >= 1.05:
            times = told_apart([self.severity], digits=2)[0]
            sentences.append(f"It is {times} times as far out as any reference group.")
        if whole := unusual(self.measures):
            sentences.append(f"{whole[0].upper()}{whole[1:]}.")
        if self.drifted_columns:
            sentences.append(f"Changed columns: {listing(self.drifted_columns)}.")
            told = ((c.name, unusual(c.measures, 1)) for c in self.columns[:_MOST_TOLD])
            sentences += [f"In {listing([name])}: {text}." for name, text in told if text]
        elif any(self._is_significant(column.p_value) for column in self.columns):
            sentences.append("No column changed by as much as min_effect on its own.")
        elif self.columns:
            sentences.append("No column changed detectably on its own.")
        if self.relations:
            pairs = "; ".join(" and ".join(map(repr, r.columns)) for r in self.relations[:3])
            sentences.append(f"The relation changed between {pairs}.")
            if text := unusual(self.relations[0].measures, 1):
                sentences[-1] = f"{sentences[-1][:-1]} ({text})."
        elif self.finding and self.family != "columns":
            sentences.append(f"The strongest signal: {self.finding}.")
        return " ".join(sentences)

    def to_dict(self) -> dict[str, Any]:
        """The fields and `summary` as strict JSON: plain finite numbers, or None."""
        return {**_plain(self), "summary": self.summary}

    def __str__(self) -> str:
        return self.summary

    def _is_significant(self, p_value: float) -> bool:
        return self.level is not None and self.effect_size is not None and p_value <= self.level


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
