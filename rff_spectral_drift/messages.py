"""Wording that errors and warnings share."""

import difflib
import sys
import warnings
from collections.abc import Iterable
from types import FrameType

from rff_spectral_drift.errors import DriftWarning


def printable(text: object) -> str:
    """With control characters spelled out, for users' text in a terminal or a log."""
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in str(text))


def clipped(text: str, most: int, mark: str = "...") -> str:
    """At most `most` characters."""
    return text if len(text) <= most else text[: most - len(mark)] + mark


def listing(items: Iterable[object], most: int = 8) -> str:
    """Items by repr, which keeps control characters in users' text out of terminals and logs."""
    shown = [clipped(repr(item), 80) for item in items]
    more = f" and {len(shown) - most:,} more" if len(shown) > most else ""
    return ", ".join(shown[:most]) + more


def suggestion(word: object, known: Iterable[object]) -> str:
    close = difflib.get_close_matches(str(word), [str(name) for name in known], n=1)
    return f" Did you mean {close[0]!r}?" if close else ""


def warn(message: str) -> None:
    """A DriftWarning that points at the first caller outside this package."""
    frame: FrameType | None = sys._getframe()
    depth = 1
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] == __package__:
        frame, depth = frame.f_back, depth + 1
    warnings.warn(message, DriftWarning, stacklevel=depth)
