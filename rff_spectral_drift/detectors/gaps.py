"""The test of left-out columns. Their values are not compared, but their missing share is."""

from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from rff_spectral_drift.data.frame import Frame, Name
from rff_spectral_drift.messages import listing
from rff_spectral_drift.result import ColumnResult, DriftResult

# The part of the level that these tests get together. The main test keeps all of its own, so a
# table with no gaps has the same result with its IDs and without them.
_PART_OF_LEVEL = 0.01
# Groups differ in their gaps by nature. There only a nearly full column that mostly empties counts.
_MOST_GAPS_IN_GROUPS, _LEAST_EFFECT_IN_GROUPS = 0.01, 0.5


class Gap(NamedTuple):
    """A column's missing values and rows, in the reference and in the batch."""

    name: Name
    before: tuple[int, int]
    after: tuple[int, int]


def counted(presence: Frame) -> dict[Name, tuple[int, int]]:
    """The missing values and rows of each column. `Schema.storable` says what the marks mean."""
    columns = {name: np.asarray(presence.column(name)) for name in presence.names}
    columns = {name: c[:0] if (c < 0).any() else c for name, c in columns.items()}
    return {name: (int(np.sum(c == 0)), int(np.sum(c >= 0))) for name, c in columns.items()}


def with_gaps(
    result: DriftResult, gaps: tuple[Gap, ...], level: float, options: object
) -> DriftResult:
    """The result, with drift in each column whose missing share has changed."""
    block_size, min_effect = getattr(options, "block_size", 1), getattr(options, "min_effect", 0)
    if getattr(options, "groups", None) is not None:
        min_effect = max(min_effect, _LEAST_EFFECT_IN_GROUPS)
        gaps = tuple(gap for gap in gaps if gap.before[0] <= _MOST_GAPS_IN_GROUPS * gap.before[1])
    tests = (_tested(gap, len(gaps), block_size) for gap in gaps if gap.before[0] or gap.after[0])
    changed = [c for c in tests if c.p_value <= level and c.effect_size >= min_effect]
    if not changed:
        return result
    changed.sort(key=lambda column: column.p_value)
    names = [column.name for column in changed]
    return replace(
        result,
        is_drift=True,
        p_value=min(result.p_value, changed[0].p_value),
        effect_size_interval=None,
        threshold=result.threshold if result.is_drift else None,
        effect_size=max(result.effect_size or 0, *(column.effect_size for column in changed)),
        drifted_columns=(*names, *result.drifted_columns),
        columns=(*changed, *result.columns),
        notes=(*result.notes, f"The share of missing values changed in {listing(names)}."),
    )


def _tested(gap: Gap, n_tests: int, block_size: int) -> ColumnResult:
    """Fisher's exact test, in which a block of dependent rows counts as one."""
    from scipy.stats import fisher_exact  # slow to import, and seldom needed

    samples = gap.before, gap.after
    table = [[round(k / block_size), round((n - k) / block_size)] for k, n in samples]
    p_value = float(fisher_exact(table)[1]) * n_tests / _PART_OF_LEVEL
    before, after = (k / n for k, n in samples)
    effect = _distance([(before, after), (1 - before, 1 - after)])
    return ColumnResult(gap.name, min(1.0, max(p_value, 1e-300)), effect, before, after)


def _distance(shares: Iterable[tuple[float, float]]) -> float:
    """The triangular discrimination: 0 for one distribution, and 1 for no overlap."""
    return sum((p - q) ** 2 / (p + q) for p, q in shares if p + q) / 2
