"""One column of any library, or of plain Python values, as numbers or labels."""

import datetime as dt
from collections.abc import Iterator, Mapping, Sequence
from decimal import Decimal
from enum import Enum
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from rff_spectral_drift.data.frame import Array, Column, Labels, Name, number_text
from rff_spectral_drift.data.records import as_dict, is_record
from rff_spectral_drift.data.spelling import EnumValue
from rff_spectral_drift.errors import InputError

NUMBER = (Real, Decimal, np.bool_)
LARGEST_EXACT_INTEGER = 2**53

_FLOATS = np.dtype(np.float64), np.dtype(np.float32)
_NESTED = (Mapping, list, tuple, np.ndarray, set, frozenset)
_SIMPLE = frozenset({float, int, str, bool, type(None)})


class Parsed(NamedTuple):
    name: Name
    values: Column
    is_time: bool = False
    parent: Name | None = None  # the nested column that this is a part of
    vector: Name | None = None  # the column of vectors that this is an entry of


def floats(values: Array) -> Array:
    """A numeric array as float32 or float64, without a copy if it is one already."""
    if values.dtype.kind == "c":
        raise InputError("Complex values cannot be tested. Pass real and imaginary parts apart.")
    if values.dtype in _FLOATS:
        return values
    with np.errstate(over="ignore"):
        return values.astype(np.float32 if values.dtype.itemsize <= 2 else np.float64)


def has_huge(numbers: Array) -> bool:
    """Whether a float would lose digits of any of these, if they are integers."""
    if not numbers.size or numbers.dtype.itemsize < 8:
        return False
    low, high = np.fmin.reduce(numbers, axis=None), np.fmax.reduce(numbers, axis=None)
    return bool(max(-float(low), float(high)) >= LARGEST_EXACT_INTEGER)


def stacked(values: Sequence[Any]) -> Array:
    """Nested sequences as an array: numeric if all are numbers, else of objects.

    `np.array` would turn a mixture into text, with every cell as wide as the longest string.
    Raises ValueError if the shapes differ.
    """
    if all(isinstance(value, np.ndarray) and value.dtype.kind not in "US" for value in values):
        return np.array(values)
    cells = np.array(values, object)
    kinds = set(map(type, cells.ravel()))
    if any(issubclass(kind, list | tuple | np.ndarray) for kind in kinds):
        raise ValueError("the shapes differ")
    plain = all(issubclass(kind, int | float | complex | np.number | np.bool_) for kind in kinds)
    if not plain:
        return cells
    array = np.array(values)
    has_integers = any(issubclass(kind, int | np.integer) for kind in kinds)
    return cells if has_integers and array.dtype.kind == "f" and has_huge(array) else array


def from_array(name: Name, values: Array) -> Iterator[Parsed]:
    """A column of vectors, such as embeddings, gives one column per entry."""
    kind = values.dtype.kind
    if values.ndim > 1:
        flat = values.reshape(len(values), int(np.prod(values.shape[1:])))
        for index, entry in enumerate(flat.T):
            for part in from_array(f"{name}[{index}]", entry):
                yield part._replace(vector=name)
    elif kind == "M":
        yield Parsed(name, (values - np.datetime64(0, "s")) / np.timedelta64(1, "s"), True)
    elif kind == "m":
        yield Parsed(name, values.astype("m8[us]") / np.timedelta64(1, "s"))
    elif kind in "bfc" or (kind in "iu" and not has_huge(values)):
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
        # Older pandas gives objects for a nullable column with gaps.
        if (numbers := series.to_numpy()).dtype == object:
            gaps = series.is_null().to_numpy().astype(bool)
            numbers = np.where(gaps, np.nan, numbers)
        numbers = floats(numbers)
        if dtype.is_float() or not has_huge(numbers):
            yield Parsed(name, numbers)
            return
    values = series.to_list()
    for row in np.flatnonzero(series.is_null().to_numpy()).tolist():
        values[row] = None
    if dtype in (nw.Categorical, nw.Enum):
        values = list(map(text_of, values))
    yield from from_objects(name, values)


def from_objects(name: Name, values: Sequence[Any], depth: int = 0) -> Iterator[Parsed]:
    """Numbers stay numbers; any mixture with text becomes labels. `depth` counts outer dicts."""
    kinds = set(map(type, values))
    if kinds == {float}:
        yield Parsed(name, np.array(values))
        return
    if kinds <= {str, type(None)} and str in kinds:
        yield Parsed(name, Labels.of(values))
        return
    values = plain_values(values)
    present = [value for value in values if value is not None]
    kinds = set(map(type, present))

    def all_are(wanted: Any) -> bool:
        return all(issubclass(kind, wanted) for kind in kinds)

    if all_are(NUMBER):
        numbers = np.array([np.nan if value is None else _float(value) for value in values])
        # As labels, integers keep all their digits. The schema can still read them as numbers.
        exact = not kinds <= {float} and has_huge(numbers) and all(map(_is_integer, present))
        yield Parsed(name, Labels.of(map(text_of, values)) if exact else numbers)
    elif all_are((dt.date, np.datetime64)) or all(kind.__name__ == "Period" for kind in kinds):
        yield Parsed(name, np.array([_seconds(value) for value in values]), True)
    elif all_are(dt.timedelta):
        yield Parsed(name, np.array([np.nan if v is None else v.total_seconds() for v in values]))
    elif 2 * sum(isinstance(value, _NESTED) for value in present) > len(present):
        from rff_spectral_drift.data.nested import from_nested  # which calls this for each part

        yield from from_nested(name, values, depth)
    else:
        yield Parsed(name, Labels.of(map(text_of, values)))


def plain_values(values: Sequence[Any]) -> list[Any]:
    """With None for each missing value, and a dict for each object with named fields."""
    kinds = set(map(type, values))
    if kinds <= _SIMPLE:
        return [value if value == value else None for value in values]
    records = {kind for kind in kinds if is_record(kind) and not issubclass(kind, Enum)}
    return [None if _is_missing(v) else as_dict(v) if type(v) in records else v for v in values]


def _is_integer(value: Any) -> bool:
    if isinstance(value, Decimal):
        return value.is_finite() and value == value.to_integral_value()
    return isinstance(value, int | np.integer)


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


def text_of(value: Any) -> str | None:
    """A value as a label."""
    if isinstance(value, bytes):
        return value.decode(errors="backslashreplace")
    if isinstance(value, NUMBER):
        return number_text(value)
    if isinstance(value, Enum):
        return EnumValue.of(text_of(value.value) or "", str(value))
    try:
        return None if value is None else str(value)
    except RecursionError:
        raise InputError("A value is nested too deeply.") from None
