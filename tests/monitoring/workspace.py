"""A folder with a reference and a spec, shared by the tests of monitoring."""

import json
import sqlite3
from contextlib import closing

import numpy as np
import pandas as pd
import pytest
import yaml

from rff_spectral_drift import Monitor
from rff_spectral_drift.cli import main
from rff_spectral_drift.plugins.registry import Registration, installed

CHEAP = {"kernels": ["linear"], "p_val": 0.01, "n_permutations": 199}
MONDAY = pd.Timestamp("2024-01-01", tz="UTC")


def table(seed, rows, shift=0.0):
    rng = np.random.default_rng(seed)
    x, y = rng.normal(size=(2, rows))
    return pd.DataFrame({"x": x + shift, "y": y, "store": rng.choice(["a", "b"], rows)})


def register(monkeypatch, kind, name, target):
    monkeypatch.setitem(installed().entries[kind], name, Registration("tests", target))


def counts(monitor, name="shop"):
    """(tested, pending, rejected, shed), which must add up to the rows accepted."""
    status = monitor.status()[name]
    found = status.tested, status.pending, status.rejected, status.shed
    assert sum(found) == status.accepted
    return found


def rff_drift(*arguments):
    with pytest.raises(SystemExit) as stop:
        main([str(argument) for argument in arguments])
    return stop.value.code


class Workspace:
    def __init__(self, folder):
        self.folder, self.path, self.reference = folder, folder / "spec.yaml", table(0, 600)
        self.save("train.parquet", self.reference)

    def save(self, name, frame):
        path = self.folder / name
        frame.to_csv(path, index=False) if name.endswith(".csv") else frame.to_parquet(path)
        return path

    def spec(self, *others, **keys):
        """One monitor with these keys, and one more for each of `others`."""
        base = {"name": "shop", "reference": "train.parquet", "detector": CHEAP}
        monitors = [{**base, "window": {"rows": 100}, **own} for own in (keys, *others)]
        self.path.write_text(yaml.safe_dump({"version": 1, "monitors": monitors}))
        return self.path

    def monitor(self, *others, **keys):
        return Monitor.from_yaml(self.spec(*others, **keys))

    def query(self, sql, database="spec.db"):
        with closing(sqlite3.connect(self.folder / database)) as connection, connection:
            return connection.execute(sql).fetchall()

    def results(self):
        found = self.query("SELECT result FROM results ORDER BY monitor, number, rowid")
        return [json.loads(result) for (result,) in found]

    def events(self, name="events.jsonl"):
        return [json.loads(line) for line in (self.folder / name).read_text().splitlines()]
