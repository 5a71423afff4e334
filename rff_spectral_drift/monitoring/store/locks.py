"""A lock between processes, which ends with a process that is killed.

The filelock package would do, but it installs an audit hook that can fail the host's forks.
"""

import hashlib
import os
import sys
from pathlib import Path

from rff_spectral_drift.monitoring.forking import at_fork, unforked

if sys.platform == "win32":
    import msvcrt

    def _lock(descriptor: int) -> None:
        msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)

else:
    import fcntl

    def _lock(descriptor: int) -> None:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)


class FileLock:
    """The lock of a history that these names stand for."""

    def __init__(self, history: Path, *names: str) -> None:
        key = hashlib.sha256(ascii(names).encode()).hexdigest()
        self._path = history.with_name(f"{history.name}-locks") / key[:16]
        self._descriptor: int | None = None
        # A child's copy of the descriptor would hold the lock after its parent had let go.
        at_fork(self, in_child=FileLock.release)

    def acquire(self) -> bool:
        """Take the lock if it is free."""
        self._path.parent.mkdir(exist_ok=True)
        with unforked():
            descriptor = os.open(self._path, os.O_RDWR | os.O_CREAT, 0o666)
            try:
                _lock(descriptor)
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
