"""Progress bars for long passes over data."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from time import monotonic

import click

from rff_spectral_drift.data.frame import Frame
from rff_spectral_drift.data.progress import TRACKER

_QUIET_SECONDS = 1.0
_BAR_WIDTH = 24


@contextmanager
def progress_bars() -> Iterator[None]:
    """Show each long pass on standard error, if that is a terminal, and leave no trace of it."""
    token = TRACKER.set(_with_bar if sys.stderr.isatty() else None)
    try:
        yield
    finally:
        TRACKER.reset(token)
        # An error's traceback keeps a pass alive, so its bar would run into the message.
        if sys.stderr.isatty():
            _draw("")


def _with_bar(chunks: Iterator[Frame], total: int | None) -> Iterator[Frame]:
    start, done, shown = monotonic(), 0, False
    try:
        for chunk in chunks:
            yield chunk
            done += len(chunk)
            if (elapsed := monotonic() - start) >= _QUIET_SECONDS:
                _draw(_line(done, total, elapsed))
                shown = True
    finally:
        if shown:
            _draw("")


def _line(done: int, total: int | None, elapsed: float) -> str:
    if not total or not done:
        return f"Reading: {done:,} rows"
    bar = "#" * (_BAR_WIDTH * done // total)
    left = elapsed * (total - done) / done
    return f"[{bar:-<{_BAR_WIDTH}}] {done:,} of {total:,} rows, {left:.0f} s left"


def _draw(line: str) -> None:
    click.echo(f"\r{line:<79}\r", nl=False, err=True)
