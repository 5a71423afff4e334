"""How release 0.1.0 wrote files/: `python -m tests.released.stored`. The tests share its data."""

import json
import os
import shutil
import tempfile
from pathlib import Path

import numpy as np

import rff_spectral_drift
from rff_spectral_drift import ExactSpectralDrift, RFFSpectralDrift, RFFSpectralDriftOnline, load
from tests.released.client import FILES, array, csv, json_lines, query, rff_drift, table, timed


def gappy(seed, rows, shift=0.0):
    frame = table(seed, rows, shift)
    return frame.assign(y=frame.y.mask(array(seed + 100, rows) > 1.3))


def numbers(seed, rows, shift=0.0):
    return array(seed, rows, 3) + np.array([shift, 0, 0])


def images(seed, rows, shift=0.0):
    return (array(seed, rows, 3, 3, 1) + shift * np.eye(3)[..., None]).astype(np.float32)


FEW = {"kernels": ["gaussian", "linear", "columns"], "n_features": 8}
#: By name: the data, the reference's rows and the options. From 600 rows the fit is stored too.
DETECTORS = {
    "pooled": (gappy, 200, {}),
    "exact": (gappy, 100, {"p_val": 0.01, "seed": 7}),
    "blocks": (numbers, 200, {"block_size": 5}),
    "blocks-prepared": (numbers, 640, {"block_size": 5, **FEW}),
    "last": (gappy, 120, {"update_x_ref": {"last": 150}, **FEW}),
    "reservoir": (numbers, 120, {"update_x_ref": {"reservoir_sampling": 150}, **FEW}),
    "sigma": (numbers, 150, {"sigma": [1.0, 2.0]}),
    "images": (images, 150, {}),
}
SPEC = """\
version: 1
monitors:
  - name: shop
    reference: train.csv
    detector: {kernels: [linear, columns], p_val: 0.01}
    window: {rows: 100, period: 1d, time_column: at}
    segments: {by: store}
    alert: {after: 2, of: 3, recover_after: 1}
    sinks: [{type: jsonl, path: out/events.jsonl, retries: 0}]
  - name: fitted
    reference: train.csv
    detector: {type: rff_spectral_online, ert: 200, window_size: 20, n_features: 8}
    window: {rows: 110, time_column: at}
  - name: saved
    reference: online.rffd
    window: {rows: 110, time_column: at}
"""
#: What a resumed history must still hold.
RECORDS = {
    "results": "monitor, number, segment, started, time, n_rows, is_drift, p_value, effect_size",
    "alerts": "id, monitor, time, kind, text",
    "inputs": "monitor, digest, size, n_rows, position",
}


def verdicts(detector, draw):
    """On a clean batch and two shifted ones. `predict` moves the reference on, if it is to."""
    for seed, shift in enumerate([0, 0.3, 1.5], 1):
        batch = draw(seed, 60, shift)
        found = detector.test(batch).to_dict()
        keys = "statistic", "threshold", "p_value", "drifted_columns", "is_drift", "n_reference"
        yield {key: found[key] for key in keys}
        if detector.options.update_x_ref:
            detector.predict(batch)


def records():
    return {
        name: [list(row) for row in query(f"SELECT {columns} FROM {name} ORDER BY 1, 2, 3")]
        for name, columns in RECORDS.items()
    }


def one_more_row(monitor):
    """An online monitor's verdict on it. Only a window that is still full can raise an alarm."""
    csv("row.csv", timed(table(9, 1, shift=3), start=330))
    printed = rff_drift(f"run drift.yaml row.csv --finish --json --monitor {monitor}").out
    return json_lines(printed)[0]


def write_detectors():
    expected = {}
    for name, (draw, rows, options) in DETECTORS.items():
        kind = ExactSpectralDrift if name == "exact" else RFFSpectralDrift
        kind(draw(0, rows), **options).save(FILES / f"{name}.rffd")
        expected[name] = list(verdicts(load(FILES / f"{name}.rffd"), draw))
    return expected


def write_history():
    """330 rows that drift from the 100th on, while a file stands in the way of the sink."""
    Path("drift.yaml").write_text(SPEC)
    Path("out").touch()
    csv("train.csv", table(0, 300))
    RFFSpectralDriftOnline("train.csv", ert=200, window_size=20, n_features=8).save("online.rffd")
    rows = timed(table(1, 330))
    rows.loc[100:, "x"] += 3
    assert rff_drift(f"run drift.yaml {csv('read.csv', rows.round(4))}").status == 1
    (FILES / "history").mkdir()
    for name in ("drift.yaml", "drift.db", "train.csv", "online.rffd", "read.csv"):
        shutil.copy(name, FILES / "history")
    events = [json.loads(event) for (event,) in query("SELECT event FROM outbox ORDER BY id")]
    return {
        "records": records(),
        "outbox": [{key: event[key] for key in ("id", "kind", "window")} for event in events],
        "next_statistic": one_more_row("saved")["result"]["statistic"],
    }


if __name__ == "__main__":
    assert rff_spectral_drift.__version__ == "0.1.0"
    assert not (FILES / "history").exists(), "These files are never written again."
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        for name, content in (("detectors", write_detectors()), ("history", write_history())):
            (FILES / f"{name}.json").write_text(json.dumps(content, indent=1) + "\n")
