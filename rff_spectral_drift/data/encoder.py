"""The one encoder: fitted once, and shared by both samples."""

import zlib
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rff_spectral_drift.data.frame import Array, Frame, Labels, Name

_MOST_KEPT = 64
_KEPT_IN_ALL = 2048
# Other categories are hashed into a few codes, so that one that grows stands out from the rest.
_SHARED_CODES = 8


@dataclass(frozen=True)
class Vocabulary:
    """Codes of one column: the kept categories, then missing, then the shared codes."""

    counts: dict[str, int]  # of every label in the fitting rows, commonest first
    kept: int
    shared: int

    @classmethod
    def fit(cls, labels: Labels, most: int) -> "Vocabulary":
        ranked = sorted(zip((-labels.counts()).tolist(), labels.levels, strict=True))
        counts = {level: -count for count, level in ranked if count}
        kept = min(most, sum(count >= 2 for count in counts.values()))
        return cls(counts, kept, _SHARED_CODES if len(counts) > kept + 1 else 1)

    @cached_property
    def _codes(self) -> dict[str, int]:
        return dict(zip(self.counts, range(self.kept), strict=False))

    def encode(self, labels: Labels) -> Array:
        """Each row's code, and how often the fit saw its label, up to 2: (rows, 2)."""
        table = [(self._code(level), min(self.counts.get(level, 0), 2)) for level in labels.levels]
        return np.asarray(np.array([*table, (self.kept, 2)], np.int32)[labels.codes])

    def _code(self, level: str) -> int:
        if level in self._codes:
            return self._codes[level]
        return self.kept + 1 + zlib.crc32(level.encode(errors="replace")) % self.shared


@dataclass(frozen=True)
class Encoder:
    """Turns frames that conform to one schema into a numeric matrix and a matrix of codes."""

    names: tuple[Name, ...]  # of the encoded columns: numeric first, then categorical
    vocabularies: tuple[Vocabulary, ...]

    @classmethod
    def fit(cls, sample: Frame) -> "Encoder":
        most = max(4, min(_MOST_KEPT, _KEPT_IN_ALL // max(len(sample.labels), 1)))
        vocabularies = tuple(Vocabulary.fit(labels, most) for labels in sample.labels.values())
        return cls((*sample.numeric, *sample.labels), vocabularies)

    @property
    def levels(self) -> Array:
        return np.array([v.kept + 1 + v.shared for v in self.vocabularies], np.intp)

    def encode(self, frame: Frame) -> tuple[Array, Array]:
        """Numbers (rows, numeric) and codes (rows, categorical, 2)."""
        codes = np.empty((len(frame), len(self.vocabularies), 2), np.int32)
        for place, labels in enumerate(frame.labels.values()):
            codes[:, place] = self.vocabularies[place].encode(labels)
        return frame.numbers, codes
