"""Rows for a monitor from a sender who waits to hear what became of them."""

from collections.abc import Iterable
from typing import Any

from rff_spectral_drift.data.one_row import is_one_row
from rff_spectral_drift.errors import InputError
from rff_spectral_drift.messages import listing
from rff_spectral_drift.monitoring.monitor import Monitor
from rff_spectral_drift.serving._bodies import RequestError, rows_in


def submit(monitor: Monitor, document: Any, name: str | None) -> int:
    """Observe a request's rows and return their number, or count them as refused and raise.

    A monitor takes all of the rows or none, so that the sender can mend them and send them again.
    """
    try:
        rows = rows_in(document)
        if not len(rows):
            raise InputError("The request holds no rows.")
    except InputError as error:
        monitor.reject(error, monitor=name)
        raise RequestError(422, str(error)) from None
    count, takers, refusals = _count(rows), [], []
    for each in _running(monitor, name):
        try:
            monitor.check(rows, monitor=each)
        except InputError as error:
            monitor.reject(error, rows=count, monitor=each)
            refusals.append((422, f"Monitor {each!r}: {error}"))
            continue
        if monitor.observe(rows, monitor=each):
            takers.append(each)
        else:
            refusals.append((429, f"Monitor {each!r}: its buffer is full, and the rows were shed."))
    if refusals:
        status, cause = min(refusals)
        raise RequestError(status, cause + f" Taken by {listing(takers)}." * bool(takers))
    return count


def _running(monitor: Monitor, name: str | None) -> Iterable[str]:
    statuses = monitor.status()
    if name is None:
        return [each for each, status in statuses.items() if "start" not in status.problems]
    if cause := statuses[name].problems.get("start"):
        raise RequestError(503, f"Monitor {name!r} is not running: {cause}")
    return [name]


def _count(rows: Any) -> int:
    """For a refused request too, whose rows may fit no reference."""
    if is_one_row(rows, (2,)):
        return 1
    return max(1, *map(len, rows.values())) if isinstance(rows, dict) else len(rows)
