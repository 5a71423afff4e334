"""A Delta table in a local folder. Its log says which of the Parquet files there are live."""

from pathlib import Path
from typing import Any

from rff_spectral_drift.data.remote import Url
from rff_spectral_drift.errors import InputError
from rff_spectral_drift.extras import MissingHostError, from_extra

_LOG = "_delta_log"


def is_delta_table(folder: Path) -> bool:
    return (folder / _LOG).is_dir()


def live_rows(folder: Path) -> Any:
    """The latest version, as a `pyarrow.dataset.Dataset`."""
    from pyarrow.fs import LocalFileSystem, SubTreeFileSystem

    try:
        with from_extra("delta"):
            from deltalake import DeltaTable
            from deltalake.exceptions import DeltaError
    except MissingHostError as error:
        raise InputError(f"{str(folder)!r} is a Delta table. {error}") from error
    root = str(folder.resolve())
    try:
        # With this file system, a log that names files elsewhere cannot have them fetched.
        return DeltaTable(root).to_pyarrow_dataset(
            filesystem=SubTreeFileSystem(root, LocalFileSystem())
        )
    except DeltaError as error:
        raise InputError(
            f"Cannot read the Delta table {str(folder)!r}. Export its rows to Parquet. {error}"
        ) from error


def refuse_parts_of_tables(folder: Path, files: list[str]) -> None:
    """Without its log, a table's files would be read with their deleted rows."""
    for parent in {Path(file).parent for file in files}:
        if table := next(filter(is_delta_table, (parent, *parent.parents)), None):
            raise _part_of_table(folder, table)


def refuse_remote_part(folder: Url) -> None:
    """The folder's copy does not show what lies above it."""
    if table := folder.folder_above_with(_LOG):
        raise _part_of_table(folder, table)


def _part_of_table(folder: object, table: object) -> InputError:
    return InputError(
        f"{str(folder)!r} has files of the Delta table {str(table)!r}, whose rows may have been "
        "deleted. Name the table's own folder."
    )
