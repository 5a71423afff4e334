"""A result as a table, with one row for each tested column."""

from collections.abc import Iterable
from typing import Any, NamedTuple

from rff_spectral_drift.data.frame import Name
from rff_spectral_drift.extras import from_extra
from rff_spectral_drift.result import Change, DriftResult, descriptions, magnitude

_FIGURES = ("p_value", "effect_size", "missing_in_reference", "missing_in_batch")


class Row(NamedTuple):
    """Figures are None if the detector does not test columns one by one."""

    column: Name
    drifted: bool
    change: str
    size: str | None
    p_value: float | None
    effect_size: float | None
    missing_in_reference: float | None
    missing_in_batch: float | None


def rows_of(result: DriftResult, others: Iterable[Change] = ()) -> list[Row]:
    """The drifted columns first. `others` are the changes that the result does not list."""
    changes = (*result.changes, *others)
    tested, drifted = {c.name: c for c in result.columns}, set(result.drifted_columns)
    names = dict.fromkeys([*result.drifted_columns, *tested, *(c.column for c in changes)])
    texts = descriptions(result, names, changes)
    rows = []
    for name in names:
        p_value, effect, before, after = (getattr(tested.get(name), f, None) for f in _FIGURES)
        # The effect size of a column that did not drift is mostly noise.
        size = magnitude(effect) if name in drifted and effect is not None else None
        rows.append(Row(name, name in drifted, texts[name], size, p_value, effect, before, after))
    return rows


def as_pandas(rows: list[Row]) -> Any:
    with from_extra("pandas"):
        import pandas as pd
    types = {"drifted": bool, **dict.fromkeys(_FIGURES, float)}
    return pd.DataFrame(rows, columns=Row._fields).astype(types).fillna({"size": ""})
