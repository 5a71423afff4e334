"""The columns of an Arrow table that need more than narwhals does for them."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from rff_spectral_drift.data.columns import Parsed, from_array, from_objects, from_series
from rff_spectral_drift.data.frame import Name


def from_arrow(name: Name, series: Any) -> Iterator[Parsed]:
    """From a narwhals series that holds a pyarrow column."""
    column = series.to_native()
    if (vectors := _float_vectors(column)) is not None:
        return from_array(name, vectors)
    if _holds_map(column.type):
        return from_objects(name, [_with_dicts(v, column.type) for v in column.to_pylist()])
    return from_series(name, series)


def _float_vectors(column: Any) -> Any:
    """Embeddings with no gaps as a matrix, without a Python object for each number."""
    import pyarrow as pa
    import pyarrow.compute as pc

    lists = (pa.ListType, pa.LargeListType, pa.FixedSizeListType)
    if not isinstance(column.type, lists) or not pa.types.is_floating(column.type.value_type):
        return None
    if column.null_count or not len(column):
        return None
    lengths, values = pc.list_value_length(column).to_numpy(), pc.list_flatten(column)
    if values.null_count or not lengths[0] or (lengths != lengths[0]).any():
        return None
    return values.to_numpy().astype(np.float64).reshape(len(column), -1)


def _holds_map(kind: Any) -> bool:
    import pyarrow as pa

    inner = (kind.field(place).type for place in range(kind.num_fields))
    return bool(pa.types.is_map(kind)) or any(map(_holds_map, inner))


def _with_dicts(value: Any, kind: Any) -> Any:
    """pyarrow gives a map as a list of pairs."""
    import pyarrow as pa

    if value is not None and pa.types.is_map(kind):
        pairs = ((str(k) if isinstance(k, list | dict) else k, item) for k, item in value)
        return {key: _with_dicts(item, kind.item_type) for key, item in pairs}
    if value is not None and pa.types.is_struct(kind):
        return {field.name: _with_dicts(value[field.name], field.type) for field in kind}
    if isinstance(value, list) and hasattr(kind, "value_type"):
        return [_with_dicts(item, kind.value_type) for item in value]
    return value
