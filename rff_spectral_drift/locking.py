"""A lock for objects that must still copy and pickle."""

import threading


class InstanceLock:
    """A reentrant lock. A deep copy or a pickle of it is a new lock, not held."""

    def __init__(self) -> None:
        self._lock = threading.RLock()

    def __enter__(self) -> None:
        self._lock.acquire()

    def __exit__(self, *_: object) -> None:
        self._lock.release()

    def __reduce__(self) -> tuple[type, tuple[()]]:
        return InstanceLock, ()
