"""A lock between processes, which ends with a process that is killed.

The filelock package would do, but it installs an audit hook that can fail the host's forks.
"""

import hashlib
import os
import secrets
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from rff_spectral_drift.monitoring.forking import at_fork, unforked

_POLL_SECONDS = 0.02

if sys.platform == "win32":
    import msvcrt

    _BYTES = 2**30

    def _lock(descriptor: int, shared: bool) -> None:
        # There are no shared locks, so each sharer locks a byte of its own.
        os.lseek(descriptor, secrets.randbelow(_BYTES) if shared else 0, os.SEEK_SET)
        msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1 if shared else _BYTES)

else:
    import fcntl

    def _lock(descriptor: int, shared: bool) -> None:
        fcntl.flock(descriptor, (fcntl.LOCK_SH if shared else fcntl.LOCK_EX) | fcntl.LOCK_NB)


class FileLock:
    """The lock of a history that these names stand for.

    Any number of processes can hold it as `shared`, and their forked children then hold it too.
    """

    def __init__(self, history: Path, *names: str, shared: bool = False) -> None:
        key = hashlib.sha256(ascii(names).encode()).hexdigest()
        self._path = history.with_name(f"{history.name}-locks") / key[:16]
        self._descriptor: int | None = None
        self._shared = shared
        if not shared:
            # A child's copy of the descriptor would hold the lock after its parent had let go.
            at_fork(self, in_child=FileLock.release)

    def acquire(self) -> bool:
        """Take the lock if it is free."""
        self._path.parent.mkdir(parents=True, exist_ok=True)
        with unforked():
            descriptor = os.open(self._path, os.O_RDWR | os.O_CREAT, 0o666)
            try:
                _lock(descriptor, self._shared)
            except OSError as error:
                os.close(descriptor)
                if isinstance(error, BlockingIOError | PermissionError):
                    return False
                raise
            self._descriptor = descriptor
        return True

    def release(self) -> None:
        with unforked():
            if self._descriptor is not None:
                os.close(self._descriptor)
                self._descriptor = None

    def is_free(self) -> bool:
        try:
            return self.acquire()
        finally:
            self.release()

    @contextmanager
    def held(self) -> Iterator[None]:
        """Wait for the lock, however long that takes."""
        while not self.acquire():
            time.sleep(_POLL_SECONDS)
        try:
            yield
        finally:
            self.release()
