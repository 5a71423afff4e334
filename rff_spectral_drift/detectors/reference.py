"""The reference rows that a detector keeps."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from rff_spectral_drift.data.frame import Frame, Name
from rff_spectral_drift.data.sampling import few_positions
from rff_spectral_drift.data.sources import InMemory, Source
from rff_spectral_drift.stats.randomness import Shuffle, stream
from rff_spectral_drift.stats.text.findings import Wording

SAMPLE_ROWS = 2048


def some_rows(source: Source, seed: int) -> Frame:
    """A seeded sample of bounded size, in the original order."""
    shuffle = Shuffle.draw(source.n_rows, stream(seed, "sample"))
    return source.take(np.sort(shuffle.first(SAMPLE_ROWS)))


@dataclass(frozen=True)
class KeptReference:
    """The reference's rows, or a random sample of them if they are many and not needed."""

    rows: Frame
    n_rows: int
    seen: int  # all rows ever offered, for reservoir sampling
    _wordings: dict[Name, Wording] = field(init=False, default_factory=dict, compare=False)

    @property
    def is_whole(self) -> bool:
        return len(self.rows) == self.n_rows

    @cached_property
    def few_rows(self) -> Frame:
        """A sample that results share, and which is small as they may outlive the detector."""
        return self.rows.take(few_positions(len(self.rows), len(self.rows.names), 2**16))

    def wording(self, name: Name, seed: int) -> Wording:
        """Of a text column. It is counted once, when the column first drifts."""
        if name not in self._wordings:
            self._wordings[name] = Wording.of(some_rows(InMemory(self.rows), seed).labels[name])
        return self._wordings[name]

    def updated(self, batch: Frame, rule: Mapping[str, int], seed: int) -> "KeptReference":
        """After `update_x_ref` has let a batch in."""
        ((method, size),) = rule.items()
        rows = Frame.concat([self.rows, batch])
        chosen = np.arange(len(rows))[-size:]
        if method != "last" and len(rows) > size:
            rng = stream(seed, f"reservoir after {self.seen}")
            old = min(int(rng.hypergeometric(self.seen, len(batch), size)), self.n_rows)
            kept = rng.choice(self.n_rows, old, replace=False)
            new = self.n_rows + rng.choice(len(batch), size - old, replace=False)
            chosen = np.sort(np.append(kept, new))
        return KeptReference(rows.take(chosen), len(chosen), self.seen + len(batch))
