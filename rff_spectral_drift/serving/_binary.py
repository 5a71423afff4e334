"""The binary extension of the Open Inference Protocol: a JSON request, then its tensors' bytes."""

import json
from typing import Any

import numpy as np

from rff_spectral_drift.messages import listing

_DTYPES = {
    "BOOL": "?",
    **{f"FP{8 * size}": f"<f{size}" for size in (2, 4, 8)},
    **{f"INT{8 * size}": f"<i{size}" for size in (1, 2, 4, 8)},
    **{f"UINT{8 * size}": f"<u{size}" for size in (1, 2, 4, 8)},
}


def split(body: bytes) -> tuple[bytes, bytes]:
    """The JSON, and any bytes after it. KServe's logger drops the header that tells the place."""
    if b'"binary_data_size"' not in body:
        return body, b""
    try:
        _, end = json.JSONDecoder().raw_decode(body.decode("latin-1"))
    except (ValueError, RecursionError):
        return body, b""
    return body[:end], body[end:]


def fill(request: Any, raw: bytes) -> None:
    """Give each binary tensor its `data`. Raises ValueError if the bytes are not as declared."""
    tensors = request.get("inputs") if isinstance(request, dict) else None
    start = 0
    for tensor in tensors if isinstance(tensors, list) else ():
        parameters = tensor.get("parameters") if isinstance(tensor, dict) else None
        if not isinstance(parameters, dict) or tensor.get("data") is not None:
            continue
        size, datatype = parameters.get("binary_data_size"), tensor.get("datatype")
        if type(size) is not int or not 0 <= size <= len(raw) - start:
            raise ValueError(f"{len(raw) - start:,} bytes are left for a size of {listing([size])}")
        tensor["data"], start = _values(raw[start : start + size], datatype), start + size
    if raw[start:].strip():
        raise ValueError(f"{len(raw) - start:,} bytes belong to no tensor")


def _values(raw: bytes, datatype: Any) -> list[Any]:
    if datatype == "BYTES":
        return _texts(raw)
    if not isinstance(datatype, str) or datatype not in _DTYPES:
        raise ValueError(f"the datatype {listing([datatype])} is not read")
    return list(np.frombuffer(raw, _DTYPES[datatype]).tolist())


def _texts(raw: bytes) -> list[str]:
    """Each has its length before it, in four bytes."""
    texts, end = [], 0
    while end < len(raw):
        start = end + 4
        end = start + int.from_bytes(raw[end:start], "little")
        if end > len(raw):
            raise ValueError("a text is cut short")
        texts.append(raw[start:end].decode())
    return texts
