"""KServe's V1 tables: each instance is what `pandas.DataFrame` takes, and they are stacked."""

from collections.abc import Callable
from contextlib import suppress
from typing import TYPE_CHECKING, Any

from rff_spectral_drift.errors import DriftError, InputError

if TYPE_CHECKING:
    from rff_spectral_drift.monitoring.monitor import Monitor

Record = dict[str, Any]
Fits = Callable[[list[Record]], bool]

# Repeated values and gaps take no room in a body, so its size does not bound the table's.
_MOST_CELLS = 2**22


def fitting(monitor: "Monitor", name: str | None) -> Fits:
    """Whether the named monitor, or else any, would take some rows."""

    def fits(rows: list[Record]) -> bool:
        for each in monitor.status() if name is None else [name]:
            with suppress(DriftError):
                monitor.check(rows, monitor=each)
                return True
        return False

    return fits


def rows_of_instances(instances: list[Any], fits: Fits) -> list[Any]:
    """The instances as they are if each is a row, or else the rows of their tables.

    `{"v": [1, 2]}` may be two rows, or one row with a vector. Only the reference can tell, so
    `fits` is asked about a first row. The likelier reading stands unless only the other fits.
    """
    first = instances[0] if instances else None
    if isinstance(first, list) and first and isinstance(first[0], dict):
        return _stacked(instances)
    if not isinstance(first, dict) or (head := _first_row(first)) is None:
        return instances
    if all(isinstance(value, list | dict) for value in first.values()):
        is_table = not head or fits(head) or not fits([first])
    else:
        is_table = bool(head) and not fits([first]) and fits(head)
    return _stacked(instances) if is_table else instances


def _first_row(instance: Record) -> list[Record] | None:
    """None if the instance cannot be a table."""
    index = _index(instance)
    return None if index is None else [_row(instance, *entry) for entry in enumerate(index[:1])]


def _index(columns: Record) -> list[Any] | None:
    """A label for each row. A column is a list, an object by row label, or one value for all."""
    lengths = {len(value) for value in columns.values() if isinstance(value, list)}
    objects = [value for value in columns.values() if isinstance(value, dict)]
    labels = dict.fromkeys(label for value in objects for label in value)
    if objects:
        return list(labels) if lengths <= {len(labels)} else None
    return [None] * lengths.pop() if len(lengths) == 1 else None


def _row(columns: Record, place: int, label: Any) -> Record:
    def cell(value: Any) -> Any:
        if isinstance(value, list):
            return value[place]
        return value.get(label) if isinstance(value, dict) else value

    return {name: cell(value) for name, value in columns.items()}


def _stacked(tables: list[Any]) -> list[Record]:
    """A column that only some of the rows have is missing in the others."""
    rows: list[Record] = []
    names: Record = {}
    for number, table in enumerate(tables, 1):
        if isinstance(table, list) and all(isinstance(row, dict) for row in table):
            names |= {name: None for row in table for name in row}
            _require_room(len(rows) + len(table), len(names))
            rows += table
        elif isinstance(table, dict) and (index := _index(table)) is not None:
            names |= dict.fromkeys(table)
            _require_room(len(rows) + len(index), len(names))
            rows += [_row(table, *entry) for entry in enumerate(index)]
        else:
            raise InputError(
                f"Instance {number:,} is not a table as the first is. "
                "Give a list of records, or columns of one length."
            )
    return [names | row for row in rows]


def _require_room(rows: int, columns: int) -> None:
    if rows * columns > _MOST_CELLS:
        raise InputError(f"The tables have over {_MOST_CELLS:,} cells. Send fewer rows at a time.")
