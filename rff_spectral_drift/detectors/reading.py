"""How samples enter a detector: each is opened, preprocessed and conformed, once."""

import os
import pkgutil
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from rff_spectral_drift.data.files import ReadOptions, open_file
from rff_spectral_drift.data.files.matching import open_like
from rff_spectral_drift.data.frame import Frame, Name
from rff_spectral_drift.data.gate import as_frame, library_of
from rff_spectral_drift.data.opening import as_source
from rff_spectral_drift.data.schema import Schema
from rff_spectral_drift.data.sources import Source
from rff_spectral_drift.detectors.options import CommonOptions
from rff_spectral_drift.errors import TooFewRowsError
from rff_spectral_drift.messages import listing, warn
from rff_spectral_drift.result import IgnoredColumn

# Libraries whose lazy collections have an adapter: a Source of (data, preprocessor).
_ADAPTERS = {"dask": "rff_spectral_drift.adapters.dask:DaskSource"}


@dataclass(frozen=True)
class Batch:
    """Rows that have been preprocessed and conformed. A detector takes them as they are."""

    rows: Source
    ignored: tuple[IgnoredColumn, ...] = ()


@dataclass(frozen=True)
class BatchReader:
    """Brings whatever a user calls a batch into the form of the reference."""

    schema: Schema
    preprocess: Callable[[Any], Any] | None
    categorical: tuple[Name, ...]

    def read(self, data: Any, how: ReadOptions | None = None) -> Batch:
        """`how` applies if `data` is the path of a file."""
        if isinstance(data, Batch):
            return data
        if isinstance(data, str | os.PathLike):
            # With a preprocessor, the schema describes its output and not the file.
            if self.preprocess is None:
                data = open_like(data, self.schema, how)
            else:
                data = open_file(data, how, self.categorical)
        source = open_sample(data, self.preprocess)
        if not source.n_rows:
            return Batch(source)
        ignored = self.schema.ignored(source.head(1)).items()
        rows = source.map(self.schema.conform)
        return Batch(rows, tuple(IgnoredColumn(*item) for item in ignored))

    def read_frame(self, data: Any) -> Frame:
        """The same for a few rows in memory, at less cost."""
        if isinstance(data, Batch):
            return data.rows.collect()
        rows = open_sample(data, self.preprocess).collect() if self.preprocess else as_frame(data)
        return self.schema.conform(rows)


def open_sample(data: Any, preprocess: Callable[[Any], Any] | None = None) -> Source:
    """As `as_source`, and also the lazy collections that have an adapter."""
    if adapter := _ADAPTERS.get(library_of(data)):
        source: Source = pkgutil.resolve_name(adapter)(data, preprocess)
        return source
    return as_source(data, preprocess)


def require_rows(count: int, minimum: int, side: str, why: str = "") -> None:
    """Raise the error that states the minimum."""
    if count < minimum:
        raise TooFewRowsError(
            f"Too few rows: the {side} has {count:,}, and the minimum is {minimum:,}{why}."
        )


def infer_schema(sample: Frame, n_rows: int, options: CommonOptions) -> Schema:
    """As `Schema.infer`, with a warning about the columns that are left out."""
    schema = Schema.infer(sample, n_rows, options.categorical, options.include)
    if schema.left_out:
        warn(
            f"Left out {listing(schema.left_out)}: IDs, free text and timestamps differ in every "
            "batch. To test such a column, name it in the detector's option include."
        )
    return schema
