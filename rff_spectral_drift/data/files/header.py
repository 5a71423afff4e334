"""Which of a file's first rows names the columns."""

import re
import unicodedata
from collections.abc import Sequence
from typing import NamedTuple

from rff_spectral_drift.data.frame import Name
from rff_spectral_drift.errors import InputError
from rff_spectral_drift.messages import listing

#: How many rows are searched for a header.
HEAD_ROWS = 100
_NUMBER = re.compile(r"[+-]?[.,]?\d[\d.,]*([eE][+-]?\d+)?")
_NO_VALUE = re.compile(r"(?i)nan?|n/a|null|-?inf|\?")


class Row(NamedTuple):
    line: int
    cells: Sequence[str]

    def filled(self) -> set[int]:
        return {place for place, cell in enumerate(self.cells) if cell.strip()}

    def numeric(self) -> set[int]:
        return {place for place, cell in enumerate(self.cells) if _NUMBER.fullmatch(cell.strip())}


def find_header(rows: Sequence[Row], header_row: int | None) -> tuple[list[Name] | None, int]:
    """The names, if the file has any, and the index of the first data row.

    `rows` are the first rows that are not blank, from line `header_row` if that is given.
    """
    if not rows or (header_row and rows[0].line != header_row):
        raise InputError(
            f"header_row is {header_row}, which is blank." if header_row else "it is empty."
        )
    if header_row == 0:
        return None, 0
    index = 0 if header_row else _first_of_table(rows)
    if header_row or _is_header(rows[index], rows[index + 1 : index + 21]):
        return _names(rows[index].cells), index + 1
    return None, index


def clean_name(name: str) -> str:
    return unicodedata.normalize("NFC", name.strip())


def _first_of_table(rows: Sequence[Row]) -> int:
    """Titles and export details fill fewer columns than the rows below them."""
    body = rows[len(rows) // 2 :][-20:]
    used = set[int]().union(*(row.filled() for row in body))
    # An index column, as pandas and R write it, has no name.
    needed = used - {0} if len(used) > 2 or rows[0].filled() == {1} else used
    partial = next((i for i, r in enumerate(rows) if 2 * len(r.filled() & used) > len(used)), 0)
    full = next((i for i, row in enumerate(rows) if row.filled() >= needed), partial)
    if full <= partial or (not rows[full].numeric() and any(row.numeric() for row in body)):
        return full
    # The first full row is data, so the header is above it and leaves some columns unnamed.
    return partial


def _is_header(row: Row, below: Sequence[Row]) -> bool:
    numeric = row.numeric()
    if not numeric or _counts_up(row, below):
        return True
    words = {p for p in row.filled() - numeric if not _NO_VALUE.fullmatch(row.cells[p].strip())}
    if not words:
        return False
    if not below or any(other.numeric() & words for other in below):
        return True
    raise InputError(
        f"line {row.line} ({listing(row.cells, 4)}) may be column names or data. Set header_row "
        f"to {row.line} if it names the columns, or to 0 if no line does."
    )


def _counts_up(row: Row, below: Sequence[Row]) -> bool:
    """Names such as 0, 1, 2 or 2021, 2022, 2023."""
    cells = [row.cells[place].strip() for place in sorted(row.numeric())]
    if not all(cell.isdecimal() and len(cell) < 6 for cell in cells):
        return False
    first = int(cells[0])
    if list(map(int, cells)) != list(range(first, first + len(cells))):
        return False
    fractions = any("." in cell for other in below for cell in other.cells)
    if first == 0:
        after_index = not row.cells[0]
        return len(cells) > 3 or after_index or (fractions and row.numeric() == row.filled())
    return len(cells) > 3 or (len(cells) > 1 and first > 1900)


def _names(cells: Sequence[str]) -> list[Name]:
    # numpy.savetxt writes its header as a comment.
    first = re.sub(r"^# (?!of\b)(?=\S)", "", cells[0])
    names = [clean_name(cell) for cell in (first, *cells[1:])]
    named = [name for name in names if name]
    # What pandas writes for an array's columns: these are positions, as in the array.
    if named == [str(place) for place in range(len(named))]:
        return [int(name) if name else name for name in names]
    return list(names)
