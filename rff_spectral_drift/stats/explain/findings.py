"""From a decision and its component tests to a result that says what drifted."""

from collections import Counter
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from rff_spectral_drift.data.counts import ColumnCounts
from rff_spectral_drift.data.frame import Name
from rff_spectral_drift.data.sources import Source
from rff_spectral_drift.messages import listing
from rff_spectral_drift.result import ColumnResult, DriftResult, Relation
from rff_spectral_drift.stats.comparison import Comparison
from rff_spectral_drift.stats.defaults import EXPECTED_TO_VANISH, MOST_LISTED
from rff_spectral_drift.stats.explain.attribution import Attribution, attribute
from rff_spectral_drift.stats.explain.effect import (
    dependence_factor,
    effect_interval,
    overall_effect,
    sampling_variance,
)
from rff_spectral_drift.stats.explain.novelty import unusual_rows
from rff_spectral_drift.stats.pvalues import Decision
from rff_spectral_drift.stats.settings import Settings

if TYPE_CHECKING:
    from rff_spectral_drift.stats.engine import FittedReference


def explain(
    decision: Decision,
    comparison: Comparison,
    by_rows: Comparison,
    fitted: "FittedReference",
    batch: Source,
    counts: ColumnCounts,
    settings: Settings,
) -> DriftResult:
    """Columns are read off the tests of `columns`, `intervals` and text, and relations off `pairs`.

    Effect sizes come from `by_rows`, in which rows are relabelled and not blocks or groups.
    """
    family = {tests.samples.map.kernel: tests for tests in comparison.maps}
    names, level, least = fitted.features.encoder.names, settings.level, settings.min_effect
    dependence = dependence_factor(family["columns"].samples) if settings.block_size > 1 else 1.0
    # A file of version 1 has sums of blocks only, so their dependence is estimated and undone.
    undone = dependence if by_rows is comparison else 1.0
    effect = overall_effect(by_rows, undone, settings)

    def by_subject(*kernels: str) -> Attribution:
        maps, of_rows = (
            [m for m in each.maps if m.samples.map.kernel in kernels]
            for each in (comparison, by_rows)
        )
        return attribute(maps, of_rows, undone, settings.tuning.temperature)

    # The many tests of `intervals` are slow to pool, and without drift no column is named.
    finer = ["intervals"] * (decision.p_value <= level)
    found = by_subject("columns", "text", "ngrams", *finer)
    columns = column_results(found, names, fitted.counts, counts)
    variance = dependence * sampling_variance(family["columns"].samples)
    result = DriftResult(
        is_drift=decision.p_value <= level and effect >= least,
        p_value=decision.p_value,
        statistic=decision.statistic,
        threshold=decision.threshold,
        effect_size=effect,
        effect_size_interval=effect_interval(effect, variance, decision.p_value <= level),
        columns=columns,
        notes=tuple(column_notes(columns)),
        n_reference=fitted.counts.rows,
    )
    if not result.is_drift:
        return result

    changed = [column for column in columns if column.p_value <= level]
    relations: tuple[Relation, ...] = ()
    if "pairs" in family:
        relations = _relations(by_subject("pairs"), names, {c.name for c in changed}, level)
    odds: Counter[str] = Counter()
    for weight, tests in zip(comparison.weights, comparison.maps, strict=True):
        odds[tests.samples.map.kernel] += weight * tests.pooled[0]
    strongest = odds.most_common(1)[0][0]
    ranked = batch.fold(partial(unusual_rows, fitted.features, fitted.typical_rows))
    return replace(
        result,
        drifted_columns=tuple(column.name for column in changed if column.effect_size >= least),
        relations=tuple(pair for pair in relations if pair.effect_size >= least),
        family=strongest,
        finding=settings.kernels[strongest].description,
        unusual_rows=tuple(row for _, row in sorted(ranked)[:MOST_LISTED]),
    )


def column_results(
    found: Attribution, names: tuple[Name, ...], before: ColumnCounts, after: ColumnCounts
) -> tuple[ColumnResult, ...]:
    """Every column, strongest first, with its missing values and its changes of categories."""
    order = found.ranking
    missing = before.missing / before.rows, after.missing / after.rows
    figures = found.p_values, found.effects, *missing
    results = []
    for place, *values in zip(order.tolist(), *(f[order].tolist() for f in figures), strict=True):
        column = ColumnResult(names[place], *values)
        if column.name in before.categories:
            old, new = before.categories[column.name], after.categories[column.name]
            frequent = EXPECTED_TO_VANISH * before.rows / after.rows
            column = replace(
                column,
                new_categories=_commonest({k: n for k, n in new.items() if k not in old}),
                vanished_categories=_commonest(
                    {k: n for k, n in old.items() if k not in new and n >= frequent}
                ),
            )
        results.append(column)
    return tuple(results)


def _commonest(counts: dict[str, int]) -> tuple[str, ...]:
    return tuple(sorted(counts, key=lambda label: (-counts[label], label))[:MOST_LISTED])


def _relations(
    found: Attribution, names: tuple[Name, ...], changed: set[Name], level: float
) -> tuple[Relation, ...]:
    relations = []
    for place in found.ranking[: np.count_nonzero(found.p_values <= level)]:
        pair = names[found.subjects[place, 0]], names[found.subjects[place, 1]]
        # A column that changed alone disturbs all its pairs; its partners are bystanders.
        if not changed.intersection(pair):
            p_value, effect = float(found.p_values[place]), float(found.effects[place])
            relations.append(Relation(pair, p_value, effect))
    return tuple(relations[:MOST_LISTED])


def column_notes(columns: tuple[ColumnResult, ...]) -> list[str]:
    """On the columns that have no values on one side."""
    notes = []
    if empty := [column.name for column in columns if column.missing_in_reference == 1]:
        notes.append(f"Empty in the reference, so tested only for presence: {listing(empty)}.")
    if empty := [column.name for column in columns if column.missing_in_batch == 1]:
        notes.append(f"Empty in the batch: {listing(empty)}.")
    return notes
