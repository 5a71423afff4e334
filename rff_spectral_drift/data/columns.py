"""One column of any library, or of plain Python values, as numbers or labels."""

import datetime as dt
from collections.abc import Iterator, Sequence
from decimal import Decimal
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from rff_spectral_drift.data.frame import Array, Column, Labels, Name, number_text
from rff_spectral_drift.errors import InputError

_NUMBER = (Real, Decimal, np.bool_)
_LARGEST_EXACT_INTEGER = 2**53


class Parsed(NamedTuple):
    name: Name
    values: Column
    is_time: bool = False


def floats(values: Array) -> Array:
    """A numeric array as float32 or float64, without a copy if it is one already."""
    if values.dtype.kind == "c":
        raise InputError("Complex values cannot be tested. Pass real and imaginary parts apart.")
    if values.dtype in (np.float32, np.float64):
        return values
    with np.errstate(over="ignore"):
        return values.astype(np.float32 if values.dtype.itemsize <= 2 else np.float64)


def are_keys(integers: Array) -> bool:
    """Mostly too large for a float to tell neighbours apart: keys or hashes, so labels."""
    huge = np.count_nonzero(np.abs(integers) >= np.float64(_LARGEST_EXACT_INTEGER))
    return bool(2 * huge > np.count_nonzero(~np.isnan(integers)))


def stacked(values: Sequence[Any]) -> Array:
    """Nested sequences as an array: numeric if all are numbers, else of objects.

    `np.array` would turn a mixture into text, with every cell as wide as the longest string.
    Raises ValueError if the shapes differ.
    """
    if all(isinstance(value, np.ndarray) and value.dtype.kind not in "US" for value in values):
        return np.array(values)
    cells = np.array(values, object)
    kinds = set(map(type, cells.flat))
    if any(issubclass(kind, list | tuple | np.ndarray) for kind in kinds):
        raise ValueError("the shapes differ")
    plain = all(issubclass(kind, int | float | complex | np.number | np.bool_) for kind in kinds)
    return np.array(values) if plain else cells


def from_array(name: Name, values: Array) -> Iterator[Parsed]:
    """A column of vectors, such as embeddings, gives one column per entry."""
    kind = values.dtype.kind
    if values.ndim > 1:
        flat = values.reshape(len(values), int(np.prod(values.shape[1:])))
        for index, entry in enumerate(flat.T):
            yield from from_array(f"{name}[{index}]", entry)
    elif kind == "M":
        yield Parsed(name, (values - np.datetime64(0, "s")) / np.timedelta64(1, "s"), True)
    elif kind == "m":
        yield Parsed(name, values.astype("m8[us]") / np.timedelta64(1, "s"))
    elif kind in "biufc":
        yield Parsed(name, floats(values))
    else:
        yield from from_objects(name, values.tolist())


def from_series(name: Name, series: Any) -> Iterator[Parsed]:
    """From a narwhals series."""
    import narwhals as nw

    dtype = series.dtype
    if dtype in (nw.Datetime, nw.Date):
        yield Parsed(name, series.dt.timestamp("us").to_numpy().astype(np.float64) / 1e6, True)
        return
    if dtype.is_float() or dtype.is_integer():
        numbers = floats(series.to_numpy())
        if dtype.is_float() or not are_keys(numbers):
            yield Parsed(name, numbers)
            return
    values = series.to_list()
    for row in np.flatnonzero(series.is_null().to_numpy()).tolist():
        values[row] = None
    if dtype in (nw.Categorical, nw.Enum):
        values = list(map(_text, values))
    yield from from_objects(name, values)


def from_objects(name: Name, values: Sequence[Any]) -> Iterator[Parsed]:
    """Numbers stay numbers; any mixture with text becomes labels."""
    if set(map(type, values)) <= {str, type(None)} and any(v is not None for v in values):
        yield Parsed(name, Labels.of(values))
        return
    values = [None if _is_missing(value) else value for value in values]
    present = [value for value in values if value is not None]

    def all_are(kinds: Any) -> bool:
        return all(issubclass(kind, kinds) for kind in set(map(type, present)))

    if all_are(_NUMBER):
        numbers = np.array([np.nan if value is None else _float(value) for value in values])
        keys = all_are((int, np.integer)) and are_keys(numbers)
        yield Parsed(name, Labels.of(map(_text, values)) if keys else numbers)
    elif all_are((dt.date, np.datetime64)) or all(type(v).__name__ == "Period" for v in present):
        yield Parsed(name, np.array([_seconds(value) for value in values]), True)
    elif all_are(dt.timedelta):
        yield Parsed(name, np.array([np.nan if v is None else v.total_seconds() for v in values]))
    elif all_are((list, tuple, np.ndarray)) and (vectors := _vectors(values)) is not None:
        yield from from_array(name, vectors)
    else:
        yield Parsed(name, Labels.of(map(_text, values)))


def _is_missing(value: Any) -> bool:
    if isinstance(value, float | np.floating | np.datetime64):
        return bool(value != value)
    if isinstance(value, Decimal):
        return value.is_nan()
    return value is None or type(value).__name__ in ("NAType", "NaTType")


def _float(value: Any) -> float:
    try:
        return float(value)
    except OverflowError:
        return np.inf if value > 0 else -np.inf


def _seconds(value: Any) -> float:
    if value is None:
        return np.nan
    if isinstance(value, np.datetime64):
        return float((value - np.datetime64(0, "s")) / np.timedelta64(1, "s"))
    value = getattr(value, "start_time", value)  # of a pandas Period
    if not isinstance(value, dt.datetime):
        value = dt.datetime(value.year, value.month, value.day)
    return float((value if value.tzinfo else value.replace(tzinfo=dt.timezone.utc)).timestamp())


def _vectors(values: Sequence[Any]) -> Array | None:
    try:
        present = stacked([value for value in values if value is not None])
    except ValueError:
        return None
    if present.dtype.kind not in "biuf" or not present.size:
        return None
    vectors = np.full((len(values), *present.shape[1:]), np.nan, floats(present).dtype)
    vectors[[value is not None for value in values]] = present
    return vectors


def _text(value: Any) -> str | None:
    if isinstance(value, bytes):
        return value.decode(errors="backslashreplace")
    if isinstance(value, _NUMBER):
        return number_text(value)
    return None if value is None else str(value)
