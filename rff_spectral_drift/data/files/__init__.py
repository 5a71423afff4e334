"""Data files, by path."""

import os
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from rff_spectral_drift.data.files.options import ReadOptions
from rff_spectral_drift.data.gate import as_frame
from rff_spectral_drift.data.parquet import ArrowDataset
from rff_spectral_drift.data.sources import Sliced, Source
from rff_spectral_drift.errors import InputError

__all__ = ["ReadOptions", "open_file"]


def open_file(
    path: str | os.PathLike[str],
    options: ReadOptions | None = None,
    categorical: Sequence[str | int] = (),
) -> Source:
    """The rows of a CSV, Parquet or .npy file, or of a folder of Parquet files."""
    path = Path(path)
    if not path.exists():
        raise InputError(f"There is no file {str(path)!r}.")
    if path.is_dir() or path.suffix == ".parquet":
        return ArrowDataset.open(str(path))
    if path.suffix == ".npy":
        return Sliced(np.load(path, mmap_mode="r", allow_pickle=False))
    from pyarrow import csv

    return Sliced(as_frame(csv.read_csv(path)))
