"""A real `rff-drift serve`, its metrics, and the example alert rules (which need promtool)."""

import base64
import gzip
import json
import os
import re
import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path
from types import SimpleNamespace

import httpx
import pytest
from prometheus_client import CollectorRegistry, generate_latest
from prometheus_client.parser import text_string_to_metric_families

from rff_spectral_drift.monitoring.status import MonitorStatus
from rff_spectral_drift.serving.metrics import DriftCollector
from tests.monitoring.workspace import Workspace, table

EXAMPLE = Path(__file__).parents[1] / "examples" / "serving"
SERVE = [str(Path(sys.executable).with_name("rff-drift")), "serve"]
REQUEST = "org.kubeflow.serving.inference.request"
STRUCTURED = {"content-type": "application/cloudevents+json; charset=utf-8"}
ROW = {"x": 0.5, "y": 0.1, "store": "a"}


@contextmanager
def sidecar(spec, *flags, **variables):
    """A client. On leaving, the server gets SIGTERM and must exit cleanly."""
    command, log = [*SERVE, spec, "--port", "0", *flags], spec.with_name("log")
    with (
        log.open("w") as errors,
        subprocess.Popen(
            command, env=os.environ | variables, stdout=subprocess.PIPE, stderr=errors, text=True
        ) as process,
    ):
        try:
            line = process.stdout.readline()
            assert line.startswith("Listening on http://127.0.0.1:"), log.read_text()
            with httpx.Client(base_url=line.split()[-1], timeout=60, trust_env=False) as client:
                if "--metrics-address" in flags:
                    client.metrics_url = process.stdout.readline().split()[-1]
                yield client
        finally:
            process.terminate()
    assert process.returncode == 0
    assert "Traceback" not in log.read_text()


def status_after(client, windows):
    deadline = time.monotonic() + 60
    while (status := client.get("/status").json()["shop"])["windows"] < windows:
        assert time.monotonic() < deadline
        time.sleep(0.05)
    return status


def samples(text):
    families = text_string_to_metric_families(text)
    return {
        (sample.name, sample.labels.get("column")): sample.value
        for family in families
        for sample in family.samples
    }


def promtool(*arguments, text=""):
    done = subprocess.run(["promtool", *arguments], input=text, text=True, capture_output=True)
    assert done.returncode == 0, done.stdout + done.stderr


def send_in_every_form(client, frame):
    parts = [frame[start : start + 20] for start in range(0, 100, 20)]
    records = [{"instances": part.to_dict("records")} for part in parts]
    tensors = [
        {"name": name, "shape": [20, 1], "datatype": kind, "data": parts[1][name].tolist()}
        for name, kind in {"store": "BYTES", "y": "FP64", "x": "FP64"}.items()
    ]
    packed = base64.b64encode(json.dumps(records[4]).encode()).decode()
    event = {"specversion": "1.0", "id": "1", "source": "test", "type": REQUEST}
    binary = {f"ce-{name}": value for name, value in event.items()}
    answers = [
        client.post("/rows", json=records[0]["instances"]),
        client.post("/v2/models/shop/infer", json={"inputs": tensors}),
        client.post("/", json={"instances": parts[2].to_numpy().tolist()}, headers=binary),
        client.post("/", json={**event, "data": records[3]}, headers=STRUCTURED),
        client.post("/", json={**event, "data_base64": packed}, headers=STRUCTURED),
        client.post("/", json={"predictions": [1]}, headers={"ce-type": "a.logged.response"}),
    ]
    assert [answer.status_code for answer in answers] == [202, 200, 202, 202, 202, 202]
    assert (answers[0].json(), answers[-1].json()) == ({"rows": 20}, {"rows": 0})


