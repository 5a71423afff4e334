"""Rows in memory as a Source."""

import math
from collections.abc import Callable, Iterable, Iterator
from typing import Any

from rff_spectral_drift.data.buffer import WindowBuffer
from rff_spectral_drift.data.frame import Array, Frame
from rff_spectral_drift.data.gate import as_frame
from rff_spectral_drift.data.sources import LocalSource, chunk_rows


class Sliced(LocalSource):
    """A Frame, an array (perhaps memory-mapped) or a CSR matrix, converted a slice at a time."""

    def __init__(self, data: Any) -> None:
        self.data = data
        self.n_rows = len(data) if isinstance(data, Frame) else data.shape[0]
        width = len(data.names) if isinstance(data, Frame) else math.prod(data.shape[1:])
        self._step = chunk_rows(width)

    def chunks(self) -> Iterator[Frame]:
        if self.n_rows <= self._step:
            return iter([self.collect()])
        return (self._rows(slice(i, i + self._step)) for i in range(0, self.n_rows, self._step))

    def take(self, rows: Array) -> Frame:
        return self._rows(rows)

    def collect(self) -> Frame:
        return as_frame(self.data)

    def map(self, convert: Callable[[Frame], Frame]) -> LocalSource:
        """Rows that fit one chunk, or are a Frame already, are converted now, and once."""
        is_small = isinstance(self.data, Frame) or self.n_rows <= self._step
        return Sliced(convert(self.collect())) if is_small else super().map(convert)

    def _rows(self, rows: Array | slice) -> Frame:
        return self.data.take(rows) if isinstance(self.data, Frame) else as_frame(self.data[rows])


def regrouped(chunks: Iterable[Frame]) -> Iterator[Frame]:
    """The same rows in chunks of an efficient size, however small or large they came."""
    buffer, is_empty = WindowBuffer[Frame](), True
    for piece in (piece for chunk in chunks for piece in Sliced(chunk).chunks()):
        rows = chunk_rows(len(piece.names)) // 2
        # Each piece counts for some rows at least, which bounds the number that wait.
        if full := buffer.add(piece, max(len(piece), rows // 10_000), rows):
            is_empty = False
            yield Frame.concat(full)
    if is_empty or any(map(len, buffer.waiting)):
        yield Frame.concat(buffer.waiting or [Frame.of({})])
