"""What the MLServer runtime does, without MLServer."""

import numpy as np
import pytest

from rff_spectral_drift import InputError, RFFSpectralDrift, RFFSpectralDriftOnline, load
from rff_spectral_drift.serving._runtimes import BatchRuntime, OnlineRuntime, SpecRuntime
from tests.monitoring.workspace import CHEAP, Workspace, table

REFERENCE, ROWS = np.random.default_rng(0).normal(size=(2, 600, 3))


def request(rows):
    data = rows.ravel().tolist()
    return {"inputs": [{"name": "x", "shape": list(rows.shape), "datatype": "FP64", "data": data}]}


def columns(frame):
    kinds = {name: "BYTES" if name == "store" else "FP64" for name in frame}
    return {
        "inputs": [
            {"name": name, "shape": [len(frame)], "datatype": kind, "data": frame[name].tolist()}
            for name, kind in kinds.items()
        ]
    }


@pytest.mark.parametrize(
    "preprocess", [None, lambda rows: (rows - rows.mean(axis=0)) @ np.ones((3, 2))]
)
def test_a_bad_request_does_not_spoil_the_batch(preprocess):
    detector = RFFSpectralDrift(REFERENCE, preprocess_fn=preprocess, **CHEAP)
    runtime = BatchRuntime(detector, {}, 2)
    assert runtime.answer(request(ROWS[:20])) == []
    with pytest.raises(InputError):
        runtime.answer(request(ROWS[:5, :2]))
    assert runtime.answer(request(ROWS[20:50])) == [detector.predict(ROWS[:50])["data"]]
    assert runtime.answer(request(ROWS[:20])) == []


def test_the_online_state_survives_a_restart_and_an_idle_copy(tmp_path):
    detector = RFFSpectralDriftOnline(REFERENCE, 50, 5, kernels=["linear"])
    detector.save(tmp_path / "online")

    def start(state=tmp_path / "state"):
        return OnlineRuntime(load(tmp_path / "online"), {}, state, 4)

    idle, first = start(), start()
    verdicts = first.answer(request(ROWS[0])) + first.answer(request(ROWS[1:2]))
    verdicts += first.answer(request(ROWS[2:5]))
    idle.close()
    verdicts += start().answer(request(ROWS[5:8]))
    assert verdicts == [pytest.approx(detector.predict(row)["data"]) for row in ROWS[:8]]

    (tmp_path / "state").write_text("damaged")
    assert start().answer(request(ROWS[0]))[0]["time"] == 1
    assert len(start(tmp_path / "state" / "unwritable").answer(request(ROWS[:5]))) == 5


def test_a_spec_answers_the_request_that_fills_its_window(tmp_path):
    workspace = Workspace(tmp_path)
    runtime = SpecRuntime(workspace.spec(), None)
    try:
        assert runtime.answer(columns(table(1, 99, shift=2))) == []
        (verdict,) = runtime.answer(columns(table(2, 1)))
        assert runtime.answer(columns(table(3, 1))) == []
    finally:
        runtime.close()
    assert (verdict["is_drift"], verdict["monitor"]) == (1, "shop")
    assert verdict["p_val"] == workspace.results()[0]["p_value"]
