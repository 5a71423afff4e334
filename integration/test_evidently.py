"""The metric in real Evidently reports."""

import json
import os
import socket

import numpy as np
import pandas as pd
import pytest

os.environ["DO_NOT_TRACK"] = "1"

from evidently import DataDefinition, Dataset, Report
from evidently.core.report import Snapshot
from evidently.metrics import RowCount
from evidently.presets import DataDriftPreset
from evidently.tests import gt

from rff_spectral_drift import DriftWarning, InputError, RFFSpectralDrift
from rff_spectral_drift.adapters.evidently import SpectralDrift
from tests.support import days, shop

REFERENCE, SAME, MOVED = shop(0, 700), shop(1, 200), shop(2, 200, shift=1.0)


@pytest.fixture(autouse=True)
def _nothing_is_sent(monkeypatch):
    attempts = []

    def refuse(*arguments, **_):
        attempts.append(arguments)
        raise OSError("These tests use no network.")

    monkeypatch.setattr(socket, "getaddrinfo", refuse)
    monkeypatch.setattr(socket.socket, "connect", refuse)
    yield
    assert attempts == []


def run(current, reference=REFERENCE, **parameters):
    return Report([SpectralDrift(**parameters)], include_tests=True).run(current, reference)


def statuses(snapshot):
    return [test["status"] for test in json.loads(snapshot.json())["tests"]]


@pytest.mark.parametrize(("current", "status"), [(SAME, "SUCCESS"), (MOVED, "FAIL")])
def test_the_value_and_the_verdict_are_the_detectors(current, status):
    expected = RFFSpectralDrift(REFERENCE, p_val=0.01).test(current)
    snapshot = run(current, p_val=0.01)
    assert snapshot.dict()["metrics"][0]["value"] == expected.p_value
    assert statuses(snapshot) == [status]
    assert snapshot.tests_results[0].description == expected.summary


def test_min_effect_passes_a_significant_change():
    snapshot = run(MOVED, options={"min_effect": 0.95, "kernels": ["linear"]})
    assert snapshot.dict()["metrics"][0]["value"] < 0.05
    assert statuses(snapshot) == ["SUCCESS"]


def test_tests_are_off_by_default_and_evidentlys_own_replace_ours():
    assert statuses(Report([SpectralDrift()]).run(MOVED, REFERENCE)) == []
    assert statuses(run(MOVED, tests=[gt(0), gt(0.5, is_critical=False)])) == ["SUCCESS", "WARNING"]


def test_it_sees_a_broken_relation_beside_other_metrics():
    rng = np.random.default_rng(0)
    x = rng.normal(size=700)
    reference = pd.DataFrame({"x": x, "y": x + 0.3 * rng.normal(size=700)})
    current = reference.assign(y=rng.permutation(reference["y"]))
    metrics = [SpectralDrift(), RowCount(), DataDriftPreset()]
    ours, *others = statuses(Report(metrics, include_tests=True).run(current, reference))
    assert (ours, set(others)) == ("FAIL", {"SUCCESS"})


def test_columns_choose_what_is_tested():
    metrics = [SpectralDrift(columns=[name], p_val=0.01) for name in ("amount", "store")]
    snapshot = Report(metrics, include_tests=True).run(MOVED, REFERENCE)
    assert statuses(snapshot) == ["FAIL", "SUCCESS"]


def test_the_data_definition_is_heeded():
    definition = DataDefinition(id_column="amount", categorical_columns=["store", "code"])
    reference = REFERENCE.assign(code=np.random.default_rng(0).integers(30, size=700))
    current = MOVED.assign(code=np.random.default_rng(1).integers(30, size=200))
    snapshot = run(*(Dataset.from_pandas(rows, definition) for rows in (current, reference)))
    detector = RFFSpectralDrift(reference.drop(columns="amount"), categorical=["code"])
    assert snapshot.tests_results[0].description == detector.test(current).summary
    assert "Not tested: 'amount'" in snapshot.get_html_str(as_iframe=False)


def test_nullable_numbers_are_tested_and_later_dates_are_not():
    def table(rows, day):
        counts = rows["amount"].round().astype("Int64")
        return pd.DataFrame({"count": counts, "day": day})

    with pytest.warns(DriftWarning, match="'day'"):
        snapshot = run(table(MOVED, "2024-02-01"), table(REFERENCE, "2024-01-01"))
    assert "Changed columns: 'count'." in snapshot.tests_results[0].description


def test_a_snapshot_survives_saving():
    snapshot = run(MOVED, options={"kernels": ["linear"]})
    assert json.loads(Snapshot.loads(snapshot.dumps()).json()) == json.loads(snapshot.json())


def test_a_columns_name_cannot_end_the_pages_script():
    names = {"amount": "</script><b>amount"}
    page = run(MOVED.rename(columns=names), REFERENCE.rename(columns=names)).get_html_str(False)
    assert "b>amount" in page
    assert "</script><b>" not in page


@pytest.mark.parametrize(
    ("current", "reference", "parameters", "message"),
    [
        (SAME, None, {}, "needs a reference"),
        (SAME.drop(columns="wait"), REFERENCE, {}, "current data lacks.*'wait'"),
        (SAME, REFERENCE, {"columns": ["price"]}, "reference data lacks.*'price'"),
        (SAME, REFERENCE, {"columns": []}, "no numerical or categorical"),
        (SAME, REFERENCE, {"options": {"p_val": 0.1}}, "p_val"),
        (SAME, REFERENCE, {"options": {"min_efect": 0.1}}, "min_effect"),
    ],
)
def test_mistakes_are_named(current, reference, parameters, message):
    with pytest.raises(InputError, match=message):
        run(current, reference, **parameters)


def test_a_misplaced_option_is_not_ignored():
    with pytest.raises(ValueError, match="min_effect"):
        SpectralDrift(min_effect=0.1)


def test_groups_need_not_be_among_the_features():
    reference, today, options = days(0, 30), days(1, 1), {"groups": "at", "period": "1d"}
    expected = RFFSpectralDrift(reference, **options).test(today)
    assert run(today, reference, options=options).dict()["metrics"][0]["value"] == expected.p_value
