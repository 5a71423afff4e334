"""NumPy's .npy format, memory-mapped. Pickled objects are never loaded."""

from pathlib import Path
from tokenize import TokenError
from typing import Any

import numpy as np

from rff_spectral_drift.data.gate import as_frame
from rff_spectral_drift.data.sliced import Sliced
from rff_spectral_drift.errors import InputError


def mapped(path: Path) -> Any:
    """Mapping refuses pickles, and a header that claims more than the file holds."""
    try:
        return np.lib.format.open_memmap(path, mode="r")  # type: ignore[no-untyped-call, unused-ignore]
    except (ValueError, EOFError, SyntaxError, TokenError) as error:
        if "Python objects" in str(error):
            raise InputError(
                "it holds pickled Python objects, and loading those could run code. Save a "
                "numeric array, or write the table as Parquet or CSV."
            ) from error
        raise InputError(f"it is cut short, or is not a .npy file ({error}).") from error


def open_npy(path: Path) -> Sliced:
    array = mapped(path)
    # The gate refuses single values, complex numbers and too many columns, without any rows.
    as_frame(array[:0] if array.ndim else array)
    return Sliced(array)
