"""From the bytes of a request to rows, within stated limits."""

import zlib
from typing import Any

from pydantic_core import from_json

from rff_spectral_drift.errors import InputError
from rff_spectral_drift.messages import listing
from rff_spectral_drift.serving import _binary
from rff_spectral_drift.serving._tables import Fits, rows_of_instances
from rff_spectral_drift.serving._tensors import tensor_rows

MAX_BODY_BYTES = 4 * 2**20
MAX_NESTING = 32
_ENVELOPES = ("instances", "records", "dataframe_records", "rows", "inputs")
_TOO_DEEP = f"The body is nested more than {MAX_NESTING} levels deep."


class RequestError(InputError):
    """A fault of the request, with the HTTP status that names it."""

    def __init__(self, status: int, message: str) -> None:
        super().__init__(message)
        self.status = status


def too_large(limit: int) -> RequestError:
    return RequestError(413, f"The body is over the limit of {limit:,} bytes.")


def parsed(body: bytes, encoding: str = "", limit: int = MAX_BODY_BYTES) -> Any:
    """The JSON in a body. NaN and Infinity are let through, since Python clients send them."""
    body, raw = _binary.split(inflated(body, encoding, limit) if encoding else body)
    try:
        document = from_json(body.removeprefix(b"\xef\xbb\xbf"))
    except ValueError as error:
        cause = _TOO_DEEP if "recursion limit" in str(error) else f"The body is not JSON: {error}."
        raise RequestError(400, cause) from None
    if body.count(b"[") + body.count(b"{") > MAX_NESTING and _is_too_deep(document):
        raise RequestError(400, _TOO_DEEP)
    if raw:
        try:
            _binary.fill(document, raw)
        except ValueError as error:
            raise RequestError(400, f"The binary tensors cannot be read: {error}.") from None
    return document


def rows_in(document: Any, fits: Fits = lambda rows: True) -> Any:
    """The rows of any of the forms in docs/guides/serving.md, as `Monitor.observe` takes them.

    `fits` says whether rows suit the reference, for a document that can be read in two ways.
    """
    if isinstance(document, list):
        return document
    if not isinstance(document, dict):
        raise InputError(f"Expected an object or a list of rows, and got {listing([document])}.")
    inputs = document.get("inputs")
    first = inputs[0] if isinstance(inputs, list) and inputs else None
    if isinstance(first, dict) and ("datatype" in first or {"shape", "data"} <= first.keys()):
        return tensor_rows(document)
    for key in _ENVELOPES:
        if key in ("instances", "inputs") and isinstance(document.get(key), list):
            return rows_of_instances(document[key], fits)
        # A single value under such a key is a feature of that name.
        if isinstance(document.get(key), list | dict):
            return document[key]
    table = document.get("dataframe_split", document)
    if isinstance(table, dict) and all(isinstance(table.get(k), list) for k in ("columns", "data")):
        return _records(table["columns"], table["data"])
    return document


def _records(names: list[Any], rows: list[Any]) -> list[dict[Any, Any]]:
    if not all(isinstance(name, str | int) for name in names) or len(set(names)) < len(names):
        raise InputError(f"'columns' must be distinct names, and is {listing(names)}.")
    if not all(isinstance(row, list) and len(row) == len(names) for row in rows):
        raise InputError(f"Each row of 'data' must be a list of {len(names):,} values.")
    return [dict(zip(names, row, strict=True)) for row in rows]


def inflated(body: bytes, encoding: str, limit: int) -> bytes:
    # KServe's logger passes on a compressed body without the header that says so.
    encoding = encoding.strip().lower() or ("gzip" if body.startswith(b"\x1f\x8b") else "identity")
    if encoding == "identity":
        return body
    if encoding not in ("gzip", "deflate"):
        raise RequestError(415, f"The encoding {listing([encoding])} is not gzip or deflate.")
    inflater = zlib.decompressobj(zlib.MAX_WBITS | 32)  # takes either header
    try:
        body = inflater.decompress(body, limit + 1)
    except zlib.error as error:
        raise RequestError(400, f"The body is not valid {encoding}: {error}.") from None
    if len(body) > limit:
        raise too_large(limit)
    if not inflater.eof or inflater.unused_data:
        raise RequestError(400, f"The body is not one whole {encoding} stream.")
    return body


def _is_too_deep(document: Any) -> bool:
    level = [document] if type(document) in (dict, list) else []
    for _ in range(MAX_NESTING):
        level = [
            child
            for parent in level
            for child in (parent.values() if type(parent) is dict else parent)
            if type(child) is list or type(child) is dict
        ]
    return bool(level)
