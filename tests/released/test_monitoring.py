"""docs/monitoring.md, spec.md and history.md."""

import json
import logging
import threading
import time
import uuid
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path

import pytest

from rff_spectral_drift import DriftError, InputError, Monitor, RFFSpectralDrift
from tests.released.client import (
    EVENT,
    MONDAY,
    RESULT,
    STRICT,
    holds,
    json_lines,
    lacking,
    query,
    spec,
    table,
    timed,
)

ROW = {"x": 0.5, "y": None, "store": "a"}
TABLES = {
    "results": "monitor number segment started time n_rows is_drift p_value effect_size result "
    "snapshot",
    "alerts": "id monitor time kind text",
    "monitors": "name accepted tested rejected shed windows alerts alert_state failure layout "
    "head tail",
    "pending": "first times data",
    "detectors": "monitor",
    "inputs": "digest size n_rows position",
    "outbox": "sink",
}


def observed(*batches, path=None, **keys):
    with Monitor.from_yaml(path or spec(**keys)) as monitor:
        for batch in batches:
            assert monitor.observe(batch)
            monitor.flush()
        return monitor.status()["shop"]


def test_methods_and_status():
    monitor = Monitor.from_yaml(spec({"name": "other"}, buffer_rows=1000))
    assert monitor.observe(table(1, 100, shift=2), monitor="shop") is True
    for rows in (ROW, [ROW], [0.5, 1.0, "b"], {"x": 1.0}):
        assert monitor.observe(rows) is True
    monitor.check(ROW, monitor="shop")
    with pytest.raises(InputError):
        monitor.check({"x": 1.0})
    monitor.flush(sinks=False)
    monitor.reject("unreadable", rows=2, monitor="shop")
    monitor.flush()
    shop, other = monitor.status()["shop"], monitor.status()["other"]
    holds(shop, accepted=106, tested=100, pending=3, rejected=3, shed=0, is_drift=True)
    holds(shop, windows=1, drifted_windows=1, failed_windows=0, alerts=1, alerting=True)
    holds(shop, healthy=True, problems={}, failures={}, undelivered={}, latest_segments={})
    holds(other, accepted=4, pending=3, latest=None, latest_time=None, is_drift=False)
    assert not lacking(shop.latest, RESULT)
    assert "unreadable" in shop.last_rejection
    assert shop.test_seconds > 0
    assert shop.latest_time == pytest.approx(time.time(), abs=600)
    assert "shop" in monitor.report()
    monitor.close()
    assert monitor.observe(ROW) is False
    assert monitor.status()["shop"].shed == 1
    holds(observed(table(2, 97)), tested=200, pending=0, windows=2)


def test_failures(caplog):
    Path("blocked").touch()
    sink = {"type": "jsonl", "path": "blocked/events.jsonl", "name": "file", "retries": 0}
    with Monitor.from_yaml(spec({"name": "lost", "reference": "absent.csv"}, sinks=[sink])) as both:
        both.observe(table(1, 100))
        both.flush()
        shop, lost = both.status()["shop"], both.status()["lost"]
    holds(shop, healthy=False, tested=100, undelivered={"file": 1})
    assert set(shop.problems) == set(shop.failures) == {"sink file"}
    assert set(lost.problems) == {"start"}
    assert any(record.name.startswith("rff_spectral_drift.monitoring") for record in caplog.records)
    with pytest.raises(DriftError):
        Monitor.from_yaml(spec(reference="absent.csv"))


def test_the_history_and_events():
    sinks = [{"type": "jsonl", "path": "events.jsonl"}]
    window, segments = {"rows": 100, "time_column": "at"}, {"by": "store", "min_rows": 20}
    status = observed(timed(table(1, 100, 2)), window=window, segments=segments, sinks=sinks)
    assert set(status.latest_segments) == {"a", "b"}
    assert query("PRAGMA application_id") + query("PRAGMA journal_mode") == [
        (0x72666664,),
        ("wal",),
    ]
    for name, columns in TABLES.items():
        assert not lacking([row[1] for row in query(f"PRAGMA table_info({name})")], columns)
    columns = ", ".join(TABLES["results"].split())
    whole, *parts = query(f"SELECT {columns} FROM results ORDER BY segment")
    assert whole[:7] == ("shop", 1, None, MONDAY, MONDAY + 99, 100, 1)
    assert [part[2] for part in parts] == ["a", "b"]
    result, snapshot = map(json.loads, whole[9:])
    holds(result, p_value=whole[7], effect_size=whole[8], level=pytest.approx(0.001))
    assert not lacking(result, RESULT)
    assert not lacking(snapshot, "version rows tables")
    assert not lacking(snapshot["tables"][0], "axes reference current")
    assert not lacking(snapshot["tables"][0]["axes"][0], "name edges groups")
    first, alert = json_lines(Path("events.jsonl").read_text())
    for event, kind in ((first, "result"), (alert, "alert")):
        assert not lacking(event, EVENT)
        holds(event, version=1, kind=kind, monitor="shop", window=1, is_drift=True)
        holds(event, time="2024-01-01T00:01:39Z", result=result, id=str(uuid.UUID(event["id"])))
        assert set(event["segments"]) == {"a", "b"}
    assert query("SELECT id, monitor, time, kind, text FROM alerts") == [
        (alert["id"], "shop", MONDAY + 99, "alert", alert["text"])
    ]


