"""Columns that differ in every batch by their nature: IDs, free text and timestamps."""

import re

import numpy as np

from rff_spectral_drift.data.frame import Array, Column, Labels, Name

REPEATING = "identifiers that repeat"
_FEWEST_ROWS = 10
_DATE = re.compile(r"\d{4}[-/]\d\d?[-/]\d\d?([T ].*)?$|\d\d?[-/.]\d\d?[-/.]\d{4}( .*)?$")
_ID_NAME = re.compile(
    r"(?i:(^|[\W_])(id|uuid|key)$|^id[\W_]|^unnamed|^(index|idx|row)$)|[a-z]I[dD]$"
)
_TIME_NAME = re.compile(r"(?i)time|date|day|epoch|(^|_)(ts|at|dt|ds)$")
# Epoch seconds to nanoseconds in the years 2001 to 2100, and dates written as 20240131.
_TIME_RANGES = (*((1e9 * k, 4.1e9 * k) for k in (1, 1e3, 1e6, 1e9)), (19700101, 21001231))


def reason_to_leave_out(name: Name, column: Column, n_rows: int) -> str | None:
    """Why a column is no feature, judged on rows in their original order; None if it is one."""
    named = isinstance(name, str) and _ID_NAME.search(name) is not None
    if isinstance(column, Labels):
        counts = column.counts()
        written = counts[[bool(category.strip()) for category in column.categories]].sum()
        if (
            counts[[bool(_DATE.match(category)) for category in column.categories]].sum()
            > 0.9 * written
        ):
            return "timestamps"
        codes = column.codes[column.codes >= 0]
        return "identifiers or free text" if _are_unique_labels(codes, named) else None
    values = column[np.isfinite(column)]
    if not isinstance(name, str) or len(values) < _FEWEST_ROWS:
        return None
    low, high = float(values.min()), float(values.max())
    if _TIME_NAME.search(name) and any(a <= low and high <= b for a, b in _TIME_RANGES):
        return "timestamps"
    if (values != np.floor(values)).any():
        return None
    if named:
        return "identifiers" if _are_unique_labels(values, named) else None
    # Measurements this close together would have ties, and none rise in equal steps.
    steps = np.unique(np.diff(values / 2))
    counting = high - low < 2 * n_rows or len(steps) == 1
    return "identifiers" if counting and 30 <= len(values) == len(np.unique(values)) else None


def _are_unique_labels(values: Array, named: bool) -> bool:
    rows, distinct = len(values), len(np.unique(values))
    if distinct >= max(_FEWEST_ROWS, 0.9 * rows) or distinct > max(100, rows / 2):
        return True
    # A session or an order has a few consecutive rows, and is never seen again.
    in_runs = int(np.count_nonzero(values[1:] != values[:-1])) < distinct
    return (named or in_runs) and distinct > max(50, rows / (10 if in_runs else 4))
