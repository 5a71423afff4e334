"""Rows that can be read in chunks, any number of times, wherever they live."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator
from functools import partial, reduce
from operator import add
from typing import Any, TypeVar

import numpy as np

from rff_spectral_drift.data.frame import Array, Frame
from rff_spectral_drift.data.gate import as_frame
from rff_spectral_drift.data.progress import tracked

T = TypeVar("T")

_CHUNK_ROWS = 2**18
_CHUNK_CELLS = 2**24


def chunk_rows(width: int) -> int:
    return min(_CHUNK_ROWS, _CHUNK_CELLS // max(width, 1))


class Source(ABC):
    """A sample of known length."""

    n_rows: int

    @abstractmethod
    def fold(self, summarise: Callable[[Frame, int], T], rows: Array | None = None) -> T:
        """Add up `summarise(chunk, number of its first row)` over the chunks, in order.

        If ascending `rows` are given, chunks that hold none of them may be skipped.
        """

    def take(self, rows: Array) -> Frame:
        """These rows, in this order."""
        order = np.argsort(rows)
        parts = self.fold(partial(_pick, rows[order]), rows[order])
        return Frame.concat(parts).take(np.argsort(order))

    def head(self, count: int) -> Frame:
        return self.take(np.arange(min(count, self.n_rows)))

    def collect(self) -> Frame:
        return Frame.concat(self.fold(_whole))

    def map(self, convert: Callable[[Frame], Frame]) -> "Source":
        """The same rows, each chunk converted as it is read."""
        return _Mapped(self, convert)


class LocalSource(Source):
    """A source that this process reads from start to end."""

    @abstractmethod
    def chunks(self) -> Iterator[Frame]:
        """The rows in order, as at least one chunk."""

    def fold(self, summarise: Callable[[Frame, int], T], rows: Array | None = None) -> T:
        last = self.n_rows if rows is None else int(rows.max(initial=0))

        def summaries() -> Iterator[T]:
            start = 0
            for chunk in tracked(self.chunks(), self.n_rows):
                yield summarise(chunk, start)
                start += len(chunk)
                if start > last:
                    break

        return reduce(add, summaries())


class Sliced(LocalSource):
    """A Frame, an array (perhaps memory-mapped) or a CSR matrix, converted a slice at a time."""

    def __init__(self, data: Any) -> None:
        self.data = data
        self.n_rows = len(data) if isinstance(data, Frame) else data.shape[0]

    def chunks(self) -> Iterator[Frame]:
        data = self.data
        step = chunk_rows(len(data.names) if isinstance(data, Frame) else np.prod(data.shape[1:]))
        if self.n_rows <= step:
            yield as_frame(data)
            return
        for start in range(0, self.n_rows, step):
            yield self._rows(slice(start, start + step))

    def take(self, rows: Array) -> Frame:
        return self._rows(rows)

    def _rows(self, rows: Array | slice) -> Frame:
        return self.data.take(rows) if isinstance(self.data, Frame) else as_frame(self.data[rows])


class _Mapped(Source):
    def __init__(self, source: Source, convert: Callable[[Frame], Frame]) -> None:
        self._source, self._convert, self.n_rows = source, convert, source.n_rows

    def fold(self, summarise: Callable[[Frame, int], T], rows: Array | None = None) -> T:
        return self._source.fold(partial(_converted, self._convert, summarise), rows)

    def take(self, rows: Array) -> Frame:
        return self._convert(self._source.take(rows))


def regrouped(chunks: Iterable[Frame]) -> Iterator[Frame]:
    """The same rows in chunks of an efficient size, however small or large they came."""
    waiting: list[Frame] = []
    count, empty = 0, True
    for chunk in chunks:
        for piece in Sliced(chunk).chunks():
            waiting.append(piece)
            count += len(piece)
            if 2 * count >= chunk_rows(len(piece.names)) or len(waiting) >= 10_000:
                yield Frame.concat(waiting)
                waiting, count, empty = [], 0, False
    if count or empty:
        yield Frame.concat(waiting or [Frame.of({})])


def _pick(rows: Array, chunk: Frame, start: int) -> list[Frame]:
    low, high = np.searchsorted(rows, [start, start + len(chunk)])
    return [chunk.take(rows[low:high] - start)]


def _whole(chunk: Frame, start: int) -> list[Frame]:
    return [chunk]


def _converted(
    convert: Callable[[Frame], Frame],
    summarise: Callable[[Frame, int], T],
    chunk: Frame,
    start: int,
) -> T:
    return summarise(convert(chunk), start)
