"""A file's cells under their column names, before they are given a meaning."""

import datetime as dt
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from rff_spectral_drift.data.frame import Array, Name, number_text
from rff_spectral_drift.errors import InputError
from rff_spectral_drift.messages import listing

#: A pyarrow array of strings, null where a cell is empty.
Texts: TypeAlias = Any


@dataclass(frozen=True)
class Table:
    """Each column is Texts, or a list of Python values if the file gave all of them a type.

    Attributes:
        names: Empty text for a column without a name; positions for a file without a header.
        place: Where a row stands in the file, such as "line 7". It may be slow.
        separator: What separated the cells, which hints at the decimal mark.
    """

    names: Sequence[Name]
    columns: Sequence[Any]
    place: Callable[[int], str]
    separator: str | None = None

    def __post_init__(self) -> None:
        if repeated := [n for n, count in Counter(self.names).items() if count > 1 and n != ""]:
            raise InputError(
                f"the header repeats {listing(repeated)}. Rename those columns, or set header_row "
                "if the names are on another line."
            )


def column_of(values: Sequence[Any]) -> Any:
    """Typed values as a column of a Table. Any text among them makes all of them text."""
    kinds = set(map(type, values)) - {type(None)}
    nested = sum(type(value) in (list, dict) for value in values) if kinds & {list, dict} else 0
    if 2 * nested > sum(v is not None for v in values) or not kinds & {str, list, dict}:
        return list(values)
    return pa.array(values if kinds == {str} else list(map(text_of, values)), pa.string())


def text_of(value: Any) -> str | None:
    if isinstance(value, bool):
        return str(value)
    if isinstance(value, int | float):
        return number_text(value)
    if isinstance(value, dt.date):
        return value.isoformat()
    return None if value is None else str(value)


def to_numpy(values: Any) -> Array:
    return np.asarray(values.to_numpy(zero_copy_only=False))


def matching(texts: Texts, pattern: str) -> Array:
    """Which cells match the whole pattern. Empty cells never do."""
    return to_numpy(pc.match_substring_regex(texts, f"^(?:{pattern})$").fill_null(False))


def without(texts: Texts, unwanted: Any) -> Texts:
    return pc.if_else(unwanted, pa.scalar(None, pa.string()), texts)
