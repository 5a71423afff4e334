"""Alert rules and the ends of windows."""

from itertools import groupby

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rff_spectral_drift.data.gate import as_frame
from rff_spectral_drift.monitoring.evaluate.alerts import AlertState
from rff_spectral_drift.monitoring.evaluate.windows import Cutter
from rff_spectral_drift.monitoring.ingest.selection import times_of
from rff_spectral_drift.monitoring.spec.model import Alert


@pytest.mark.parametrize(
    ("rule", "windows", "expected"),
    [
        ({}, ".xxx..x", ".A..R.A"),
        ({"after": 2, "of": 3}, "x..x.x...x", ".....A..R."),
        ({"after": 2}, "x.xx.x..", "...A...R"),
        ({"cooldown": "3m"}, "xxxxxxx", "A..A..A"),
        ({"cooldown": "4m"}, "x.x.xx", "AR..A."),
        ({"cooldown": 0}, "xx.", "AAR"),
        ({"recover_after": 3}, "x..x...", "A.....R"),
        ({"after": 2, "of": 5, "recover_after": 1}, "xx.xx", ".AR.A"),
    ],
)
def test_alert_rules_with_a_window_a_minute(rule, windows, expected):
    state, found = AlertState(), ""
    for minute, window in enumerate(windows):
        state, news = AlertState.loads(state.dumps()).after(
            Alert(**rule), window == "x", 60 * minute
        )
        found += news[0].upper() if news else "."
    assert found == expected


def lengths(times, min_rows=1, max_age=None, period=None):
    cutter, times, found = Cutter(1000, min_rows, max_age, period, True), np.array(times), []
    while end := cutter.by_times(times[sum(found) :]):
        found.append(end)
    return [*found, len(times) - sum(found)]


@settings(derandomize=True, max_examples=40, deadline=None)
@given(st.lists(st.integers(-(10**6), 10**7), min_size=1).map(sorted))
def test_weeks_are_those_of_the_calendar(seconds):
    weeks = pd.to_datetime(seconds, unit="s").to_period("W")
    assert lengths(seconds, period=7 * 86_400) == [len(list(rows)) for _, rows in groupby(weeks)]


@settings(derandomize=True, max_examples=40, deadline=None)
@given(st.lists(st.integers(0, 50), max_size=30), st.integers(1, 4), st.integers(0, 30))
def test_an_end_never_moves_when_more_rows_arrive(times, min_rows, seen):
    cutter = Cutter(1000, min_rows, 25, 10, True)
    early = cutter.by_times(np.array(times[:seen], float))
    assert early in (None, cutter.by_times(np.array(times, float)))


def test_thin_periods_late_rows_and_a_row_from_the_future():
    assert lengths([0, 10, 11, 12, 20], min_rows=3, period=10) == [4, 1]
    assert lengths([10, 11, 12, 3, 13, 20], min_rows=3, period=10) == [5, 1]
    assert lengths([0, 1, 2, 999, 3, 4, 5, 10, 11, 12], min_rows=3, period=10) == [3, 4, 3]
    assert lengths([5, 6, 14, 15, 16, 24, 25], min_rows=2, max_age=10) == [3, 3, 1]


def test_times_in_every_notation():
    noon = 1_704_110_400
    texts = ["2024-01-01T12:00:00Z", "2024-01-01 13:00+01:00", "2024-01-01 12:00:00", str(noon)]
    loose = ["2024-01-01_12:00", "2024-01-01t07:00\N{MINUS SIGN}05:00", f"+{noon}", "1.7041104e9"]
    numbers = [noon * 10.0**power for power in (0, 3, 6, 9)]
    for values in (texts, loose, numbers, pd.to_datetime([noon] * 4, unit="s")):
        assert times_of(as_frame(pd.DataFrame({"t": values})), "t").tolist() == [noon] * 4
    assert np.isnan(times_of(as_frame({"t": ["01/02/2024", None]}), "t")).all()
