"""Queries and Arrow streams as iterators of tables. Each is run once, from start to end."""

from collections.abc import Iterator
from importlib.util import find_spec
from typing import Any

from rff_spectral_drift.data.gate import is_table, library_of
from rff_spectral_drift.data.sources import chunk_rows
from rff_spectral_drift.errors import InputError


def is_stream(data: Any) -> bool:
    """Tables in memory offer a stream too, and single columns one that has no rows of fields."""
    kind = type(data)
    if library_of(data) == "pyarrow":
        return kind.__name__ == "Scanner" or hasattr(kind, "read_next_batch")
    if kind.__name__ == "LazyFrame":
        return library_of(data) == "polars"
    is_column = hasattr(kind, "__array__") and not {"schema", "columns"} & set(dir(kind))
    return hasattr(kind, "__arrow_c_stream__") and not is_table(data) and not is_column


def chunks_of(stream: Any, preprocessed: bool) -> Iterator[Any]:
    """If they are to be `preprocessed`, they are tables of the kind that users' code expects."""
    name = f"{library_of(stream)} {type(stream).__name__}"
    try:
        if library_of(stream) == "polars":
            yield from _polars_chunks(stream)
        elif library_of(stream) == "pyarrow":
            yield from stream.to_reader() if hasattr(stream, "to_reader") else stream
        else:
            import pyarrow as pa

            batches = pa.RecordBatchReader.from_stream(stream)
            yield from map(for_preprocessing, batches) if preprocessed else batches
    except InputError:
        raise
    except Exception as error:  # Each engine has errors of its own.
        raise InputError(f"Cannot read the {name}: {error}") from error


def for_preprocessing(batch: Any) -> Any:
    """An Arrow batch as a pandas table, if pandas is installed."""
    return batch.to_pandas() if find_spec("pandas") else batch


def _polars_chunks(query: Any) -> Iterator[Any]:
    if not hasattr(query, "collect_batches"):
        raise InputError(
            "This Polars cannot give a LazyFrame in chunks. Run pip install --upgrade polars, or "
            "write it with frame.sink_parquet(path) and pass the path."
        )
    yield from query.collect_batches(chunk_size=chunk_rows(len(query.collect_schema())) // 2)
