"""Keeps a fork from landing in the middle of a transaction or a test.

A child inherits held locks, and SQLite's belief that it holds file locks, without the threads that
would release them. So a fork waits for the sections marked `unforked`, and closes connections.
"""

import os
import threading
import weakref
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

# A detector that hangs must not hang the host's fork too.
_LONGEST_WAIT = 10.0

_changed = threading.Condition()
_inside: list[int] = []
_forks = 0
_before: "weakref.WeakKeyDictionary[Any, Callable[[Any], None]]" = weakref.WeakKeyDictionary()
_in_child: "weakref.WeakKeyDictionary[Any, Callable[[Any], None]]" = weakref.WeakKeyDictionary()


def at_fork(
    owner: Any, *, in_child: Callable[[Any], None], before: Callable[[Any], None] | None = None
) -> None:
    """Call these functions on `owner` around each fork, for as long as it lives."""
    with _changed:
        _in_child[owner] = in_child
        if before is not None:
            _before[owner] = before


@contextmanager
def unforked() -> Iterator[None]:
    thread = threading.get_ident()
    with _changed:
        _changed.wait_for(lambda: not _forks or thread in _inside)
        _inside.append(thread)
    try:
        yield
    finally:
        with _changed:
            _inside.remove(thread)
            _changed.notify_all()


def _prepare() -> None:
    global _forks
    thread = threading.get_ident()
    with _changed:
        _forks += 1
        _changed.wait_for(lambda: set(_inside) <= {thread}, _LONGEST_WAIT)
        for owner, function in list(_before.items()):
            function(owner)


def _resume_parent() -> None:
    global _forks
    with _changed:
        _forks -= 1
        _changed.notify_all()


def _resume_child() -> None:
    global _changed, _forks
    _changed, _forks = threading.Condition(), 0
    _inside[:] = [thread for thread in _inside if thread == threading.get_ident()]
    for owner, function in list(_in_child.items()):
        function(owner)


if hasattr(os, "register_at_fork"):
    os.register_at_fork(
        before=_prepare, after_in_parent=_resume_parent, after_in_child=_resume_child
    )
