"""Rows from a request of the Open Inference Protocol (V2)."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from rff_spectral_drift.data.frame import Array
from rff_spectral_drift.errors import InputError
from rff_spectral_drift.messages import listing

_MOST_AXES = 16


def tensor_rows(request: Mapping[str, Any]) -> Any:
    """One tensor is an array of rows. Several are columns, matched by name."""
    tensors = request["inputs"]
    if not tensors:
        raise InputError("The request has no input tensor.")
    arrays = list(map(_array, tensors))
    if len(tensors) == 1 and _content_type(request) != "pd":
        is_text = "str" in (_content_type(request), _content_type(tensors[0]))
        return _as_column(arrays[0]) if is_text else arrays[0]
    names = [tensor.get("name") for tensor in tensors]
    if not all(isinstance(name, str) for name in names) or len(set(names)) < len(names):
        raise InputError(f"The tensors need distinct names, and have {listing(names)}.")
    if len(lengths := dict.fromkeys(map(len, arrays))) > 1:
        raise InputError(f"The tensors differ in their number of rows: {listing(lengths)}.")
    columns = [_as_column(array).tolist() for array in arrays]
    return [dict(zip(names, row, strict=True)) for row in zip(*columns, strict=True)]


def _as_column(array: Array) -> Array:
    return array[:, 0] if array.shape[1:] == (1,) else array


def _content_type(part: Mapping[str, Any]) -> Any:
    parameters = part.get("parameters")
    return parameters.get("content_type") if isinstance(parameters, dict) else None


def _array(tensor: Any) -> Array:
    if not isinstance(tensor, dict):
        raise InputError("Each of 'inputs' must be a tensor with name, shape, datatype and data.")
    label, shape = f"Tensor {listing([tensor.get('name')])}", tensor.get("shape")
    if not (
        isinstance(shape, list)
        and len(shape) <= _MOST_AXES
        and all(type(size) is int and 0 < size < 2**63 for size in shape)
    ):
        raise InputError(f"{label} needs a shape of positive sizes, and has {listing([shape])}.")
    if _content_type(tensor) == "base64":
        raise InputError(f"{label} is base64, which is not read. Send its values as they are.")
    if (data := tensor.get("data")) is None:
        raise InputError(f"{label} has no 'data'.")
    try:
        values = _texts(data) if tensor.get("datatype") == "BYTES" else np.array(data, float)
    except (ValueError, TypeError, OverflowError) as error:
        raise InputError(f"{label} holds data that do not fit its datatype: {error}") from None
    if values.size != math.prod(shape):
        raise InputError(f"{label} has the shape {shape}, but holds {values.size:,} values.")
    return values.reshape(shape or [1])


def _texts(data: Any) -> Array:
    # Objects, because an array of strings gives every cell the room of the longest.
    cells = np.array(data, object).ravel().tolist()
    return np.array([cell.decode() if isinstance(cell, bytes) else cell for cell in cells], object)
