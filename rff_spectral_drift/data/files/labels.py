"""Text as categories. A cell's label never depends on the other cells, so two files agree."""

import unicodedata

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from rff_spectral_drift.data.files.table import Texts, to_numpy
from rff_spectral_drift.data.frame import Labels

# The labels that the same values get when they come typed, as from Parquet.
_SPELLINGS = ((r"^(?i:true)$", "1"), (r"^(?i:false)$", "0"), (r"^(-?\d+)\.0+$", r"\1"))


def labels_of(texts: Texts) -> Labels:
    encoded = texts.dictionary_encode()
    levels = encoded.dictionary
    for old, new in _SPELLINGS:
        levels = pc.replace_substring_regex(levels, old, new)
    if not to_numpy(pc.string_is_ascii(levels)).all():
        levels = pa.array([unicodedata.normalize("NFC", level) for level in levels.to_pylist()])
    merged = levels.dictionary_encode()
    codes = np.append(to_numpy(merged.indices), -1)[to_numpy(encoded.indices.fill_null(-1))]
    return Labels(codes.astype(np.int32), tuple(to_numpy(merged.dictionary).tolist()))
