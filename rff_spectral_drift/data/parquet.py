"""A Parquet file or dataset, read a batch at a time."""

from collections.abc import Iterator
from typing import Any

from rff_spectral_drift.data.frame import Frame
from rff_spectral_drift.data.gate import as_frame, require_width
from rff_spectral_drift.data.sliced import regrouped
from rff_spectral_drift.data.sources import LocalSource, chunk_rows
from rff_spectral_drift.errors import InputError


class ArrowDataset(LocalSource):
    """A `pyarrow.dataset.Dataset`. Index columns that pandas stored are no data and are skipped."""

    def __init__(self, dataset: Any) -> None:
        self._dataset = dataset
        index = (dataset.schema.pandas_metadata or {}).get("index_columns", [])
        self._columns = [name for name in dataset.schema.names if name not in index]
        require_width(len(self._columns))
        self.n_rows = dataset.count_rows()

    @classmethod
    def open(cls, path: str) -> "ArrowDataset":
        import pyarrow as pa
        import pyarrow.dataset as ds
        from pyarrow.fs import LocalFileSystem

        try:
            return cls(
                ds.dataset(
                    path, format="parquet", partitioning="hive", filesystem=LocalFileSystem()
                )
            )
        except (pa.ArrowException, OSError) as error:
            raise InputError(f"Cannot read {path!r} as Parquet: {error}") from error

    def chunks(self) -> Iterator[Frame]:
        return regrouped(self._batches())

    def _batches(self) -> Iterator[Frame]:
        import pyarrow as pa

        yield as_frame(self._dataset.schema.empty_table().select(self._columns))
        try:
            # Without threads and read-ahead, which would fill memory faster than we empty it.
            batches = self._dataset.to_batches(
                columns=self._columns,
                batch_size=chunk_rows(len(self._columns)) // 2,
                batch_readahead=0,
                fragment_readahead=0,
                use_threads=False,
                fragment_scan_options=self._scan_options(),
            )
            yield from map(as_frame, batches)
        except (pa.ArrowException, OSError) as error:
            raise InputError(f"Cannot read the Parquet data: {error}") from error

    def _scan_options(self) -> Any:
        import pyarrow.dataset as ds

        if not isinstance(getattr(self._dataset, "format", None), ds.ParquetFileFormat):
            return None
        return ds.ParquetFragmentScanOptions(pre_buffer=False, use_buffered_stream=True)
