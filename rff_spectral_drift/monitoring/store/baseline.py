"""The table `baseline`: a summary of each of the latest windows."""

import sqlite3
from typing import NamedTuple


class Selection(NamedTuple):
    """Which windows make a baseline."""

    key: str  # a digest of what it starts from
    last: int
    wait: int  # how many windows must follow one that waits, before it joins
    known: frozenset[str]  # windows whose summaries need not be read again


class Member(NamedTuple):
    window: str
    summary: bytes | None  # None if it is known
    waits: bool = False


def members(sql: sqlite3.Connection, monitor: str, selection: Selection) -> list[Member]:
    """The baseline's windows, oldest first."""
    query = (
        "SELECT window_id, waits FROM baseline WHERE monitor = ? AND key = ? ORDER BY number DESC"
    )
    latest = sql.execute(query, [monitor, selection.key]).fetchall()
    joined = [w for after, (w, waits) in enumerate(latest) if not waits or after >= selection.wait]
    query = "SELECT summary FROM baseline WHERE window_id = ?"
    return [
        Member(w, None if w in selection.known else sql.execute(query, [w]).fetchone()[0])
        for w in reversed(joined[: selection.last])
    ]


def add(
    sql: sqlite3.Connection, monitor: str, number: int, selection: Selection, new: Member
) -> None:
    """Store a window, and drop those too old to count, whichever baseline they were part of."""
    values = [new.window, monitor, selection.key, number, new.waits, new.summary]
    sql.execute("INSERT INTO baseline VALUES (?, ?, ?, ?, ?, ?)", values)
    sql.execute(
        "DELETE FROM baseline WHERE monitor = :monitor AND number <= (SELECT number FROM baseline "
        "WHERE monitor = :monitor AND key = :key ORDER BY number DESC LIMIT 1 OFFSET :kept)",
        {"monitor": monitor, "key": selection.key, "kept": selection.last + selection.wait},
    )
