"""What each column of a Table means: numbers, times or labels."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from rff_spectral_drift.data import dates
from rff_spectral_drift.data.columns import Parsed, from_objects
from rff_spectral_drift.data.files import numerals
from rff_spectral_drift.data.files.labels import labels_of
from rff_spectral_drift.data.files.margins import trimmed
from rff_spectral_drift.data.files.options import ReadOptions
from rff_spectral_drift.data.files.table import Table, Texts, matching, to_numpy, without
from rff_spectral_drift.data.frame import Array, Frame, Name
from rff_spectral_drift.data.gate import require_width
from rff_spectral_drift.errors import InputError
from rff_spectral_drift.messages import listing, warn

_ALWAYS_MISSING = (
    *("", "n/a", "nan", "-nan", "null", "<na>", "\\n", "#n/a", "#na"),
    *("#div/0!", "#value!", "#ref!", "#name?", "#num!", "#null!"),
)
#: Missing among numbers and dates. Among words they may be categories: NA is also Namibia.
MAYBE_MISSING = (
    "na",
    "n.a.",
    "none",
    "nil",
    "nat",
    "missing",
    "-",
    "--",
    "\u2013",
    "\u2014",
    "?",
    ".",
)
_PADDING = " \t\r\n\0\u00a0\u3000\ufeff"
_WITH_UNIT = r"[-+]?\d[\d.,]*(?: \S{1,8}|[.,]\d+[^\d\s]{1,8})"
_MAY_BE_NUMBER = r"[^\pL\d]*\d.*"
_CODE = r"(?i:true|false)|-?\d+(?:[.,]\d+(?:[eE][+-]\d+)?)?"
_STRAY_SHARE = 0.02
_MANY_VALUES = 20
_FEW_WORDS = 3
_EVIDENCE_ROWS = 1000


def interpret(
    table: Table, options: ReadOptions, is_label: Callable[[Name], bool], origin: str
) -> Frame:
    """`origin` names the file in warnings."""
    table = trimmed(table, origin)
    parts = list(_Reader(table, options, origin).columns(is_label))
    require_width(len(parts))
    for part in parts:
        if not part.is_time and dates.are_serials(part.name, part.values):
            warn(
                f"{origin}: column {part.name!r} seems to hold a spreadsheet's day numbers, and is "
                "read as plain numbers. If they are dates, format them as dates and save again."
            )
    frame = Frame.of({p.name: p.values for p in parts}, (p.name for p in parts if p.is_time))
    positional = frame.names == tuple(range(len(parts)))
    return replace(frame, row_shape=(len(parts),)) if positional and parts else frame


@dataclass(frozen=True)
class _Reader:
    table: Table
    options: ReadOptions
    origin: str

    def columns(self, is_label: Callable[[Name], bool]) -> Iterator[Parsed]:
        for name, column in zip(self.table.names, self.table.columns, strict=True):
            if isinstance(column, list):
                yield from from_objects(name, column)
                continue
            texts = column.combine_chunks() if isinstance(column, pa.ChunkedArray) else column
            yield self._declared(name, texts) if is_label(name) else self._inferred(name, texts)

    def _cleaned(self, texts: Texts) -> tuple[Texts, Texts]:
        """The cells as they count among words, and as they count among numbers."""
        texts = pc.utf8_trim(texts, _PADDING)
        if self.options.missing:
            texts = without(texts, pc.is_in(texts, pa.array(self.options.missing)))
        lower = pc.ascii_lower(texts)
        words = without(texts, pc.is_in(lower, pa.array(_ALWAYS_MISSING)))
        return words, without(words, pc.is_in(lower, pa.array(MAYBE_MISSING)))

    def _declared(self, name: Name, texts: Texts) -> Parsed:
        words, values = self._cleaned(texts)
        present = pc.unique(values).drop_null()
        if not len(present) or not matching(present, _CODE).all():
            return Parsed(name, labels_of(words))
        if self.table.separator == ";" or self.options.decimal == ",":
            values = pc.replace_substring(values, ",", ".")
        return Parsed(name, labels_of(values))

    def _inferred(self, name: Name, texts: Texts) -> Parsed:
        words = values = texts
        layout = self.options.date_format
        numbers = None if layout else numerals.plain_numbers(texts)
        if numbers is None:
            words, values = self._cleaned(texts)
            if values.null_count == len(values):
                return Parsed(name, np.full(len(values), np.nan))
            if layout and (times := dates.in_layout(values, layout)) is not None:
                return Parsed(name, times, True)
            numbers = numerals.plain_numbers(values)
        if numbers is not None:
            if numerals.are_codes(values, numbers):
                return self._declared(name, texts)
            if numerals.shows_point(values) or self._settled_mark(name, values) == ".":
                return Parsed(name, numbers)
        if (truths := numerals.cast(values, pa.bool_())) is not None:
            return Parsed(name, to_numpy(truths.cast(pa.float64())))
        if (times := dates.seconds(values)) is not None:
            return Parsed(name, times, True)
        return self._styled(name, words, values)

    def _styled(self, name: Name, words: Texts, values: Texts) -> Parsed:
        """Numbers that the fast path cannot read, or else labels."""
        if not matching(pc.unique(values), _MAY_BE_NUMBER).any():
            return Parsed(name, labels_of(words))
        present = to_numpy(values.is_valid())
        fit = numerals.Fit.of(values)
        mark = fit.mark()
        numeric = fit.comma if mark == "," else fit.point
        if (numeric == present).all():
            mark = mark or self._settled_mark(name, values)
            return Parsed(name, numerals.styled_numbers(values, mark))
        self._refuse_strays(name, values, numeric, "numbers")
        dated = matching(values, dates.ISO)
        if (dated == present).all():
            dated = np.arange(len(values)) != dates.first_impossible(values)
        self._refuse_strays(name, values, dated & present, "dates")
        self._refuse_units(name, values, present)
        return Parsed(name, labels_of(words))

    def _refuse_strays(self, name: Name, values: Texts, fitting: Array, kind: str) -> None:
        if not fitting.any():
            return
        strays = np.flatnonzero(to_numpy(values.is_valid()) & ~fitting)
        count = int(fitting.sum())
        rare = len(strays) <= max(1, _STRAY_SHARE * count) and count >= len(strays)
        placeholders = (
            len(pc.unique(values.take(strays))) <= _FEW_WORDS
            and len(pc.unique(values.filter(pa.array(fitting)))) >= _MANY_VALUES
        )
        if rare or placeholders:
            more = f" ({len(strays) - 1:,} more cells are not {kind})" if len(strays) > 1 else ""
            raise InputError(
                f"column {name!r} holds {kind}, but {self._cell(values, strays[0])}{more}. Correct "
                "or delete it, list that text in missing, or name the column in categorical."
            )
        if count >= len(strays):
            warn(
                f"{self.origin}: column {name!r} mixes {kind} with text such as "
                f"{listing([values[strays[0]].as_py()])}, and is read as labels. Name it in "
                "categorical to confirm that, or list the texts in missing."
            )

    def _refuse_units(self, name: Name, values: Texts, present: Array) -> None:
        if not matching(values.drop_null()[:1], _WITH_UNIT).any():
            return
        categories = pc.unique(values).drop_null()
        units = pc.unique(pc.replace_substring_regex(categories, r"^[-+\d.,]+ ?", ""))
        if len(categories) >= _MANY_VALUES and len(units) == 1:
            raise InputError(
                f"column {name!r} has a unit beside its numbers: "
                f"{self._cell(values, present.argmax())}. Remove the unit from the cells, or name "
                "the column in categorical."
            )

    def _settled_mark(self, name: Name, values: Texts) -> str:
        """The decimal mark of a column whose cells are numbers under either."""
        doubtful = np.flatnonzero(matching(values, numerals.TWO_WAYS))
        if self.options.decimal or not len(doubtful):
            return self.options.decimal or "."
        marks, separator = self._marks_shown, self.table.separator
        commas = pc.any(pc.match_substring(values, ",")).as_py()
        if not commas and "," not in marks and separator != ";":
            return "."
        # Between commas, a cell such as "1,2" may be a list, so it settles no other column.
        if len(marks) == 1 and marks != {separator}:
            return next(iter(marks))
        raise InputError(
            f"in column {name!r}, {self._cell(values, doubtful[0])}, where the mark may separate "
            "decimals or thousands. Set decimal to '.' or ','."
        )

    @cached_property
    def _marks_shown(self) -> set[str]:
        """The decimal marks of the columns that leave no doubt in their first rows."""
        marks = set()
        for column in self.table.columns:
            if not isinstance(column, list):
                values = self._cleaned(column[:_EVIDENCE_ROWS])[1].drop_null()
                fit = numerals.Fit.of(values)
                if (mark := fit.mark()) and (fit.point.all() or fit.comma.all()):
                    marks.add(mark)
        return marks

    def _cell(self, values: Texts, row: int | np.integer) -> str:
        return f"{self.table.place(int(row))} has {listing([values[int(row)].as_py()])}"
