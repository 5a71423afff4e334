"""Which columns of incoming rows a monitor uses, and the times that they carry."""

import datetime as dt
import re
from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import cache

import numpy as np
from pydantic import TypeAdapter, ValidationError

from rff_spectral_drift.data.frame import Array, Column, Frame, Labels, Name
from rff_spectral_drift.errors import InputError
from rff_spectral_drift.messages import listing, suggestion

_LATEST = 32_503_680_000.0  # the year 3000
# ISO 8601 allows an offset of hours alone, and PostgreSQL writes it, but pydantic refuses it.
_HOURS_ONLY = re.compile(r"(:\d\d(?:\.\d+)?[-+]\d\d)$")


def matching(wanted: Iterable[Name], names: Sequence[Name]) -> tuple[Name, ...]:
    """YAML reads the name 2020 as a number, and a file's header gives it as text."""
    by_text = {str(name): name for name in names}
    return tuple(by_text.get(str(name), name) for name in wanted)


def required(wanted: Iterable[Name], names: Sequence[Name], key: str) -> tuple[Name, ...]:
    found = matching(wanted, names)
    if absent := [name for name in found if name not in names]:
        raise InputError(
            f"{key}: there is no column {listing(absent)}.{suggestion(absent[0], names)} "
            f"The columns: {listing(names)}."
        )
    return found


def column_named(frame: Frame, name: Name, key: str) -> Column:
    return frame.column(required([name], frame.names, key)[0])


def selected(frame: Frame, names: Sequence[Name]) -> Frame:
    if frame.names == tuple(names):
        return frame
    present = set(frame.names)
    if absent := [name for name in names if name not in present]:
        raise InputError(
            f"The rows lack the reference's columns {listing(absent)}. "
            f"They have {listing(frame.names)}."
        )
    chosen = frame.select(names)
    return chosen if frame.row_shape is None else replace(chosen, row_shape=(len(names),))


def times_of(frame: Frame, name: Name) -> Array:
    """Seconds since 1970, and NaN where a row has no usable time."""
    column = column_named(frame, name, "window.time_column")
    if isinstance(column, Labels):
        seconds = np.array([*map(_parsed, column.levels), np.nan])[column.codes]
    else:
        seconds = column.astype(np.float64)
        if matching([name], frame.names)[0] not in frame.times:
            # Such numbers would otherwise all be read as a few days in August 1970.
            for day in np.unique(seconds[(seconds >= 19700101) & (seconds <= 21001231)]):
                text = f"{day:.0f}"
                seconds[seconds == day] = _parsed(f"{text[:4]}-{text[4:6]}-{text[6:]}")
            for _unit in ("milliseconds", "microseconds", "nanoseconds"):
                seconds = np.where(seconds > _LATEST, seconds / 1000, seconds)
    return np.where(np.abs(seconds) <= _LATEST, seconds, np.nan)


@cache
def _datetimes() -> TypeAdapter[dt.datetime]:
    return TypeAdapter(dt.datetime)


def _parsed(text: str) -> float:
    try:
        moment = _datetimes().validate_python(_HOURS_ONLY.sub(r"\1:00", text.strip()))
    except ValidationError:
        return np.nan
    return (moment if moment.tzinfo else moment.replace(tzinfo=dt.timezone.utc)).timestamp()