@pytest.mark.parametrize(
    ("window", "sizes"),
    [
        ({"rows": 50}, [50, 50, 50]),
        ({"period": "1h"}, [60, 60]),
        ({"max_age": "1h10m"}, [70, 70]),
        ({"max_age": 600, "min_rows": 65}, [65, 65]),
    ],
    ids=str,
)
def test_windows(window, sizes):
    observed(timed(table(1, 150), step=60), window=window | {"time_column": "at"})
    assert [size for (size,) in query("SELECT n_rows FROM results ORDER BY number")] == sizes


@pytest.mark.parametrize(
    ("alert", "expected"),
    [
        ({}, {0: "alert", 1: "recovery", 2: "alert", 5: "recovery"}),
        ({"after": 2, "of": 3, "recover_after": 2}, {2: "alert", 6: "recovery"}),
        (
            {"cooldown": "1m", "recover_after": 2},
            {0: "alert", 2: "alert", 4: "alert", 6: "recovery"},
        ),
    ],
    ids=str,
)
def test_alerts(alert, expected):
    shifts = enumerate([3, 0, 3, 3, 3, 0, 0])
    windows = [timed(table(i + 1, 30, shift), start=30 * i) for i, shift in shifts]
    observed(*windows, window={"rows": 30, "time_column": "at"}, alert=alert)
    found = query("SELECT time, kind FROM alerts")
    assert {(at - MONDAY) // 30: kind for at, kind in found} == expected


@pytest.mark.parametrize(
    ("columns", "tested"), [({"include": ["x"]}, {"x"}), ({"exclude": ["x", "id"]}, {"y", "store"})]
)
def test_columns(columns, tested):
    latest = observed(table(1, 100).assign(extra=1), columns=columns).latest
    assert {column["name"] for column in latest["columns"]} == tested


def test_a_spec_with_anchors_variables_and_paths_of_its_own(monkeypatch):
    monkeypatch.setenv("LEVEL", "0.02")
    Path("specs").mkdir()
    table(0, 200).assign(code=[1, 2] * 100).to_parquet("specs/train.parquet")
    Path("specs/own.yaml").write_text("""
version: 1
x-common: &common {reference: train.parquet, columns: {categorical: [code]}}
monitors:
  - <<: *common
    name: shop
    detector: {type: rff_spectral, p_val: "${LEVEL}", min_effect: 0.02, kernels: [columns]}
    window: {rows: "${RELEASED_TEST_ROWS:-50}", max_age: 1w}
    sinks: [{type: sqlite, path: kept.db, keep: 2}]
""")
    latest = observed(table(1, 150).assign(code=3), path="specs/own.yaml").latest
    holds(latest, level=0.02, n_batch=50)
    holds(latest["columns"][0], name="code", new_categories=["3"])
    assert query("SELECT number FROM results", "specs/kept.db") == [(2,), (3,)]


def test_a_saved_detector_as_the_reference():
    RFFSpectralDrift("train.csv", **STRICT).save("saved.rffd")
    status = observed(table(1, 500, 1), reference="saved.rffd", detector={}, window={})
    holds(status.latest, is_drift=True, level=0.001, n_batch=500)
    with pytest.raises(DriftError):
        Monitor.from_yaml(spec(reference="saved.rffd", detector={"p_val": 0.2}))


def test_the_log_and_webhook_sinks(caplog, monkeypatch):
    posts = []

    class Receiver(BaseHTTPRequestHandler):
        def do_POST(self):
            event = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
            posts.append((self.headers, event))
            self.send_response(500 if len(posts) == 1 else 204)
            self.end_headers()

    monkeypatch.setenv("no_proxy", "127.0.0.1")
    caplog.set_level(logging.INFO)
    with HTTPServer(("127.0.0.1", 0), Receiver) as server:
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        hook = {"type": "webhook", "url": f"http://127.0.0.1:{server.server_port}/", "retries": 1}
        hook |= {"headers": {"X-Team": "risk"}, "timeout": "10s"}
        own = {"type": "log", "logger": "own", "events": ["alert"]}
        try:
            status = observed(table(1, 100, shift=2), sinks=[hook, {"type": "log"}, own])
        finally:
            server.shutdown()
    assert status.undelivered == {"webhook": 0, "log": 0, "log-2": 0}
    (_, refused), (headers, event) = posts
    assert (refused, event["kind"], lacking(event, EVENT)) == (event, "alert", set())
    assert (headers["Idempotency-Key"], headers["X-Team"]) == (event["id"], "risk")
    records = [record for record in caplog.records if hasattr(record, "drift_event")]
    assert {(r.name, r.levelname, r.drift_event["kind"]) for r in records} == {
        ("rff_spectral_drift.events", "INFO", "result"),
        ("rff_spectral_drift.events", "WARNING", "alert"),
        ("own", "WARNING", "alert"),
    }
