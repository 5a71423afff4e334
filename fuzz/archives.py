"""Saved detectors. The input is a list of edits to one, since a changed byte fails the checksum."""

import io
import json
import random
import zipfile
from pathlib import Path

import atheris
import numpy as np

from fuzz import harness
from rff_spectral_drift import ExactSpectralDrift, RFFSpectralDrift, RFFSpectralDriftOnline, load
from rff_spectral_drift.storage.archive import _checksum

TARGET = harness.folder("archives") / "edited.rffd"
ODD_ARRAYS = [np.array(1.0), np.empty((0, 3)), np.array(["a"]), np.full((2, 2, 2), -1), [np.nan]]


def members_of(path):
    with zipfile.ZipFile(path) as file:
        return {name: file.read(name) for name in file.namelist()}


def originals():
    numbers = np.random.default_rng(0).normal(size=(120, 2))
    table = {"x": numbers[:, 0], "store": ["a", "b", None] * 40}
    for detector in (
        RFFSpectralDrift(table),
        RFFSpectralDrift(np.tile(numbers, (50, 1)), kernels=["linear"]),
        RFFSpectralDriftOnline(table, ert=20, window_size=5, kernels=["linear"]),
        ExactSpectralDrift(numbers),
    ):
        detector.save(TARGET)
        yield members_of(TARGET)
    fixtures = Path(__file__).parents[1] / "tests" / "fixtures"
    yield from (members_of(fixtures / f"{name}-v1.rffd") for name in ("pooled", "online"))


def edited_array(stored, pick):
    if pick(2):
        place = pick(min(len(stored), 160))  # Mostly in the header.
        return stored[:place] + bytes([pick(256)]) + stored[place + 1 :]
    buffer = io.BytesIO()
    np.save(buffer, ODD_ARRAYS[pick(len(ODD_ARRAYS))])
    return buffer.getvalue()


def open_edited(data):
    source = atheris.FuzzedDataProvider(data)

    def pick(count):
        return source.ConsumeIntInRange(0, count - 1)

    members = dict(ORIGINALS[pick(len(ORIGINALS))])
    manifest, arrays = json.loads(members["manifest.json"]), list(members)[1:]
    for _ in range(1 + pick(3)):
        if pick(4):
            harness.edit(manifest, pick)
        else:
            name = arrays[pick(len(arrays))]
            members[name] = edited_array(members[name], pick)
    members["manifest.json"] = json.dumps(manifest).encode()
    with zipfile.ZipFile(TARGET, "w") as file:
        for name, content in members.items():
            file.writestr(name, content)
        file.comment = _checksum(members)
    load(TARGET)


if __name__ == "__main__":
    ORIGINALS = list(originals())
    harness.run("archives", open_edited, [random.Random(n).randbytes(32) for n in range(50)])
