"""Threads for work that is mostly trigonometry and other elementwise arithmetic."""

import os
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from typing import Any, TypeVar

T = TypeVar("T")

# More than this many gain little, as they queue for the interpreter between array operations.
_MOST_THREADS = 8
# After its last product the linear algebra library's idle threads spin for a while, and short
# work loses more to them than it gains.
_FEWEST_ITEMS = 16
_busy = threading.Lock()


@cache
def _blas() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas")


def for_each(function: Callable[[T], None], items: Sequence[T]) -> None:
    """Use as many threads as the linear algebra library may, and instead of its own.

    So threadpoolctl's limits and OMP_NUM_THREADS hold. If another call has the threads, the work
    runs in the caller's.
    """
    if len(items) >= _FEWEST_ITEMS and _busy.acquire(blocking=False):
        try:
            allowed = (library.num_threads for library in _blas().lib_controllers)
            count = min(min(allowed, default=os.cpu_count() or 1), len(items), _MOST_THREADS)
            if count > 1:
                with _blas().limit(limits=1), ThreadPoolExecutor(count) as pool:
                    list(pool.map(function, items))
                return
        finally:
            _busy.release()
    for item in items:
        function(item)
