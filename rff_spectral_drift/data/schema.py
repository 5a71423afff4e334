"""Which columns the reference has and what each is, and how a batch is matched to that."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from rff_spectral_drift.data.columns import are_keys
from rff_spectral_drift.data.frame import Array, Column, Frame, Labels, Name, as_labels, is_missing
from rff_spectral_drift.data.identifiers import reason_to_leave_out
from rff_spectral_drift.errors import InputError
from rff_spectral_drift.messages import listing, suggestion

_TRUTHS = {"true": 1.0, "false": 0.0}


@dataclass(frozen=True)
class Schema:
    """The role of each of the reference's columns."""

    names: tuple[Name, ...]  # all of them, in order
    categorical: tuple[Name, ...]
    empty: tuple[Name, ...]  # no values in the reference: only their presence is tested
    left_out: dict[Name, str]  # with the reason
    row_shape: tuple[int, ...] | None

    @classmethod
    def infer(
        cls, sample: Frame, n_rows: int, categorical: Sequence[Name], include: Sequence[Name]
    ) -> "Schema":
        """From some of the reference's `n_rows` rows, in their original order."""
        for option, names in (("categorical", categorical), ("include", include)):
            if unknown := [name for name in names if name not in sample.names]:
                raise InputError(
                    f"{option} names {listing(unknown)}, which the reference does not have."
                    f"{suggestion(unknown[0], sample.names)} Its columns: {listing(sample.names)}."
                )
        left_out, spelled = {}, set()
        for name in (name for name in sample.names if name not in categorical):
            column = sample.column(name)
            reason = reason_to_leave_out(name, column, n_rows)
            # Measurements held as text are all distinct too, and must not pass for IDs.
            if reason and isinstance(column, Labels) and (found := _spelled(column)) is not None:
                reason = reason_to_leave_out(name, found, n_rows)
                spelled.add(name)
            if (reason := "timestamps" if name in sample.times else reason) and name not in include:
                left_out[name] = reason
        if len(left_out) == len(sample.names):
            raise InputError(
                "The reference has no column to test. "
                + "".join(f"{name!r} holds {why}. " for name, why in list(left_out.items())[:8])
                + "Turn text into numbers with preprocess_fn, or name columns in include."
            )
        blank = np.asarray(np.isnan(sample.numbers).all(axis=0))
        empty = [name for name, place in sample.numeric.items() if blank[place]]
        empty += [name for name, labels in sample.labels.items() if (labels.codes < 0).all()]
        labelled = {*sample.labels, *categorical, *empty} - {*left_out, *spelled}
        labels = tuple(name for name in sample.names if name in labelled)
        return cls(sample.names, labels, tuple(empty), left_out, sample.row_shape)

    @cached_property
    def tested(self) -> tuple[Name, ...]:
        return tuple(name for name in self.names if name not in self.left_out)

    def ignored(self, frame: Frame) -> dict[Name, str]:
        """The columns that take no part in a test of this batch, with the reason."""
        if frame.names == self.names or self._is_positional(frame):
            return dict(self.left_out)
        known = set(self.names)
        extra = {name: "not in the reference" for name in frame.names if name not in known}
        return {**self.left_out, **extra}

    def conform(self, frame: Frame) -> Frame:
        """The tested columns of `frame`, in the reference's order and of the reference's kinds."""
        if self._is_positional(frame):
            frame = self._renamed(frame)
        if frame.names == self.tested and not frame.labels and not self.categorical:
            return frame
        present = set(frame.names)
        if absent := [name for name in self.tested if name not in present]:
            raise InputError(
                f"The batch lacks the reference's columns {listing(absent)}. "
                f"It has {listing(frame.names)}."
            )
        categorical, empty = set(self.categorical), set(self.empty)
        columns: dict[Name, Column] = {}
        for name in self.tested:
            column = frame.column(name)
            if name in empty:
                columns[name] = Labels(-is_missing(column).astype(np.int32), ("any value",))
            else:
                columns[name] = as_labels(column) if name in categorical else _numbers(name, column)
        row_shape = None if self.left_out else self.row_shape
        return replace(Frame.of(columns, frame.times), row_shape=row_shape)

    def _is_positional(self, frame: Frame) -> bool:
        return frame.row_shape is not None or (
            self.row_shape is not None and not set(self.tested) <= set(frame.names)
        )

    def _renamed(self, frame: Frame) -> Frame:
        expected = self.row_shape or (len(self.names),)
        received = frame.row_shape or (len(frame.names),)
        flat = 1 in (len(expected), len(received))
        if expected != received and not (flat and math.prod(expected) == math.prod(received)):
            raise InputError(
                f"Expected a batch of shape (rows, {', '.join(map(str, expected))}) like the "
                f"reference, and received {(len(frame), *received)}."
            )
        return frame if frame.names == self.names else frame.renamed(self.names, self.row_shape)


def _parsed(text: str) -> float | None:
    try:
        return _TRUTHS[text.lower()] if text.lower() in _TRUTHS else float(text)
    except ValueError:
        return None


def _spelled(column: Labels) -> Array | None:
    """The numbers that a column spells out, if all its labels do or nearly all are decimals."""
    values = [_parsed(category) for category in column.categories]
    numbers = np.array([*values, None], float)[column.codes]
    finite = numbers[np.isfinite(numbers)]
    if not finite.size or are_keys(finite):
        return None
    decimals = (finite != np.floor(finite)).any() and len(finite) >= 0.9 * column.counts().sum()
    return numbers if decimals or None not in values else None


def _numbers(name: Name, column: Column) -> Array:
    if not isinstance(column, Labels):
        return column
    values = [_parsed(category) for category in column.categories]
    if None in values:
        raise InputError(
            f"Column {name!r} holds numbers in the reference, and the text "
            f"{listing([column.categories[values.index(None)]])} is none. Correct it or make it a "
            "missing value, or name the column in categorical."
        )
    return np.asarray(np.array([*values, np.nan])[column.codes])
