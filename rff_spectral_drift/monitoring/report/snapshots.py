"""Reduces the rows behind a test to the counts that the report plots."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from rff_spectral_drift.data.frame import Array, Labels, Name
from rff_spectral_drift.detectors.inspection import Examination
from rff_spectral_drift.monitoring.report.binning import LARGEST, Cut, cut
from rff_spectral_drift.monitoring.report.components import telling_components
from rff_spectral_drift.monitoring.report.stored import VERSION, Snapshot, Table

_MOST_COLUMNS = 9
_UNDRIFTED_COLUMNS = 3
_MOST_RELATIONS = 3
_PAIR_BINS = 18


def snapshot(examination: Examination) -> dict[str, Any]:
    """Plot data for one window, as strict JSON: counts per bin or category, and no rows."""
    result, reference, batch = examination
    samples = reference, batch
    known = set(reference.names) & set(batch.names)

    def cut_column(name: Name, bins: int) -> Cut:
        columns = [sample.column(name) for sample in samples]
        return cut(name, columns, bins, is_time=name in reference.times)

    ranked = [c.name for c in result.columns if c.name in known]
    ranked = ranked or [name for name in reference.names if name in known]
    changed = [name for name in result.drifted_columns if name in known]
    # Fewer rows fill fewer bins.
    bins = int(np.clip(2 * min(map(len, samples)) ** 0.5, 8, 32))
    tables = []
    for name in changed[:_MOST_COLUMNS] or ranked[:_UNDRIFTED_COLUMNS]:
        table = _table([cut_column(name, bins)])
        before, after = reference.column(name), batch.column(name)
        if table.axes[0].edges and not isinstance(before, Labels) and not isinstance(after, Labels):
            table.medians = _median(before), _median(after)
        tables.append(table)

    pairs = [relation.columns for relation in result.relations if known >= set(relation.columns)]
    bins = min(bins, _PAIR_BINS)
    tables += [_table([cut_column(n, bins) for n in pair]) for pair in pairs[:_MOST_RELATIONS]]
    is_unexplained = result.is_drift and not changed and not pairs
    if is_unexplained and (view := telling_components(ranked, reference, batch)):
        cuts = [
            cut(f"component {rank}", [scores[place] for scores in view.scores], bins)
            for place, rank in enumerate(view.ranks)
        ]
        tables.append(
            _table(cuts, kind="components", combined=view.combined, heaviest=view.heaviest)
        )
    stored = Snapshot(version=VERSION, rows=(len(reference), len(batch)), tables=tables)
    return stored.model_dump(mode="json", exclude_defaults=True)


def _table(cuts: Sequence[Cut], **details: Any) -> Table:
    shape = [axis.slots for axis, _ in cuts]
    reference, current = (
        np.bincount(np.ravel_multi_index(slots, shape), minlength=int(np.prod(shape))).tolist()
        for slots in zip(*(slots for _, slots in cuts), strict=True)
    )
    return Table(axes=[axis for axis, _ in cuts], reference=reference, current=current, **details)


def _median(values: Array) -> float | None:
    values = values.astype(np.float64)
    values = values[np.abs(values) <= LARGEST]
    return float(f"{np.median(values):.7g}") if len(values) else None
