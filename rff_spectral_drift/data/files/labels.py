"""Text as categories. A cell's label never depends on the other cells, so two files agree."""

import re
import unicodedata

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from rff_spectral_drift.data.files.table import Texts, matching, to_numpy
from rff_spectral_drift.data.frame import Labels, number_text

# The labels that the same values get when they come typed, as from Parquet.
_SPELLINGS = ((r"^(?i:true)$", "1"), (r"^(?i:false)$", "0"), (r"^(-?\d+)\.0+$", r"\1"))
# How numpy.savetxt writes even whole numbers.
_EXPONENT = r"-?[0-9]\.[0-9]+[eE][+-][0-9]{2}"


def labels_of(texts: Texts) -> Labels:
    encoded = texts.dictionary_encode()
    categories = encoded.dictionary
    for old, new in _SPELLINGS:
        categories = pc.replace_substring_regex(categories, old, new)
    if not to_numpy(pc.string_is_ascii(categories)).all() or matching(categories, _EXPONENT).any():
        categories = pa.array(map(_respelt, categories.to_pylist()), pa.string())
    merged = categories.dictionary_encode()
    codes = np.append(to_numpy(merged.indices), -1)[to_numpy(encoded.indices.fill_null(-1))]
    return Labels(codes.astype(np.int32), tuple(to_numpy(merged.dictionary).tolist()))


def _respelt(category: str) -> str:
    if re.fullmatch(_EXPONENT, category):
        return number_text(float(category))
    return unicodedata.normalize("NFC", category)
