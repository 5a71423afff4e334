"""The option `missing`, whatever the file's format."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from rff_spectral_drift.data.frame import Frame, Labels


def blanked(missing: Sequence[str], frame: Frame) -> Frame:
    """The frame with these labels, and the numbers that they spell, as missing values."""
    sentinels = []
    for text in missing:
        with suppress(ValueError):
            sentinels.append(float(text))
    found = np.isin(frame.numbers, np.array(sentinels, frame.numbers.dtype))
    labels = {}
    for name, column in frame.labels.items():
        codes = [
            -1 if category in missing else code for code, category in enumerate(column.categories)
        ]
        labels[name] = Labels(np.array([*codes, -1])[column.codes], column.categories).take(
            slice(None)
        )
    return replace(frame, numbers=np.where(found, np.nan, frame.numbers), labels=labels)
