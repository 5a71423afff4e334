"""One monitor's part of a history. Each method is one transaction.

Waiting rows are numbered in order of arrival, whichever process brought them: `head` is the first
that is not tested yet, and `tail` the next to arrive.
"""

import json
import sqlite3
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from pydantic import Field, PositiveInt

from rff_spectral_drift.checked import Options
from rff_spectral_drift.data.frame import Array
from rff_spectral_drift.errors import InputError
from rff_spectral_drift.monitoring.store.database import Database
from rff_spectral_drift.monitoring.store.pending import PendingRows
from rff_spectral_drift.report import Entry

_OUTBOX = "FROM outbox WHERE monitor = ? AND sink = ?"
_MOST_RESULTS = 2000
_SMALL_CHUNK_BYTES = 32 * 1024
_WINDOWS_WITH_SNAPSHOTS = 200
_MOST_UNDELIVERED_RESULTS = 10_000


class HistoryOptions(Options):
    """The history, which also holds the monitor's state. Every monitor has one."""

    path: Path = Field(
        default=Path("SPEC.db"), description="The database, relative to the spec and named like it."
    )
    keep: PositiveInt = Field(default=100_000, description="How many windows' results are kept.")


class Totals(NamedTuple):
    """A row of the table `monitors`."""

    accepted: int = 0
    tested: int = 0
    rejected: int = 0
    shed: int = 0
    head: int = 0
    tail: int = 0
    windows: int = 0
    drifted_windows: int = 0
    failed_windows: int = 0
    alerts: int = 0
    test_seconds: float = 0.0
    failure: str | None = None
    alert_state: str = "{}"


class Input(NamedTuple):
    """A file as it once was, and how many of its rows have been taken."""

    digest: str
    size: int
    n_rows: int
    position: int


class Outcome(NamedTuple):
    """All that follows from one window. Its test failed if `failure` is set."""

    n_rows: int
    started: float
    seconds: float
    alert_state: str
    events: Sequence[dict[str, Any]]
    entries: Sequence[Entry] = ()
    is_drift: bool = False
    detector_state: bytes | None = None
    failure: str | None = None


