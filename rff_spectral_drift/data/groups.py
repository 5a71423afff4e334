"""The groups of one sample: their names and sizes."""

from collections import Counter
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rff_spectral_drift.data.frame import Array, Frame
from rff_spectral_drift.data.sources import Source
from rff_spectral_drift.limits import MAX_GROUPS, require_at_most


@dataclass(frozen=True)
class Groups:
    """The groups of one sample, numbered in the order of their names.

    Rows that name no group join the sample's only group. Beside several, they are one more.
    """

    names: tuple[str, ...]
    sizes: Array
    unnamed: int  # rows

    @classmethod
    def count(cls, sample: Source) -> "Groups":
        """This takes one pass over the sample."""
        sizes = sample.fold(_sizes)
        require_at_most(len(sizes), MAX_GROUPS, "Groups", "Test a random sample of the groups.")
        unnamed = sizes.pop("", 0)
        sizes[next(iter(sizes)) if len(sizes) == 1 else ""] += unnamed
        names = tuple(sorted(+sizes, key=lambda name: (len(name) * name.isdigit(), name)))
        return cls(names, np.array([sizes[name] for name in names]), unnamed)

    def __len__(self) -> int:
        return len(self.names)

    def of_rows(self, chunk: Frame) -> Array:
        """The number of each row's group."""
        if chunk.groups is None:
            return np.zeros(len(chunk), np.intp)
        numbers = [self._numbers.get(name, 0) for name in (*chunk.groups.categories, "")]
        return np.asarray(np.array(numbers)[chunk.groups.codes])

    @cached_property
    def _numbers(self) -> dict[str, int]:
        return {name: number for number, name in enumerate(self.names)}


def _sizes(chunk: Frame, start: int) -> Counter[str]:
    sizes = Counter[str]()
    if chunk.groups is not None:
        sizes.update(
            dict(zip(chunk.groups.categories, chunk.groups.counts().tolist(), strict=True))
        )
    sizes[""] += len(chunk) - sizes.total()
    return sizes
