"""Text as categories. A cell's label never depends on the other cells, so two files agree."""

import numpy as np

from rff_spectral_drift.data.files.table import Texts, to_numpy
from rff_spectral_drift.data.frame import Labels
from rff_spectral_drift.data.spelling import respelt


def labels_of(texts: Texts) -> Labels:
    encoded = texts.dictionary_encode()
    codes = to_numpy(encoded.indices.fill_null(-1)).astype(np.int32)
    return respelt(Labels(codes, tuple(to_numpy(encoded.dictionary).tolist())))
