"""history-v1.db holds the first 250 of ROWS, and an alert that a jsonl sink has not received."""

import json
import re
import shutil
import sqlite3
from pathlib import Path

import pandas as pd
import pytest

from rff_spectral_drift import DriftError, RFFSpectralDrift
from tests.monitoring.workspace import CHEAP, Workspace, counts, table

FIXTURES = Path(__file__).parents[1] / "fixtures"
ROWS = pd.concat([table(1, 100), table(2, 200, shift=2)])
SINKS = [{"type": "jsonl", "path": "events.jsonl", "events": ["alert"]}]


@pytest.fixture
def space(tmp_path):
    return Workspace(tmp_path)


def test_a_version_1_history_is_carried_on(space):
    shutil.copy(FIXTURES / "history-v1.db", space.folder / "spec.db")
    with space.monitor(sinks=SINKS) as monitor:
        status = monitor.status()["shop"]
        assert counts(monitor) == (200, 50, 0, 0)
        assert (status.alerting, status.latest["drifted_columns"]) == (True, ["x"])
        assert "<svg" in monitor.report()
        monitor.observe(ROWS[250:])
    expected = RFFSpectralDrift(space.reference, **CHEAP).test(ROWS[200:]).statistic
    assert space.results()[2]["statistic"] == pytest.approx(expected, rel=1e-3)
    assert space.events() == [json.loads((FIXTURES / "event-v1.json").read_text())]


def test_new_events_keep_the_fields_of_version_1(space):
    with space.monitor(sinks=SINKS) as monitor:
        monitor.observe(ROWS[:200])
    (new,), old = space.events(), json.loads((FIXTURES / "event-v1.json").read_text())
    assert {key: type(new[key]) for key in old} == {key: type(value) for key, value in old.items()}
    assert space.query("PRAGMA journal_mode") == [("wal",)]


@pytest.mark.parametrize(
    ("change", "message"),
    [("user_version = 2", "version 2.*Upgrade"), ("application_id = 0", "another program's")],
)
def test_other_databases_are_refused_untouched(space, change, message):
    path = Path(shutil.copy(FIXTURES / "history-v1.db", space.folder / "spec.db"))
    space.query(f"PRAGMA {change}")
    before = path.read_bytes()
    with pytest.raises(DriftError, match=message):
        space.monitor()
    assert path.read_bytes() == before


def test_a_file_that_is_no_database(space):
    with pytest.raises(DriftError, match=r"train\.parquet.*not a database"):
        space.monitor(sinks=[{"type": "sqlite", "path": "train.parquet"}])


def test_old_results_and_tested_rows_are_removed(space):
    name = "x'); DROP TABLE results; --"
    with space.monitor(name=name, sinks=[{"type": "sqlite", "keep": 2}]) as monitor:
        monitor.observe(table(1, 400))
    assert space.query("SELECT monitor, number FROM results") == [(name, 3), (name, 4)]
    assert space.query("SELECT * FROM pending") == []


def test_nothing_that_later_pythons_deprecate_is_asked_of_sqlite(space, monkeypatch):
    """Python 3.13 warns of positional options, and 3.12.0 to 3.12.3 of placeholders like ?1."""
    connect, statements = sqlite3.connect, []

    class Recording(sqlite3.Connection):
        def execute(self, statement, *values):
            statements.append(statement)
            return super().execute(statement, *values)

    monkeypatch.setattr(
        sqlite3, "connect", lambda path, **options: connect(path, factory=Recording, **options)
    )
    with space.monitor(sinks=SINKS) as monitor:
        monitor.observe(ROWS[:250])
    assert counts(monitor) == (200, 50, 0, 0)
    assert statements
    assert not [statement for statement in statements if re.search(r"\?\d", statement)]
