"""An iterator of chunks, kept on disk so that it can be read twice."""

import json
import tempfile
import weakref
from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from rff_spectral_drift.data.frame import Array, Frame, Labels
from rff_spectral_drift.data.progress import tracked
from rff_spectral_drift.data.sliced import regrouped
from rff_spectral_drift.data.sources import LocalSource
from rff_spectral_drift.data.spelling import EnumValue


class Spool(LocalSource):
    """Equal random bins need the row count first, and an iterator tells it only at its end.

    The file has no name, and goes away with this object or the process.
    """

    def __init__(self, chunks: Iterable[Frame]) -> None:
        self._file = tempfile.TemporaryFile()  # noqa: SIM115
        weakref.finalize(self, self._file.close)
        self._layouts: list[tuple[int, Frame]] = []
        self.n_rows = 0
        for chunk in tracked(regrouped(chunks), None):
            self._layouts.append((self._file.tell(), chunk.take(np.arange(0))))
            np.save(self._file, chunk.numbers)
            for labels in (*chunk.labels.values(), *filter(None, [chunk.groups])):
                np.save(self._file, labels.codes)
                np.save(self._file, _packed(labels.categories))
            self.n_rows += len(chunk)

    def chunks(self) -> Iterator[Frame]:
        for offset, layout in self._layouts:
            self._file.seek(offset)
            numbers = np.load(self._file)
            labels = {name: self._next_labels() for name in layout.labels}
            has_groups = layout.groups is not None and len(numbers)
            groups = self._next_labels() if has_groups else None
            yield replace(layout, numbers=numbers, labels=labels, groups=groups)

    def _next_labels(self) -> Labels:
        return Labels(np.load(self._file), _unpacked(np.load(self._file)))


def _packed(categories: tuple[str, ...]) -> Array:
    texts = [[c, c.printed] if isinstance(c, EnumValue) else c for c in categories]
    return np.frombuffer(json.dumps(texts).encode(), np.uint8)


def _unpacked(data: Array) -> tuple[str, ...]:
    return tuple(c if isinstance(c, str) else EnumValue.of(*c) for c in json.loads(data.tobytes()))
