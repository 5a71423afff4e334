"""A Parquet file or dataset, read a batch at a time."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from rff_spectral_drift.data import delta
from rff_spectral_drift.data.frame import Frame, Name
from rff_spectral_drift.data.gate import as_frame, require_width
from rff_spectral_drift.data.provenance import Provenance
from rff_spectral_drift.data.sliced import regrouped
from rff_spectral_drift.data.sources import LocalSource, chunk_rows
from rff_spectral_drift.errors import InputError


class ArrowDataset(LocalSource):
    """A `pyarrow.dataset.Dataset`. Index columns that pandas stored are no data and are skipped."""

    def __init__(self, dataset: Any, schemas: Sequence[Any] = ()) -> None:
        """`schemas` are those of its files, if they differ."""
        self._dataset = dataset
        stored = [schema.pandas_metadata or {} for schema in (dataset.schema, *schemas)]
        index = [name for metadata in stored for name in metadata.get("index_columns", [])]
        in_some = {name for schema in schemas for name in schema.names}
        partial: set[Name] = {name for s in schemas for name in in_some - set(s.names)}
        self._provenance = Provenance(optional=frozenset(partial))
        self._columns = [name for name in dataset.schema.names if name not in index]
        require_width(len(self._columns))
        self.n_rows = dataset.count_rows()

    @classmethod
    def open(cls, path: str) -> "ArrowDataset":
        import pyarrow as pa
        import pyarrow.dataset as ds
        from pyarrow.fs import LocalFileSystem

        location, how = (
            Path(path).absolute(),
            {"format": "parquet", "filesystem": LocalFileSystem()},
        )
        try:
            if not location.is_dir():
                return cls(ds.dataset(str(location), **how))
            if delta.is_delta_table(location):
                return cls(delta.live_rows(Path(path)))
            dataset = ds.dataset(str(location), partitioning="hive", **how)
            delta.refuse_parts_of_tables(Path(path), dataset.files)
            found = (part.physical_schema for part in dataset.get_fragments())
            schemas = list({schema.to_string(): schema for schema in found}.values())
            if len(schemas) < 2:
                return cls(dataset)
            schema = _unified([dataset.schema, *schemas])
            return cls(ds.dataset(str(location), schema, partitioning="hive", **how), schemas)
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
            for frame in map(as_frame, batches):
                yield replace(frame, provenance=frame.provenance | self._provenance)
        except (pa.ArrowException, OSError) as error:
            raise InputError(f"Cannot read the Parquet data: {error}") from error

    def _scan_options(self) -> Any:
        import pyarrow.dataset as ds

        if not isinstance(getattr(self._dataset, "format", None), ds.ParquetFileFormat):
            return None
        return ds.ParquetFragmentScanOptions(pre_buffer=False, use_buffered_stream=True)


def _unified(schemas: Sequence[Any]) -> Any:
    """Every column of any file, with a type that holds all its values. Text holds any."""
    import pyarrow as pa

    kinds = defaultdict(list)
    for field in (field for schema in schemas for field in schema):
        kind = field.type.value_type if pa.types.is_dictionary(field.type) else field.type
        kinds[field.name].append(pa.schema([(field.name, kind)]))
    fields = []
    for name, alone in kinds.items():
        try:
            fields.append(pa.unify_schemas(alone, promote_options="permissive").field(0))
        except pa.ArrowException:
            fields.append(pa.field(name, pa.string()))
    return pa.schema(fields)
