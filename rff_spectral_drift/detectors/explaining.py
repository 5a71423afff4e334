"""From a decision and its cells to a result that says what drifted."""

from collections import Counter
from dataclasses import replace
from functools import partial

import numpy as np

from rff_spectral_drift.data.census import Census
from rff_spectral_drift.data.frame import Frame, Name
from rff_spectral_drift.data.sources import Source
from rff_spectral_drift.detectors.model import Kernels, Model, Prepared
from rff_spectral_drift.detectors.options import SpectralOptions
from rff_spectral_drift.detectors.result import ColumnResult, DriftResult, Relation
from rff_spectral_drift.messages import listing
from rff_spectral_drift.stats.attribution import Attribution, attribute
from rff_spectral_drift.stats.calibration import Decision
from rff_spectral_drift.stats.comparison import Comparison
from rff_spectral_drift.stats.effect import dependence_factor, overall_effect
from rff_spectral_drift.stats.geometry import Rows
from rff_spectral_drift.stats.novelty import novelty

_MOST_LISTED = 10
# A category has vanished only if the batch should have shown it this many times.
_EXPECTED_TO_VANISH = 3
_NOVELTY_ROWS = 2048


def explain(
    decision: Decision,
    comparison: Comparison,
    prepared: Prepared,
    batch: Source,
    census: Census,
    kernels: Kernels,
    options: SpectralOptions,
) -> DriftResult:
    families = [cells.block.kernel for cells in comparison.cells]
    names, level = prepared.model.encoder.names, options.p_val
    dependence = 1.0
    if options.block_size > 1:
        dependence = dependence_factor(comparison, families.index("columns"))
    effect = overall_effect(comparison, level, dependence)
    columns = _columns(
        attribute(comparison, families.index("columns"), dependence), names, prepared.census, census
    )
    rejects = decision.p_value <= level
    result = DriftResult(
        is_drift=rejects and effect >= options.min_effect,
        p_value=decision.p_value,
        statistic=decision.statistic,
        threshold=decision.threshold,
        effect_size=effect,
        columns=columns,
        notes=tuple(_notes(comparison, columns)),
        n_reference=prepared.census.rows,
    )
    if not result.is_drift:
        return result

    changed = [column for column in columns if column.p_value <= level]
    relations: tuple[Relation, ...] = ()
    if "pairs" in families:
        pairs = attribute(comparison, families.index("pairs"), dependence)
        relations = _relations(pairs, names, {column.name for column in changed}, level)
    shares: Counter[str] = Counter()
    for family, weight, cells in zip(families, comparison.weights, comparison.cells, strict=True):
        shares[family] += weight * cells.pooled[0]
    family = shares.most_common(1)[0][0]
    ranked = batch.fold(partial(_unusual_rows, prepared.model, prepared.landmarks))
    return replace(
        result,
        drifted_columns=tuple(c.name for c in changed if c.effect_size >= options.min_effect),
        relations=tuple(r for r in relations if r.effect_size >= options.min_effect),
        family=family,
        finding=kernels[family].description,
        unusual_rows=tuple(row for _, row in sorted(ranked)[:_MOST_LISTED]),
    )


def _columns(
    found: Attribution, names: tuple[Name, ...], before: Census, after: Census
) -> tuple[ColumnResult, ...]:
    order = found.ranking()
    figures = (
        found.p_values,
        found.effects,
        before.missing / before.rows,
        after.missing / after.rows,
    )
    results = []
    for place, *values in zip(order.tolist(), *(f[order].tolist() for f in figures), strict=True):
        column = ColumnResult(names[place], *values)
        if column.name in before.categories:
            old, new = before.categories[column.name], after.categories[column.name]
            frequent = _EXPECTED_TO_VANISH * before.rows / after.rows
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
    return tuple(sorted(counts, key=lambda level: (-counts[level], level))[:_MOST_LISTED])


def _relations(
    found: Attribution, names: tuple[Name, ...], changed: set[Name], level: float
) -> tuple[Relation, ...]:
    relations = []
    for place in found.ranking()[: np.count_nonzero(found.p_values <= level)]:
        pair = names[found.subjects[place, 0]], names[found.subjects[place, 1]]
        # A column that changed alone disturbs all its pairs; its partners are bystanders.
        if not changed.intersection(pair):
            relations.append(
                Relation(pair, float(found.p_values[place]), float(found.effects[place]))
            )
    return tuple(relations[:_MOST_LISTED])


def _notes(comparison: Comparison, columns: tuple[ColumnResult, ...]) -> list[str]:
    notes = []
    if empty := [column.name for column in columns if column.missing_in_reference == 1]:
        notes.append(f"Empty in the reference, so tested only for presence: {listing(empty)}.")
    if empty := [column.name for column in columns if column.missing_in_batch == 1]:
        notes.append(f"Empty in the batch: {listing(empty)}.")
    rows, fresh = comparison.batch.counts.sum(axis=0)
    if rows > fresh:
        notes.append(
            f"{rows - fresh:,.0f} batch rows repeat reference rows that were used for fitting. "
            "They count in the tests of columns, and not in the joint tests."
        )
    return notes


def _unusual_rows(
    model: Model, landmarks: Rows, chunk: Frame, start: int
) -> list[tuple[float, int]]:
    """The chunk's most unusual rows as (-score, row number)."""
    parts = (chunk.take(slice(i, i + _NOVELTY_ROWS)) for i in range(0, len(chunk), _NOVELTY_ROWS))
    scores = np.concatenate([[], *(novelty(model.rows(part), landmarks) for part in parts)])
    best = np.argsort(-scores, kind="stable")[:_MOST_LISTED]
    return [(-float(scores[row]), start + int(row)) for row in best]
