"""Samples of rows that cost next to nothing, for describing data and never for testing it."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache, partial
from typing import Any, TypeVar

import numpy as np

from rff_spectral_drift.data.frame import Array, Frame
from rff_spectral_drift.data.sources import Source

T = TypeVar("T")

_FEWEST_ROWS, _MOST_ROWS = 32, 2048


@lru_cache(maxsize=16)
def positions(n_rows: int, most: int) -> Array:
    """Ascending positions: one at random from each of `most` equal stretches, or else all."""
    edges = np.linspace(0, n_rows, min(most, n_rows) + 1).astype(np.int64)
    return np.random.default_rng(0).integers(edges[:-1], edges[1:])


def few_positions(n_rows: int, width: int, cells: int) -> Array:
    """Of as many rows as make about this many cells."""
    return positions(n_rows, min(max(cells // max(width, 1), _FEWEST_ROWS), _MOST_ROWS))


class Tapped(Source):
    """The same rows. The first full pass over them also fills `sample`, so it needs no other."""

    def __init__(self, source: Source, rows: Array) -> None:
        self.source, self._rows, self.n_rows = source, rows, source.n_rows
        self.sample: Frame | None = None

    def fold(self, summarise: Callable[[Frame, int], T], rows: Array | None = None) -> T:
        if rows is not None or self.sample is not None:
            return self.source.fold(summarise, rows)
        both = self.source.fold(partial(_with_rows, summarise, self._rows))
        self.sample = Frame.concat(both.rows)
        summary: T = both.summary
        return summary

    def take(self, rows: Array) -> Frame:
        return self.source.take(rows)


@dataclass(frozen=True)
class _WithRows:
    summary: Any
    rows: list[Frame]

    def __add__(self, other: "_WithRows") -> "_WithRows":
        return _WithRows(self.summary + other.summary, self.rows + other.rows)


def _with_rows(
    summarise: Callable[[Frame, int], Any], rows: Array, chunk: Frame, start: int
) -> _WithRows:
    low, high = np.searchsorted(rows, [start, start + len(chunk)])
    return _WithRows(summarise(chunk, start), [chunk.take(rows[low:high] - start)])
