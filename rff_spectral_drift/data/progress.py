"""Progress of long passes over data. The library is silent; the command line listens."""

from collections.abc import Callable, Iterator
from contextvars import ContextVar

from rff_spectral_drift.data.frame import Frame

Tracker = Callable[[Iterator[Frame], int | None], Iterator[Frame]]

#: Wraps each pass: it gets the chunks and the total row count, if known, and yields the chunks.
TRACKER: ContextVar[Tracker | None] = ContextVar("tracker", default=None)


def tracked(chunks: Iterator[Frame], total: int | None) -> Iterator[Frame]:
    tracker = TRACKER.get()
    return chunks if tracker is None else tracker(chunks, total)