def test_quiet_on_clean_traffic_and_an_alarm_on_drift(tmp_path):
    workspace = Workspace(tmp_path)
    with sidecar(workspace.spec(detector={"p_val": 0.01})) as client:
        assert client.get("/report").status_code == 200
        send_in_every_form(client, table(1, 100))
        assert not status_after(client, 1)["is_drift"]
        assert samples(client.get("/metrics").text)["rff_drift_detected", None] == 0

        send_in_every_form(client, table(2, 100, shift=1.5))
        status = status_after(client, 2)
        assert status["alerting"]
        assert status["latest"] == workspace.results()[-1]
        text = client.get("/metrics").text
        assert "shop" in client.get("/report").text
        assert client.get("/health").json() == {"status": "ok"}
        client.post("/rows", json=ROW)
    assert workspace.query("SELECT accepted, tested FROM monitors") == [(201, 200)]

    found = samples(text)
    assert found["rff_drift_p_value", None] == status["latest"]["p_value"]
    assert found["rff_drift_effect_size", None] == status["latest"]["effect_size"]
    assert (found["rff_drift_detected", None], found["rff_drift_rows_tested_total", None]) == (
        1,
        200,
    )
    assert [found["rff_drift_column_detected", name] for name in ROW] == [1, 0, 0]
    promtool("check", "metrics", text=text)
    in_rules = set(re.findall(r"rff_drift_\w+", (EXAMPLE / "alerts.yaml").read_text()))
    assert in_rules <= {name for name, _ in found}


def test_the_alert_rules_fire_when_they_should():
    promtool("test", "rules", str(EXAMPLE / "alerts_test.yaml"))


@pytest.fixture(scope="module")
def client(tmp_path_factory):
    spec = Workspace(tmp_path_factory.mktemp("sidecar")).spec(
        {"name": "narrow", "columns": {"include": ["x"]}}, {"name": "broken", "reference": "log"}
    )
    with sidecar(spec, "--max-body-bytes", "2000") as client:
        yield client


@pytest.mark.parametrize(
    ("sent", "status", "cause", "rejected"),
    [
        ({"content": b'{"x": '}, 400, "not JSON", 1),
        ({"content": b""}, 400, "not JSON", 1),
        ({"content": b"[" * 40 + b"]" * 40}, 400, "nested", 1),
        ({"content": b" " * 2001}, 413, "2,000 bytes", 1),
        ({"content": [b" " * 1500] * 2}, 413, "2,000 bytes", 1),
        (
            {"content": gzip.compress(b" " * 10**6), "headers": {"content-encoding": "gzip"}},
            413,
            "2,000 bytes",
            1,
        ),
        ({"json": []}, 422, "no rows", 1),
        ({"json": [ROW, {**ROW, "y": "<tall>"}]}, 422, "'y' holds numbers", 2),
        ({"json": {"x": 1}}, 422, "Taken by 'narrow'", 1),
        ({"json": {"type": REQUEST, "data_base64": "?"}, "headers": STRUCTURED}, 400, "valid", 1),
        ({"json": ROW, "params": {"monitor": "shpo"}}, 404, "Did you mean 'shop'", 0),
        ({"json": ROW, "params": {"monitor": "broken"}}, 503, "not running", 0),
        ({"json": ROW, "headers": {"origin": "https://page.example"}}, 403, "Origin", 0),
        ({"json": ROW, "headers": {"host": "page.example"}}, 403, "Host", 0),
    ],
)
def test_a_bad_request_is_told_the_cause_and_counted(client, sent, status, cause, rejected):
    before = client.get("/status").json()["shop"]["rejected"]
    answer = client.post("/rows", **sent)
    assert answer.status_code == status
    assert cause in answer.json()["error"]
    after = client.get("/status").json()["shop"]
    assert (after["rejected"] - before, after["pending"]) == (rejected, 0)


def test_health_and_unknown_routes(client):
    assert client.get("/health").json() == {"status": "degraded"}
    assert "POST /rows" in client.get("/nowhere").json()["error"]
    assert client.get("/rows").status_code == 405


