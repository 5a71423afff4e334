"""How much memory buffered rows take."""

from collections.abc import Collection
from typing import Any

import numpy as np

from rff_spectral_drift.data.frame import Frame
from rff_spectral_drift.data.gate import library_of

_NUMBERS = frozenset({float, int, bool, type(None), np.float64, np.float32, np.int64})
_OBJECT_BYTES = 48  # a small object, and the reference to it


def bytes_in(value: Any) -> int:
    """An estimate, quick enough for a request's thread. Shared objects count each time."""
    if isinstance(value, dict):
        return _of_items(value.values())
    if isinstance(value, list | tuple):
        return _of_items(value)
    if isinstance(value, str | bytes | bytearray):
        return value.__sizeof__()
    if isinstance(value, np.ndarray):
        return _of_items(value.ravel().tolist()) if value.dtype == object else value.nbytes
    if isinstance(value, Frame):
        labels = value.labels.values()
        return value.numbers.nbytes + sum(c.codes.nbytes + bytes_in(c.categories) for c in labels)
    if library_of(value) == "pandas" and getattr(value, "ndim", 0) == 2:
        # pandas' own count is slow on wide tables, and does not look inside a cell's list.
        others = (value.iloc[:, i] for i, kind in enumerate(value.dtypes) if kind.kind in "OSU")
        return 8 * int(value.size) + sum(map(_of_column, others))
    return int(getattr(value, "nbytes", 0))


def _of_items(items: Collection[Any]) -> int:
    size = _OBJECT_BYTES * len(items)
    if _NUMBERS.issuperset(map(type, items)):
        return size
    for item in items:
        if type(item) is str:
            size += len(item)
        elif type(item) not in _NUMBERS:
            size += bytes_in(item)
    return size


def _of_column(column: Any) -> int:
    if column.dtype == object:
        return bytes_in(column.to_numpy())
    return int(column.memory_usage(index=False, deep=True))
