"""The one rule for whether a value is a single row or a batch of rows."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from rff_spectral_drift.data.records import is_record


def is_one_row(data: Any, row_shape: tuple[int, ...] | None = None) -> bool:
    """`row_shape` is that of the reference's rows, if it is known.

    | Data | Is one row |
    |---|---|
    | A dict | If any value is a single one. Otherwise it holds columns. |
    | A named tuple, a model, or a pandas Series with named entries | Always. |
    | An array of several axes | If its shape is `row_shape`. |
    | A flat list or array | Unless rows have one value; with no `row_shape`, unless it is text. |
    | A table, or a list of rows | Never. |
    """
    if isinstance(data, dict | Mapping):
        return not data or any(map(_is_single, data.values()))
    if is_record(type(data)) and not hasattr(data, "__len__"):
        return True
    if hasattr(type(data), "columns") or not hasattr(data, "__getitem__") or not len(data):
        return False
    if hasattr(data, "_asdict") or (hasattr(data, "iloc") and isinstance(data.index[0], str)):
        return True
    if len(getattr(data, "shape", ())) > 1:
        return tuple(data.shape) == row_shape
    first = next(iter(data))
    if isinstance(first, dict | list | tuple) or is_record(type(first)) or np.ndim(first):
        return False
    return not isinstance(first, str) if row_shape is None else math.prod(row_shape) > 1


def as_batch(row: Any) -> Any:
    """One row as a batch of one. A row with named values becomes a dict."""
    if hasattr(row, "iloc"):
        return [row.to_dict()]
    return row[None] if getattr(row, "ndim", 0) else [row]


def _is_single(value: Any) -> bool:
    return isinstance(value, str | bytes | Mapping) or not hasattr(value, "__len__")
