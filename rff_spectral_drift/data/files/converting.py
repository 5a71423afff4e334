"""Changes to the columns of an opened file, whatever its format."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from rff_spectral_drift.data.frame import Frame, Labels
from rff_spectral_drift.data.sources import LocalSource, Sliced


def converted(source: LocalSource, convert: Callable[[Frame], Frame]) -> LocalSource:
    """Unlike `Source.map`, this keeps the chunks on offer, which a preprocessor needs."""
    if isinstance(source, Sliced) and isinstance(source.data, Frame):
        return Sliced(convert(source.data))
    return _Converted(source, convert)


class _Converted(LocalSource):
    def __init__(self, source: LocalSource, convert: Callable[[Frame], Frame]) -> None:
        self.n_rows, self._source, self._convert = source.n_rows, source, convert

    def chunks(self) -> Iterator[Frame]:
        return map(self._convert, self._source.chunks())


def blanked(missing: Sequence[str], frame: Frame) -> Frame:
    """The frame with these labels, and the numbers that they spell, as missing values."""
    sentinels = []
    for text in missing:
        with suppress(ValueError):
            sentinels.append(float(text))
    found = np.isin(frame.numbers, np.array(sentinels, frame.numbers.dtype))
    labels = {}
    for name, column in frame.labels.items():
        codes = [-1 if level in missing else code for code, level in enumerate(column.levels)]
        labels[name] = Labels(np.array([*codes, -1])[column.codes], column.levels).take(slice(None))
    return replace(frame, numbers=np.where(found, np.nan, frame.numbers), labels=labels)
