"""How samples enter a detector, and what it keeps of the reference."""

import pkgutil
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from rff_spectral_drift.data.frame import Frame
from rff_spectral_drift.data.gate import library_of
from rff_spectral_drift.data.opening import as_source
from rff_spectral_drift.data.schema import Schema
from rff_spectral_drift.data.sources import Sliced, Source, chunk_rows
from rff_spectral_drift.detectors.options import CommonOptions
from rff_spectral_drift.detectors.result import IgnoredColumn
from rff_spectral_drift.errors import TooFewRowsError
from rff_spectral_drift.messages import listing, warn
from rff_spectral_drift.plugins.builtins import SOURCES
from rff_spectral_drift.stats.randomness import Shuffle, stream

_SAMPLE_ROWS = 2048


def open_sample(data: Any, preprocess: Callable[[Any], Any] | None = None) -> Source:
    if adapter := SOURCES.get(library_of(data)):
        source: Source = pkgutil.resolve_name(adapter)(data, preprocess)
        return source
    return as_source(data, preprocess)


def require_rows(count: int, minimum: int, side: str, why: str = "") -> None:
    if count < minimum:
        raise TooFewRowsError(
            f"Too few rows: the {side} has {count:,}, and the minimum is {minimum:,}{why}."
        )


def some_rows(source: Source, seed: int) -> Frame:
    """A seeded sample of bounded size, in the original order."""
    shuffle = Shuffle.draw(source.n_rows, stream(seed, "sample"))
    return source.take(np.sort(shuffle.first(_SAMPLE_ROWS)))


def infer_schema(source: Source, options: CommonOptions) -> Schema:
    sample = some_rows(source, options.seed)
    schema = Schema.infer(sample, source.n_rows, options.categorical, options.include)
    if schema.left_out:
        warn(
            f"Left out {listing(schema.left_out)}: IDs, free text and timestamps differ in every "
            "batch. To test such a column, name it in the detector's option include."
        )
    return schema


def conformed(source: Source, schema: Schema) -> Source:
    """The tested columns of a source. Data that fits one chunk is converted now, and once."""
    if source.n_rows <= chunk_rows(len(schema.names)) and isinstance(source, Sliced):
        return Sliced(schema.conform(source.collect()))
    return source.map(schema.conform)


def ignored_columns(source: Source, schema: Schema) -> tuple[IgnoredColumn, ...]:
    return tuple(IgnoredColumn(*item) for item in schema.ignored(source.head(1)).items())


@dataclass(frozen=True)
class Reference:
    """The reference's rows, or a random sample of them if they are many and not needed."""

    rows: Frame
    n_rows: int
    seen: int  # all rows ever offered, for reservoir sampling

    @classmethod
    def keep(cls, source: Source, seen: int, seed: int, *, whole: bool) -> "Reference":
        # `conformed` leaves a source Sliced only if it is in memory and small.
        rows = source.collect() if whole or isinstance(source, Sliced) else some_rows(source, seed)
        return cls(rows.copy(), source.n_rows, seen)

    @property
    def is_whole(self) -> bool:
        return len(self.rows) == self.n_rows

    def updated(self, batch: Frame, rule: Mapping[str, int], seed: int) -> Frame:
        """The rows after `update_x_ref` has let a batch in."""
        ((method, size),) = rule.items()
        rows = Frame.concat([self.rows, batch])
        if method == "last" or len(rows) <= size:
            return rows.take(slice(-size, None))
        rng = stream(seed, f"reservoir after {self.seen}")
        old = min(int(rng.hypergeometric(self.seen, len(batch), size)), self.n_rows)
        kept = rng.choice(self.n_rows, old, replace=False)
        new = self.n_rows + rng.choice(len(batch), size - old, replace=False)
        return rows.take(np.sort(np.append(kept, new)))
