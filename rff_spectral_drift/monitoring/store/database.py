"""The SQLite file behind a history: its schema and its transactions. See docs/history.md."""

import sqlite3
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from rff_spectral_drift.errors import DriftError, InputError
from rff_spectral_drift.monitoring.forking import at_fork, unforked

VERSION = 1
_APPLICATION = int.from_bytes(b"rffd", "big")
_BUSY_SECONDS = 20.0

_SCHEMA = """
CREATE TABLE monitors (
    name TEXT PRIMARY KEY,
    layout TEXT,
    accepted INTEGER NOT NULL DEFAULT 0,
    tested INTEGER NOT NULL DEFAULT 0,
    rejected INTEGER NOT NULL DEFAULT 0,
    shed INTEGER NOT NULL DEFAULT 0,
    head INTEGER NOT NULL DEFAULT 0,
    tail INTEGER NOT NULL DEFAULT 0,
    windows INTEGER NOT NULL DEFAULT 0,
    drifted_windows INTEGER NOT NULL DEFAULT 0,
    failed_windows INTEGER NOT NULL DEFAULT 0,
    alerts INTEGER NOT NULL DEFAULT 0,
    test_seconds REAL NOT NULL DEFAULT 0,
    failure TEXT,
    alert_state TEXT NOT NULL DEFAULT '{}'
);
CREATE TABLE results (
    monitor TEXT NOT NULL,
    number INTEGER NOT NULL,
    segment TEXT,
    started REAL NOT NULL,
    time REAL NOT NULL,
    n_rows INTEGER NOT NULL,
    is_drift INTEGER NOT NULL,
    p_value REAL,
    effect_size REAL,
    result TEXT NOT NULL,
    snapshot TEXT
);
CREATE INDEX results_in_order ON results (monitor, number);
CREATE TABLE alerts (
    id TEXT PRIMARY KEY,
    monitor TEXT NOT NULL,
    time REAL NOT NULL,
    kind TEXT NOT NULL,
    text TEXT NOT NULL
);
CREATE TABLE pending (
    monitor TEXT NOT NULL,
    first INTEGER NOT NULL,
    n_rows INTEGER NOT NULL,
    times BLOB NOT NULL,
    data BLOB NOT NULL,
    PRIMARY KEY (monitor, first)
);
CREATE TABLE detectors (
    monitor TEXT PRIMARY KEY,
    state BLOB NOT NULL
);
CREATE TABLE inputs (
    monitor TEXT NOT NULL,
    digest TEXT NOT NULL,
    size INTEGER NOT NULL,
    n_rows INTEGER NOT NULL,
    position INTEGER NOT NULL,
    PRIMARY KEY (monitor, digest)
);
CREATE TABLE outbox (
    id INTEGER PRIMARY KEY AUTOINCREMENT,
    monitor TEXT NOT NULL,
    sink TEXT NOT NULL,
    kind TEXT NOT NULL,
    event TEXT NOT NULL
);
CREATE INDEX outbox_in_order ON outbox (monitor, sink, id)
"""


class Database:
    """One connection, opened when needed, which the threads of a process take in turn."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._connection: sqlite3.Connection | None = None
        self._lock = threading.Lock()
        at_fork(self, before=Database._close_if_idle, in_child=Database._forget)

    @contextmanager
    def transaction(self, *, write: bool = False) -> Iterator[sqlite3.Connection]:
        with unforked(), self._lock:
            try:
                connection = self._connection = self._connection or self._connect()
                with connection:
                    connection.execute("BEGIN IMMEDIATE" if write else "BEGIN")
                    yield connection
            except (sqlite3.Error, OSError) as error:
                raise DriftError(f"Cannot use the history {str(self.path)!r}: {error}.") from error

    def close(self) -> None:
        with unforked():
            self._close_if_idle(_BUSY_SECONDS)

    def _close_if_idle(self, patience: float = 0) -> None:
        if self._lock.acquire(timeout=patience):
            try:
                if self._connection is not None:
                    self._connection.close()
            finally:
                self._connection = None
                self._lock.release()

    def _forget(self) -> None:
        if self._connection is not None:
            # Closing it here would roll back a transaction that the parent is still in.
            _INHERITED.append(self._connection)
        self._connection, self._lock = None, threading.Lock()

    def _connect(self) -> sqlite3.Connection:
        self.path.parent.mkdir(parents=True, exist_ok=True)
        connection = sqlite3.connect(
            self.path, timeout=_BUSY_SECONDS, isolation_level=None, check_same_thread=False
        )
        try:
            if self._is_new(connection):
                self._create(connection)
            connection.execute("PRAGMA synchronous = NORMAL")
        except BaseException:
            connection.close()
            raise
        return connection

    def _is_new(self, connection: sqlite3.Connection) -> bool:
        application, version, tables = connection.execute(
            "SELECT application_id, user_version, (SELECT count(*) FROM sqlite_master) "
            "FROM pragma_application_id, pragma_user_version"
        ).fetchone()
        if tables and application != _APPLICATION:
            raise InputError(
                f"{str(self.path)!r} is another program's database. "
                "Give the sqlite sink a path of its own."
            )
        if version > VERSION:
            raise InputError(
                f"{str(self.path)!r} has format version {version}, and this release reads up to "
                f"{VERSION}. Upgrade rff-spectral-drift."
            )
        return not tables

    def _create(self, connection: sqlite3.Connection) -> None:
        # Changing the journal mode does not wait for other processes, as other statements do.
        deadline = time.monotonic() + _BUSY_SECONDS
        while True:
            try:
                connection.execute("PRAGMA journal_mode = WAL")
                break
            except sqlite3.OperationalError as error:
                if "locked" not in str(error) or time.monotonic() > deadline:
                    raise
                time.sleep(0.01)
        with connection:
            connection.execute("BEGIN IMMEDIATE")
            if self._is_new(connection):
                for statement in _SCHEMA.split(";"):
                    connection.execute(statement)
                connection.execute(f"PRAGMA application_id = {_APPLICATION}")
                connection.execute(f"PRAGMA user_version = {VERSION}")


_INHERITED: list[sqlite3.Connection] = []
