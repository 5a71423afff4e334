"""Which rows have a value in a column whose values are not compared."""

import re
from collections.abc import Mapping

import numpy as np

from rff_spectral_drift.data.frame import Array, Frame, Labels, Name, is_missing
from rff_spectral_drift.data.identifiers import REPEATING, TEXT
from rff_spectral_drift.data.provenance import lineage
from rff_spectral_drift.data.spelling import ALWAYS_MISSING, MAYBE_MISSING, PADDING

_MISSING = frozenset((*ALWAYS_MISSING, *MAYBE_MISSING))
_DIGIT = re.compile(r"\d")


def has_value(frame: Frame, name: Name, reason: str) -> Array:
    """`reason` is why the column is left out. A file's reader may have kept `NA` as a label."""
    column = frame.column(name)
    if not isinstance(column, Labels):
        return ~np.isnan(column)
    if reason in (TEXT, REPEATING):
        filled = [text.strip(PADDING).lower() not in _MISSING for text in column.categories]
    else:
        filled = [_DIGIT.search(text) is not None for text in column.categories]
    return np.asarray(np.array([*filled, False])[column.codes])


def is_empty_part(frame: Frame, name: Name, parents: Mapping[Name, Name]) -> bool:
    """Whether a frame lacks a part only because no row of its nested column has a value for it."""
    for outer in lineage(name, parents):
        if frame.has(outer):
            column = frame.column(outer)
            is_hollow = isinstance(column, Labels) and set(column.categories) <= {"{}", "[]"}
            return outer in frame.containers or is_hollow or bool(is_missing(column).all())
    return False
