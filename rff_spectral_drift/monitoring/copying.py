"""A private copy of the caller's rows, made quickly. The checks come later, on another thread."""

from collections.abc import Mapping
from typing import Any, cast

import numpy as np

from rff_spectral_drift.data.gate import as_frame, library_of
from rff_spectral_drift.data.opening import native

_SCALARS = frozenset({float, int, str, bool, type(None), np.float64, np.float32, np.int64})
_PLAIN = _SCALARS | {dict, list}


def copied(rows: Any) -> Any:
    """A list, an array, a pandas table or a Frame that shares nothing mutable with `rows`."""
    # One request's row, or a list of them, skips the slower checks of abstract types.
    if type(rows) is dict and _SCALARS.issuperset(map(type, rows.values())):
        return [rows.copy()]
    if type(rows) is list and (not rows or type(rows[0]) in _PLAIN):
        return _detached(rows)
    if isinstance(rows, np.ndarray):
        return rows.copy() if rows.ndim and not rows.dtype.names else as_frame(rows).copy()
    if isinstance(rows, dict | Mapping):
        return [_detached(rows)] if _is_one_row(rows) else as_frame(rows).copy()
    if _is_named_tuple(rows):
        return [_detached(rows)]
    if isinstance(rows, list | tuple) and not (rows and hasattr(rows[0], "columns")):
        return _detached(rows)
    if library_of(rows) == "pandas":
        if rows.ndim == 2:
            return rows.copy()
        if len(rows) and isinstance(rows.index[0], str):
            return [_detached(rows.to_dict())]
    frame = as_frame(rows)
    if frame.row_shape is not None and not frame.labels:
        # A tensor of one dimension may be one row, which only the reference can tell.
        return native(frame).reshape(getattr(rows, "shape", (len(frame), *frame.row_shape)))
    return frame.copy()


def _is_one_row(values: Mapping[Any, Any]) -> bool:
    """As at the input gate: a single value anywhere makes it a row, not a dict of columns."""
    return not values or any(
        isinstance(value, str | bytes | dict) or not hasattr(value, "__len__")
        for value in values.values()
    )


def _is_named_tuple(value: Any) -> bool:
    return isinstance(value, tuple) and hasattr(value, "_asdict")


def _detached(value: Any) -> Any:
    if isinstance(value, (list, tuple)):
        if _is_named_tuple(value):  # Matched by name, as at the input gate.
            return _detached(cast(Any, value)._asdict())
        if _SCALARS.issuperset(map(type, value)):
            return list(value)
        return [_detached(item) for item in value]
    if isinstance(value, (dict, Mapping)):
        if _SCALARS.issuperset(map(type, value.values())):
            return dict(value)
        return {key: _detached(item) for key, item in value.items()}
    if isinstance(value, np.ndarray):
        return value.copy()
    if library_of(value) == "torch":
        return value.detach().clone()
    return value
