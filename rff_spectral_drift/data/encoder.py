"""The one encoder: fitted once, and shared by both samples."""

import zlib
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rff_spectral_drift.data.frame import Array, Frame, Labels, Name

_MOST_KEPT = 64
_KEPT_IN_ALL = 2048
# Other categories are hashed into a few codes, so that a new one stands out from the rare ones.
_SHARED_CODES = 8


@dataclass(frozen=True)
class Vocabulary:
    """Codes of one column: the kept categories, then missing, then the shared codes."""

    kept: tuple[str, ...]
    shared: int

    @classmethod
    def fit(cls, labels: Labels, most: int) -> "Vocabulary":
        ranked = sorted(zip((-labels.counts()).tolist(), labels.levels, strict=True))
        kept = tuple(level for count, level in ranked[:most] if count <= -2)
        return cls(kept, _SHARED_CODES if len(ranked) > len(kept) + 1 else 1)

    @cached_property
    def _codes(self) -> dict[str, int]:
        return {level: code for code, level in enumerate(self.kept)}

    def encode(self, labels: Labels) -> Array:
        missing = len(self.kept)
        codes = [
            self._codes[level]
            if level in self._codes
            else missing + 1 + zlib.crc32(level.encode(errors="replace")) % self.shared
            for level in labels.levels
        ]
        return np.asarray(np.array([*codes, missing], np.int32)[labels.codes])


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
        return np.array([len(v.kept) + 1 + v.shared for v in self.vocabularies], np.intp)

    def encode(self, frame: Frame) -> tuple[Array, Array]:
        """Numbers (rows, numeric) and codes (rows, categorical)."""
        codes = np.empty((len(frame), len(self.vocabularies)), np.int32)
        for place, labels in enumerate(frame.labels.values()):
            codes[:, place] = self.vocabularies[place].encode(labels)
        return frame.numbers, codes
