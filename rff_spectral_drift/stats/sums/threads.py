"""Threads for work that is mostly trigonometry and other elementwise arithmetic."""

import threading
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import cache
from typing import Any, TypeVar

from rff_spectral_drift.stats.defaults import FEWEST_THREADED, MOST_THREADS

T = TypeVar("T")


@cache
def _blas() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas")


def for_each(function: Callable[[T], None], items: Sequence[T]) -> None:
    """Use as many threads as the linear algebra library may, and instead of its own.

    So threadpoolctl's limits and OMP_NUM_THREADS hold. Only the main thread does this: the
    library's limit is process-wide, and a monitor in the background must not slow a model.
    """
    count = 1
    if len(items) >= FEWEST_THREADED and threading.current_thread() is threading.main_thread():
        count = min((library.num_threads for library in _blas().lib_controllers), default=1)
    if count > 1:
        with _blas().limit(limits=1):
            _in_threads(function, items, min(count, MOST_THREADS))
    else:
        for item in items:
            function(item)


def _in_threads(function: Callable[[T], None], items: Sequence[T], count: int) -> None:
    # Not an executor, which refuses work while the interpreter exits: a monitor's last window.
    waiting, errors = iter(list(items)), list[BaseException]()

    def work() -> None:
        try:
            for item in waiting:
                if not errors:
                    function(item)
        except BaseException as error:
            errors.append(error)

    helpers = []
    with suppress(RuntimeError):
        for _ in range(count - 1):
            helper = threading.Thread(target=work)
            helper.start()
            helpers.append(helper)
    work()
    for helper in helpers:
        helper.join()
    if errors:
        raise errors[0]
