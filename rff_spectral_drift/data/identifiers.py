"""Columns that differ in every batch by their nature: IDs, free text and timestamps."""

import re

import numpy as np

from rff_spectral_drift.data.frame import Array, Frame, Labels, Name

_FEWEST_ROWS = 10
_DATE = re.compile(r"\d{4}[-/]\d\d?[-/]\d\d?([T ].*)?$|\d\d?[-/.]\d\d?[-/.]\d{4}( .*)?$")
_ID_NAME = re.compile(r"(?i:(^|[\W_])(id|uuid|key|index|idx|row)$|^id[\W_]|^unnamed)|[a-z]I[dD]$")
_TIME_NAME = re.compile(r"(?i)time|date|epoch|(^|_)(ts|at)$")


def reason_to_leave_out(sample: Frame, name: Name, n_rows: int) -> str | None:
    """Why a column is no feature, judged on rows in their original order; None if it is one."""
    if name in sample.times:
        return "timestamps"
    column = sample.column(name)
    if isinstance(column, Labels):
        if column.levels and all(map(_DATE.match, column.levels)):
            return "timestamps"
        present, distinct = int((column.codes >= 0).sum()), len(column.levels)
        unique = distinct >= max(_FEWEST_ROWS, 0.9 * present) or distinct > max(100, present / 2)
        return "identifiers or free text" if unique else None
    if not isinstance(name, str):
        return None
    values = column[np.isfinite(column)]
    if len(values) < _FEWEST_ROWS:
        return None
    if _TIME_NAME.search(name) and _are_epoch_times(values):
        return "timestamps"
    return "identifiers" if _are_keys(name, values, n_rows) else None


def _are_epoch_times(values: Array) -> bool:
    """Seconds, or milli-, micro- or nanoseconds, between the years 2001 and 2100."""
    return any(1e9 * k <= values.min() and values.max() <= 4.1e9 * k for k in (1, 1e3, 1e6, 1e9))


def _are_keys(name: str, values: Array, n_rows: int) -> bool:
    if (values != np.floor(values)).any():
        return False
    distinct = len(np.unique(values))
    if _ID_NAME.search(name):
        return distinct == len(values) or distinct > max(100, len(values) / 2)
    # Measurements this close together, or this orderly, would have ties.
    dense = float(values.max()) - float(values.min()) < 2 * n_rows
    rising = len(values) >= 50 and bool((values[1:] > values[:-1]).all())
    return distinct == len(values) and len(values) >= 30 and (dense or rising)
