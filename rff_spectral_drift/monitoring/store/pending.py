"""Rows that have passed the checks and wait for their window."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rff_spectral_drift.data.frame import Array, Frame, Labels
from rff_spectral_drift.storage import archive


@dataclass(frozen=True)
class PendingRows:
    frame: Frame  # preprocessed, and with the tested columns only
    times: Array  # (rows,), seconds since 1970: from the time column, or of arrival
    segments: Labels | None

    @classmethod
    def concat(cls, parts: Sequence["PendingRows"]) -> "PendingRows":
        segments = [Frame.of({0: part.segments}) for part in parts if part.segments is not None]
        frame = Frame.concat([part.frame for part in parts])
        times = np.concatenate([part.times for part in parts])
        return cls(frame, times, Frame.concat(segments).labels[0] if segments else None)

    @classmethod
    def loads(cls, times: bytes, data: bytes) -> "PendingRows":
        content = archive.loads(data, "rows", "A chunk of pending rows")
        return cls(content["frame"], np.frombuffer(times, "<f8"), content["segments"])

    def dumps(self) -> tuple[bytes, bytes]:
        data = archive.dumps("rows", {"frame": self.frame, "segments": self.segments})
        return self.times.astype("<f8").tobytes(), data

    def take(self, rows: Array | slice) -> "PendingRows":
        segments = None if self.segments is None else self.segments.take(rows)
        return PendingRows(self.frame.take(rows), self.times[rows], segments)

    def __len__(self) -> int:
        return len(self.times)
