"""Rows that have passed the checks and wait for their window."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rff_spectral_drift.data.frame import Array, Frame, Labels
from rff_spectral_drift.detectors import archive


@dataclass(frozen=True)
class Rows:
    frame: Frame  # preprocessed, and with the tested columns only
    times: Array  # (rows,), seconds since 1970: from the time column, or of arrival
    segments: Labels | None

    @classmethod
    def concat(cls, parts: Sequence["Rows"]) -> "Rows":
        segments = [Frame.of({0: part.segments}) for part in parts if part.segments is not None]
        return cls(
            Frame.concat([part.frame for part in parts]),
            np.concatenate([part.times for part in parts]),
            Frame.concat(segments).labels[0] if segments else None,
        )

    @classmethod
    def loads(cls, times: bytes, data: bytes) -> "Rows":
        content = archive.loads(data, "rows", "A chunk of pending rows")
        return cls(content["frame"], np.frombuffer(times, "<f8"), content["segments"])

    def dumps(self) -> tuple[bytes, bytes]:
        """The times stand apart, so that a window's end is found without reading its rows."""
        data = archive.dumps("rows", {"frame": self.frame, "segments": self.segments})
        return self.times.astype("<f8").tobytes(), data

    def take(self, rows: slice) -> "Rows":
        segments = None if self.segments is None else self.segments.take(rows)
        return Rows(self.frame.take(rows), self.times[rows], segments)

    def __len__(self) -> int:
        return len(self.times)
