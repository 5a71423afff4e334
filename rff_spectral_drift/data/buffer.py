"""Parts of a window that wait in memory until there are enough."""

from typing import Generic, TypeVar

from rff_spectral_drift.locking import InstanceLock

T = TypeVar("T")


class WindowBuffer(Generic[T]):
    """It is safe from several threads. Parts are never split, so a window may be overfull."""

    def __init__(self) -> None:
        self.waiting: list[T] = []
        self._size, self._lock = 0, InstanceLock()

    def add(self, part: T, size: int, window: int) -> list[T]:
        """Keep a part. Once the sizes add up to `window`, hand over all that wait; else none."""
        with self._lock:
            self.waiting.append(part)
            self._size += size
            if self._size < window:
                return []
            full, self.waiting, self._size = self.waiting, [], 0
        return full
