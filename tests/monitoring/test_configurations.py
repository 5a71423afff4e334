"""Processes with different specs or references on one history."""

import pytest

from rff_spectral_drift import RFFSpectralDrift
from tests.monitoring.workspace import CHEAP, Workspace, counts, rff_drift, table

NARROW = {"columns": {"exclude": ["y"]}}


@pytest.fixture
def space(tmp_path):
    return Workspace(tmp_path)


@pytest.mark.parametrize("change", ["columns", "reference"])
def test_in_a_rolling_restart_each_row_meets_its_own_reference(space, change):
    rows = {"old": table(1, 150, shift=1), "new": table(2, 150, shift=2)}
    references = {"old": space.reference, "new": space.reference}
    old = space.monitor(**NARROW if change == "columns" else {})
    old.observe(rows["old"][:30])
    old.flush()
    if change == "columns":
        references["old"] = space.reference.drop(columns="y")
    else:
        references["new"] = table(3, 600, shift=4)
        space.save("train.parquet", references["new"])
    with space.monitor() as new:
        for start in range(0, 150, 30):
            old.observe(rows["old"][start + 30 : start + 60])
            new.observe(rows["new"][start : start + 30])
            old.flush()
            new.flush()
        old.close()
    assert counts(new) == (250, 50, 0, 0)
    windows = [("old", slice(100)), ("new", slice(100)), ("old", slice(100, None))]
    expected = [
        RFFSpectralDrift(references[owner], **CHEAP).test(rows[owner][part]).statistic
        for owner, part in windows
    ]
    assert [result["statistic"] for result in space.results()] == pytest.approx(expected, rel=1e-4)


def test_only_the_last_old_process_tests_what_is_left(space):
    first, second = space.monitor(**NARROW), space.monitor(**NARROW)
    with space.monitor():
        for old in (first, second):
            old.observe(table(1, 30))
            old.close()
    assert space.query("SELECT n_rows, ended_by FROM results") == [(60, "finish")]


@pytest.mark.parametrize("keys", [NARROW, {"window": {"rows": 100, "max_age": "1d"}}])
def test_rows_left_waiting_are_taken_over_if_they_fit(space, keys):
    rows = table(1, 100, shift=1)
    with space.monitor() as monitor:
        monitor.observe(rows[:30])
    with space.monitor(**keys) as monitor:
        monitor.observe(rows[30:])
    assert counts(monitor) == (100, 0, 0, 0)
    reference = space.reference.drop(columns=["y"] if keys is NARROW else [])
    expected = RFFSpectralDrift(reference, **CHEAP).test(rows).statistic
    assert space.results()[0]["statistic"] == pytest.approx(expected, rel=1e-4)


def test_rows_that_lack_a_new_column_wait_for_their_own_spec(space, caplog):
    with space.monitor(**NARROW) as monitor:
        monitor.observe(table(1, 30))
    with space.monitor() as monitor:
        monitor.observe(table(2, 100))
    assert counts(monitor) == (100, 30, 0, 0)
    assert "30 rows wait for another version" in caplog.text
    rff_drift("run", space.spec(**NARROW), "--finish")
    assert [result["n_batch"] for result in space.results()] == [100, 30]
