"""The SQLite file behind a history: opening it, and its transactions.

See docs/reference/history.md.
"""

import errno
import sqlite3
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from rff_spectral_drift.errors import DriftError, InputError
from rff_spectral_drift.monitoring.forking import at_fork, unforked
from rff_spectral_drift.monitoring.problems import log
from rff_spectral_drift.monitoring.store.locks import FileLock
from rff_spectral_drift.monitoring.store.versions import VERSION, migrate

_APPLICATION = int.from_bytes(b"rffd", "big")
_BUSY_SECONDS = 20.0
_UNWRITABLE = (
    " Its folder must be writable. Put it elsewhere with a line in the spec such as "
    "sinks: [{type: sqlite, path: /var/lib/drift/drift.db}]."
)


class Database:
    """One connection, opened when needed, which the threads of a process take in turn."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._connection: sqlite3.Connection | None = None
        self._files: list[int | None] = []
        self._lock = threading.Lock()
        at_fork(self, before=Database._close_if_idle, in_child=Database._forget)

    @contextmanager
    def transaction(self, *, write: bool = False) -> Iterator[sqlite3.Connection]:
        with unforked(), self._lock:
            try:
                connection = self._connected()
                with connection:
                    connection.execute("BEGIN IMMEDIATE" if write else "BEGIN")
                    yield connection
            except (sqlite3.Error, OSError) as error:
                cure = _UNWRITABLE if is_unwritable(error) else ""
                raise unusable(self.path, error, cure) from error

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

    def _connected(self) -> sqlite3.Connection:
        """SQLite would go on writing to a file that has been deleted, where nobody can read it."""
        if self._connection is not None and self._files != self._identities():
            log.warning("The history %r was deleted or replaced. Opening it anew.", str(self.path))
            self._connection.close()
            self._connection = None
        if self._connection is None:
            self._remove_leftovers()
            self._connection = self._connect()
            self._files = self._identities()
        return self._connection

    def _identities(self) -> list[int | None]:
        return [_inode(self.path), _inode(beside(self.path, "wal"))]

    def _remove_leftovers(self) -> None:
        """The write-ahead log of a deleted file, still open elsewhere, would spoil a new one."""
        if not self.path.exists():
            with FileLock(self.path).held():
                if not self.path.exists():
                    for ending in ("wal", "shm"):
                        beside(self.path, ending).unlink(missing_ok=True)

    def _connect(self) -> sqlite3.Connection:
        connection = sqlite3.connect(
            self.path, timeout=_BUSY_SECONDS, isolation_level=None, check_same_thread=False
        )
        try:
            if version_of(connection, self.path) < VERSION:
                self._upgrade(connection)
            connection.execute("PRAGMA synchronous = NORMAL")
        except BaseException:
            connection.close()
            raise
        return connection

    def _upgrade(self, connection: sqlite3.Connection) -> None:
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
            # Asked again, since another process may have been quicker.
            migrate(connection, version_of(connection, self.path))
            connection.execute(f"PRAGMA application_id = {_APPLICATION}")


def version_of(connection: sqlite3.Connection, path: Path) -> int:
    """0 for an empty file. A file that this release cannot use is refused."""
    application, version, tables = connection.execute(
        "SELECT application_id, user_version, (SELECT count(*) FROM sqlite_master) "
        "FROM pragma_application_id, pragma_user_version"
    ).fetchone()
    if tables and application != _APPLICATION:
        raise InputError(
            f"{str(path)!r} is another program's database. Give the sqlite sink a path of its own."
        )
    if version > VERSION:
        raise InputError(
            f"{str(path)!r} has format version {version}, and this release reads up to "
            f"{VERSION}. Upgrade rff-spectral-drift."
        )
    return int(version) if tables else 0


def beside(path: Path, ending: str) -> Path:
    """One of the files that SQLite keeps next to a database."""
    return Path(f"{path.resolve() if path.is_symlink() else path}-{ending}")


def is_unwritable(error: Exception) -> bool:
    if isinstance(error, OSError):
        return error.errno in (errno.EROFS, errno.EACCES, errno.EPERM)
    return "readonly" in str(error) or "unable to open" in str(error)


def unusable(path: Path, error: Exception, cure: str = "") -> DriftError:
    return DriftError(f"Cannot use the history {str(path)!r}: {error}.{cure}")


def _inode(path: Path) -> int | None:
    try:
        return path.stat().st_ino
    except FileNotFoundError:
        return None


_INHERITED: list[sqlite3.Connection] = []
