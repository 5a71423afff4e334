"""Categories as integer codes. One encoder is fitted, and serves both samples."""

import zlib
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from rff_spectral_drift.data.frame import Array, Frame, Labels, Name, Texts
from rff_spectral_drift.stats.defaults import Tuning
from rff_spectral_drift.stats.duplicates import label_hashes
from rff_spectral_drift.stats.text.corpus import NO_TEXTS, TextColumns


@dataclass(frozen=True)
class Vocabulary:
    """Codes of one column: the kept categories, then missing, then all others, hashed."""

    counts: dict[str, int]  # of every label in the fitting rows, commonest first
    kept: int
    hashed: int

    @classmethod
    def fit(cls, labels: Labels, most: int, hashed: int) -> "Vocabulary":
        if isinstance(labels, Texts):
            return cls({}, 0, 1)  # only present or missing; see stats/text
        ranked = sorted(zip((-labels.counts()).tolist(), labels.categories, strict=True))
        counts = {category: -count for count, category in ranked if count}
        kept = min(most, sum(count >= 2 for count in counts.values()))
        return cls(counts, kept, hashed if len(counts) > kept + 1 else 1)

    @cached_property
    def _codes(self) -> dict[str, int]:
        return dict(zip(self.counts, range(self.kept), strict=False))

    def encode(self, labels: Labels) -> Array:
        """Each row's code, and how often the fit saw its label, up to 2: (rows, 2)."""
        if isinstance(labels, Texts):
            return np.asarray(np.array([(1, 2), (0, 2)], np.int32)[np.minimum(labels.codes, 0)])
        table = [
            (self._code(category), min(self.counts.get(category, 0), 2))
            for category in labels.categories
        ]
        return np.asarray(np.array([*table, (self.kept, 2)], np.int32)[labels.codes])

    def _code(self, category: str) -> int:
        if category in self._codes:
            return self._codes[category]
        return self.kept + 1 + zlib.crc32(category.encode(errors="replace")) % self.hashed


@dataclass(frozen=True)
class Encoder:
    """Turns frames that conform to one schema into a numeric matrix and a matrix of codes."""

    names: tuple[Name, ...]  # of the encoded columns: numeric first, then categorical
    vocabularies: tuple[Vocabulary, ...]

    @classmethod
    def fit(cls, sample: Frame, tuning: Tuning) -> "Encoder":
        room = tuning.most_categories_in_all // max(len(sample.labels) - len(sample.texts), 1)
        most = max(4, min(tuning.most_categories, room))
        fitted = (Vocabulary.fit(c, most, tuning.hashed_codes) for c in sample.labels.values())
        return cls((*sample.numeric, *sample.labels), tuple(fitted))

    @property
    def n_codes(self) -> Array:
        """How many codes each categorical column has."""
        return np.array([v.kept + 1 + v.hashed for v in self.vocabularies], np.intp)

    def encode(self, frame: Frame) -> tuple[Any, ...]:
        """Numbers (rows, numeric), codes (rows, categorical, 2), hashes of labels, and texts."""
        codes = np.empty((len(frame), len(self.vocabularies), 2), np.int32)
        for place, labels in enumerate(frame.labels.values()):
            codes[:, place] = self.vocabularies[place].encode(labels)
        texts = TextColumns(frame.texts) if frame.labels else NO_TEXTS
        return frame.numbers, codes, label_hashes(frame), texts
