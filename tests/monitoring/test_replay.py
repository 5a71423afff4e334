import threading

import numpy as np
import pytest

from rff_spectral_drift.data.gate import as_frame
from rff_spectral_drift.monitoring.ingest.selection import times_of
from rff_spectral_drift.monitoring.pipeline import open_pipelines
from rff_spectral_drift.monitoring.replay import Replay
from rff_spectral_drift.monitoring.spec import load_spec
from tests.monitoring.workspace import MONDAY, Workspace, table


@pytest.mark.parametrize("windows_ahead", [0, 1])
def test_overlapping_runs_on_a_growing_log_take_each_row_once(tmp_path, windows_ahead):
    space, rows = Workspace(tmp_path), table(1, 750)
    (first, second), _ = open_pipelines(load_spec(space.spec()) * 2)
    slow = Replay(first, space.save("log.csv", rows[:600])).outcomes()
    for _ in range(windows_ahead):
        next(slow)
    later = Replay(second, space.save("log.csv", rows))
    thread = threading.Thread(target=lambda: list(later.outcomes()))
    thread.start()
    thread.join(0.3)
    list(slow)
    thread.join()
    first.close()
    second.close()
    assert space.query("SELECT accepted, tested FROM monitors") == [(750, 700)]


def test_an_offset_of_whole_hours_is_read_as_postgresql_writes_it():
    texts = ["2024-01-01 00:00:00+00", "2023-12-31T19:00:00.0-05", "2024-01-01T01:00+01:00"]
    times = times_of(as_frame({"at": [*texts, "2024-01-01", "soon"]}), "at")
    np.testing.assert_array_equal(times, [MONDAY.timestamp()] * 4 + [np.nan])


def test_a_date_written_as_a_number_is_that_date():
    found = times_of(as_frame({"at": [20240101, 1704067200, 20241301]}), "at")
    np.testing.assert_array_equal(found, [1704067200, 1704067200, np.nan])