class History:
    Options = HistoryOptions

    def __init__(self, options: HistoryOptions, monitor: str) -> None:
        self.database, self.monitor, self._keep = Database(options.path), monitor, options.keep

    def adopt(self, layout: str) -> int:
        """Register the monitor. Rows that wait in another layout are rejected; returns how many."""
        with self.database.transaction(write=True) as sql:
            sql.execute("INSERT OR IGNORE INTO monitors (name) VALUES (?)", [self.monitor])
            totals = self._totals(sql)
            change = "UPDATE monitors SET layout = ? WHERE name = ? AND layout IS NOT ?"
            if not sql.execute(change, [layout, self.monitor, layout]).rowcount:
                return 0
            self._add(sql, rejected=totals.tail - totals.head, head=totals.tail - totals.head)
            sql.execute("DELETE FROM pending WHERE monitor = ?", [self.monitor])
            return totals.tail - totals.head

    def totals(self) -> Totals:
        with self.database.transaction() as sql:
            return self._totals(sql)

    def append(
        self,
        rows: PendingRows | None,
        counts: Mapping[str, int],
        step: tuple[int, Input] | None = None,
    ) -> Totals:
        """Queue rows and add to the counts. `step` moves a file on from the given position."""
        with self.database.transaction(write=True) as sql:
            if step is not None:
                self._move(sql, *step)
            if rows:
                self._queue(sql, rows)
            self._add(sql, **counts)
            return self._totals(sql)

    def times(self, first: int, count: int) -> Array:
        """The times of waiting rows. Fewer come back if another process has tested them."""
        chunks = self._chunks("times", first, count)
        if not chunks or chunks[0][0] > first:
            return np.empty(0)
        times = np.frombuffer(b"".join(times for _, times in chunks), "<f8")
        return times[first - chunks[0][0] :][:count]

    def stored(self, first: int, count: int) -> list[tuple[int, bytes, bytes]]:
        """The chunks that hold these waiting rows: number of the first row, times and data."""
        return self._chunks("times, data", first, count)

    def detector_state(self) -> bytes | None:
        found = self._select("SELECT state FROM detectors WHERE monitor = ?")
        return found[0][0] if found else None

    def record(self, head: int, outcome: Outcome, sinks: Mapping[str, Sequence[str]]) -> bool:
        """Record the window that starts at `head`, unless another process was quicker."""
        with self.database.transaction(write=True) as sql:
            totals = self._totals(sql)
            if totals.head != head:
                return False
            sql.execute(
                "DELETE FROM pending WHERE monitor = :name AND first < :end "
                "AND first + n_rows <= :end",
                {"name": self.monitor, "end": head + outcome.n_rows},
            )
            sql.execute(
                "UPDATE monitors SET failure = ?, alert_state = ? WHERE name = ?",
                [outcome.failure, outcome.alert_state, self.monitor],
            )
            self._add(sql, head=outcome.n_rows, test_seconds=outcome.seconds)
            if outcome.failure is None:
                self._add(sql, tested=outcome.n_rows, windows=1, drifted_windows=outcome.is_drift)
                self._insert_results(sql, totals.windows + 1, outcome)
            else:
                self._add(sql, rejected=outcome.n_rows, failed_windows=1)
            if outcome.detector_state is not None:
                state = [self.monitor, outcome.detector_state]
                sql.execute("REPLACE INTO detectors VALUES (?, ?)", state)
            for event in outcome.events:
                self._post(sql, event, outcome, sinks)
            return True

    def entries(self, windows: int, *, snapshots: bool = True) -> list[Entry]:
        """The results of the latest windows, oldest first."""
        with self.database.transaction() as sql:
            found = sql.execute(
                "SELECT time, result, CASE WHEN ? THEN snapshot END, segment FROM results "
                "WHERE monitor = ? AND number > ? ORDER BY number, rowid",
                [snapshots, self.monitor, self._totals(sql).windows - windows],
            ).fetchall()
        return [
            Entry(time, json.loads(result), json.loads(snapshot or "null"), segment)
            for time, result, snapshot, segment in found
        ]

    def inputs(self) -> list[Input]:
        query = f"SELECT {', '.join(Input._fields)} FROM inputs WHERE monitor = ? ORDER BY size"
        return [Input(*row) for row in self._select(query)]

    def undelivered(self, sink: str) -> tuple[int, dict[str, Any]] | None:
        """The oldest event that a sink has yet to get, with its number."""
        found = self._select(f"SELECT id, event {_OUTBOX} ORDER BY id LIMIT 1", sink)
        return (found[0][0], json.loads(found[0][1])) if found else None

    def count_undelivered(self, sink: str) -> int:
        return int(self._select(f"SELECT count(*) {_OUTBOX}", sink)[0][0])

    def mark_delivered(self, number: int) -> None:
        with self.database.transaction(write=True) as sql:
            sql.execute("DELETE FROM outbox WHERE id = ?", [number])

    def _totals(self, sql: sqlite3.Connection) -> Totals:
        query = f"SELECT {', '.join(Totals._fields)} FROM monitors WHERE name = ?"
        return Totals(*sql.execute(query, [self.monitor]).fetchone() or ())

    def _add(self, sql: sqlite3.Connection, **amounts: float) -> None:
        sums = ", ".join(f"{column} = {column} + ?" for column in amounts)
        sql.execute(f"UPDATE monitors SET {sums} WHERE name = ?", [*amounts.values(), self.monitor])

    def _select(self, query: str, *values: Any) -> list[Any]:
        """The query's first parameter is the monitor's name."""
        with self.database.transaction() as sql:
            return sql.execute(query, [self.monitor, *values]).fetchall()

    def _chunks(self, columns: str, first: int, count: int) -> list[Any]:
        among = "WHERE monitor = ? AND first < ? AND first + n_rows > ? ORDER BY first"
        return self._select(f"SELECT first, {columns} FROM pending {among}", first + count, first)

    def _move(self, sql: sqlite3.Connection, start: int, after: Input) -> None:
        query = "SELECT position FROM inputs WHERE monitor = ? AND digest = ?"
        if sql.execute(query, [self.monitor, after.digest]).fetchone() not in (None, (start,)):
            raise InputError("Another process is reading this file into the same history.")
        sql.execute("REPLACE INTO inputs VALUES (?, ?, ?, ?, ?)", [self.monitor, *after])

    def _queue(self, sql: sqlite3.Connection, rows: PendingRows) -> None:
        first = self._totals(sql).tail
        self._add(sql, tail=len(rows))
        # A trickle joins the last chunk, or a large window would be read from countless rows.
        last = sql.execute(
            "SELECT first, times, data FROM pending WHERE monitor = ? AND length(data) < ? "
            "AND first = (SELECT max(first) FROM pending WHERE monitor = ?)",
            [self.monitor, _SMALL_CHUNK_BYTES, self.monitor],
        ).fetchone()
        if last is not None:
            # If that chunk is unusable, its window will report it.
            with suppress(InputError):
                first, rows = last[0], PendingRows.concat([PendingRows.loads(*last[1:]), rows])
        values = [self.monitor, first, len(rows), *rows.dumps()]
        sql.execute("REPLACE INTO pending VALUES (?, ?, ?, ?, ?)", values)

    def _insert_results(self, sql: sqlite3.Connection, number: int, outcome: Outcome) -> None:
        for entry in outcome.entries:
            result = entry.result
            sql.execute(
                "INSERT INTO results VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)",
                [
                    *(self.monitor, number, entry.segment, outcome.started, entry.time),
                    *(result[key] for key in ("n_batch", "is_drift", "p_value", "effect_size")),
                    json.dumps(result),
                    entry.snapshot and json.dumps(entry.snapshot),
                ],
            )
        old = [self.monitor, number - self._keep]
        sql.execute("DELETE FROM results WHERE monitor = ? AND number <= ?", old)
        old = [self.monitor, number - _WINDOWS_WITH_SNAPSHOTS]
        sql.execute("UPDATE results SET snapshot = NULL WHERE monitor = ? AND number = ?", old)

    def _post(
        self,
        sql: sqlite3.Connection,
        event: dict[str, Any],
        outcome: Outcome,
        sinks: Mapping[str, Sequence[str]],
    ) -> None:
        kind = event["kind"]
        if kind != "result":
            time = outcome.entries[0].time if outcome.entries else outcome.started
            values = [event["id"], self.monitor, time, kind, event["text"]]
            sql.execute("INSERT INTO alerts VALUES (?, ?, ?, ?, ?)", values)
            self._add(sql, alerts=kind == "alert")
        for sink in (name for name, kinds in sinks.items() if kind in kinds):
            values = [self.monitor, sink, kind, json.dumps(event)]
            sql.execute("INSERT INTO outbox VALUES (NULL, ?, ?, ?, ?)", values)
            # A dead sink must not fill the disk. Its alerts are few, and all are kept.
            sql.execute(
                f"DELETE {_OUTBOX} AND kind = 'result' AND id <= "
                f"(SELECT id {_OUTBOX} ORDER BY id DESC LIMIT 1 OFFSET ?)",
                [self.monitor, sink, self.monitor, sink, _MOST_UNDELIVERED_RESULTS],
            )


def recent_entries(histories: Mapping[str, Path]) -> dict[str, list[Entry]]:
    """The latest results of each monitor. A history that does not exist is not created."""
    found: dict[str, list[Entry]] = {name: [] for name in histories}
    for name, path in histories.items():
        if path.exists():
            history = History(HistoryOptions(path=path), name)
            try:
                per_window = len(history.entries(1, snapshots=False)) or 1
                found[name] = history.entries(_MOST_RESULTS // per_window)
            finally:
                history.database.close()
    return found