def test_a_port_in_use_is_an_error(client):
    command = [*SERVE, "drift.yaml", "--port", str(client.base_url.port)]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 2
    assert "Cannot listen" in done.stderr


def test_a_token_guards_all_but_health_and_is_never_logged(tmp_path):
    token = "a-made-up-token"
    with sidecar(Workspace(tmp_path).spec(), RFF_DRIFT_TOKEN=token) as client:
        assert client.get("/health").status_code == 200
        for wrong in (b"", b"Bearer", b"Bearer \xe9", f"Bearer {token}x", f"Basic {token}"):
            headers = {"authorization": wrong}
            paths = ("/status", "/metrics", "/report")
            answers = [client.get(path, headers=headers) for path in paths]
            paths = ("/", "/rows", "/v2/models/shop/infer")
            answers += [client.post(path, json=ROW, headers=headers) for path in paths]
            assert {answer.status_code for answer in answers} == {401}
        client.headers["authorization"] = f"Bearer {token}"
        assert client.post("/rows", json=ROW).status_code == 202
        assert client.get("/status").json()["shop"]["accepted"] == 1
    assert token not in (tmp_path / "log").read_text()


def test_a_pod_takes_the_loggers_events_and_opens_only_its_metrics(tmp_path):
    flags = "--metrics-address", "127.0.0.1:0"
    with sidecar(Workspace(tmp_path).spec(), *flags) as client:
        event = {"ce-type": REQUEST, "ce-specversion": "1.0", "ce-id": "1", "ce-source": "pod"}
        assert client.post("/", headers=event).json() == {"rows": 0}
        tables = {"instances": [table(1, 100).to_dict("list")]}
        assert client.post("/", json=tables, headers=event).json() == {"rows": 100}
        status_after(client, 1)

        opened, pod = httpx.URL(client.metrics_url), {"host": "pod.example:9464"}
        assert opened.port != client.base_url.port
        assert client.get(opened.join("/health"), headers=pod).json() == {"status": "ok"}
        answers = [client.get(opened.join(path)) for path in ("/status", "/report", "/")]
        answers += [client.post(opened.join(path), json=ROW) for path in ("/", "/rows")]
        assert {answer.status_code for answer in answers} == {404}
        text = client.get(opened, headers=pod).text
    found = samples(text)
    assert [found[f"rff_drift_rows_{n}_total", None] for n in ("accepted", "tested")] == [100, 100]
    assert 'rff_drift_requests_refused_total{status="404"} 5.0' in text


def test_a_browser_at_the_root_reaches_the_report(client):
    answer = client.get("/", follow_redirects=True)
    assert (answer.status_code, answer.url.path) == (200, "/report")
    assert answer.headers["content-type"].startswith("text/html")


def test_only_the_monitors_that_started_are_ready(client):
    paths = ("health/live", "health/ready", "models/shop/ready", "models/broken/ready")
    assert [client.get(f"/v2/{path}").status_code for path in paths] == [200, 503, 200, 503]
    assert "not running" in client.get("/v2/models/broken").json()["error"]


def test_labels_are_few_short_and_distinct():
    names = ['a"} 1\nfake 1', "\ud800", "long" * 99 + "a", "long" * 99 + "b", *range(2000)]
    columns = [{"name": name, "p_value": 0.001, "effect_size": None} for name in names]
    status = MonitorStatus(latest={"is_drift": True, "columns": columns, "drifted_columns": names})
    registry = CollectorRegistry()
    registry.register(DriftCollector(SimpleNamespace(status=lambda: {"wide": status})))
    text = generate_latest(registry).decode()
    promtool("check", "metrics", text=text)
    found = samples(text)
    labels = [column for name, column in found if name == "rff_drift_column_detected"]
    assert (len(labels), max(map(len, labels))) == (50, 100)
    assert found["rff_drift_drifted_columns", None] == len(names)
