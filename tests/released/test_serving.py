"""docs/serving.md, and the decorator. The sidecar is a real process on 127.0.0.1."""

import asyncio
import gzip
import json
import re
import subprocess
import sys
import time
from contextlib import closing, contextmanager
from http.client import HTTPConnection
from pathlib import Path

import pytest
from prometheus_client import CollectorRegistry
from prometheus_client.parser import text_string_to_metric_families
from pydantic import BaseModel

from rff_spectral_drift import Monitor
from rff_spectral_drift.serving import DriftMiddleware, monitored
from rff_spectral_drift.serving.metrics import DriftCollector
from tests.released.client import RESULT, environment, holds, lacking, query, spec, table

ROW, CELLS = {"x": 1.5, "y": 0.5, "store": "a"}, [1.5, 0.5, "a"]
SPLIT = {"columns": list(ROW), "data": [CELLS]}
V2 = {
    "inputs": [
        {"name": name, "shape": [1], "datatype": kind, "data": [ROW[name]]}
        for name, kind in (("x", "FP32"), ("y", "FP64"), ("store", "BYTES"))
    ]
}
BODIES = [ROW, CELLS, [ROW], [CELLS], {name: [cell] for name, cell in ROW.items()}, SPLIT, V2]
BODIES += [{key: [ROW]} for key in ("instances", "records", "dataframe_records", "rows", "inputs")]
BODIES += [{"dataframe_split": SPLIT}]
METRICS = """detected p_value effect_size drifted_columns last_window_timestamp_seconds alerting
    rows_accepted_total rows_tested_total rows_rejected_total rows_shed_total rows_pending
    windows_total windows_drifted_total windows_failed_total alerts_total test_seconds_total healthy
    column_detected:column=x column_p_value:column=x column_effect_size:column=x
    segment_detected:segment=a undelivered_events:sink=log"""
STATUS = """accepted tested pending rejected shed last_rejection latest latest_segments latest_time
    is_drift alerting windows drifted_windows failed_windows alerts test_seconds healthy problems
    failures undelivered"""


@pytest.fixture
def monitor():
    with Monitor.from_yaml(spec({"name": "other"})) as running:
        yield running


def counts(monitor):
    """Pending and rejected rows of `shop`, then all rows of `other`."""
    monitor.flush()
    status = monitor.status()
    return status["shop"].pending, status["shop"].rejected, status["other"].accepted


def test_the_decorator(monitor):
    class Order(BaseModel):
        x: float
        y: float
        store: str

    class Model:
        @monitored(monitor)
        def predict(self, rows):
            return "method"

    @monitored(monitor, name="shop", extract=lambda user, rows: rows)
    async def predict(user, rows):
        return user

    assert monitored(monitor)(len)([ROW, ROW]) == 2
    assert Model().predict(Order(**ROW)) == "method"
    assert asyncio.run(predict("ann", rows=[ROW])) == "ann"
    assert counts(monitor) == (4, 0, 3)


def through_middleware(monitor, requests, **options):
    """Post each (path, body) to an echoing application, then end its lifespan."""

    async def echo(scope, receive, send):
        message = await receive()
        if scope["type"] == "lifespan":
            return await send({"type": "lifespan.shutdown.complete"})
        status = 404 if scope["path"] == "/absent" else 200
        await send({"type": "http.response.start", "status": status, "headers": []})
        await send({"type": "http.response.body", "body": message["body"]})

    async def call(scope, message):
        inbox, outbox = asyncio.Queue(), asyncio.Queue()
        inbox.put_nowait(message)
        await app(scope, inbox.get, outbox.put)
        return [outbox.get_nowait() for _ in range(outbox.qsize())][-1]

    async def session():
        for path, document in requests:
            body = json.dumps(document).encode()
            scope = {"type": "http", "method": "POST", "path": path, "headers": []}
            assert (await call(scope, {"type": "http.request", "body": body}))["body"] == body
        await call({"type": "lifespan"}, {"type": "lifespan.shutdown"})

    app = DriftMiddleware(echo, monitor=monitor, **options)
    asyncio.run(session())
    return counts(monitor)


def test_the_middleware_reads_every_form_of_body(monitor):
    requests = [("/absent", ROW), *(("/predict", body) for body in BODIES)]
    assert through_middleware(monitor, requests) == (len(BODIES), 0, len(BODIES))


def test_the_options_of_the_middleware(monitor):
    options = {"paths": "/v1/*", "name": "shop", "max_body_bytes": 200}
    requests = [("/v1/a", {"own": [ROW] * rows}) for rows in (2, 50)]
    requests += [("/v1/a", {}), ("/v2/a", {"own": [ROW]})]
    found = through_middleware(monitor, requests, extract=lambda body: body.get("own"), **options)
    assert found == (2, 1, 0)


def test_the_collector(monitor):
    registry = CollectorRegistry()
    registry.register(DriftCollector(monitor))
    monitor.observe(ROW)
    monitor.flush()
    assert registry.get_sample_value("rff_drift_rows_pending", {"monitor": "shop"}) == 1


@contextmanager
def sidecar(flags="", **variables):
    def ask(path, body=None, headers=()):
        body = body if isinstance(body, bytes | None) else json.dumps(body)
        with closing(HTTPConnection("127.0.0.1", port, timeout=60)) as connection:
            connection.request("GET" if body is None else "POST", path, body, dict(headers))
            answer = connection.getresponse()
            text = answer.read().decode()
        is_json = "json" in answer.headers.get("Content-Type", "")
        return answer.status, json.loads(text) if is_json else text

    command = [sys.executable, "-c", "from rff_spectral_drift.cli import main; main()"]
    command += f"serve drift.yaml --port 0 {flags}".split()
    with subprocess.Popen(command, env=environment(**variables), stdout=subprocess.PIPE) as process:
        try:
            port = int(re.search(rb"http://127\.0\.0\.1:(\d+)", process.stdout.readline())[1])
            yield ask
            process.terminate()
            assert process.wait(60) == 0
        finally:
            process.kill()


def test_the_sidecar():
    spec({"name": "other"}, segments={"by": "store"}, sinks=[{"type": "log"}])
    request = "org.kubeflow.serving.inference.request"
    with sidecar("--host 127.0.0.1 --max-body-bytes 20000") as ask:
        status, answer = ask("/rows?monitor=shop", table(1, 100, shift=2).to_dict("records"))
        assert (status, answer["rows"]) == (202, 100)
        deadline = time.monotonic() + 60
        while not ((shop := ask("/status")[1]["shop"])["latest"] and shop["undelivered"]):
            assert time.monotonic() < deadline
            time.sleep(0.02)
        assert not lacking(shop, STATUS) | lacking(shop["latest"], RESULT)
        holds(ask("/health")[1], status="ok")
        assert "<svg" in ask("/report")[1]
        samples = {
            s.name + "".join(f":{k}={v}" for k, v in s.labels.items() if k != "monitor"): s.value
            for family in text_string_to_metric_families(ask("/metrics")[1])
            for s in family.samples
            if s.labels.get("monitor") == "shop"
        }
        assert {f"rff_drift_{name}" for name in METRICS.split()} <= set(samples)
        holds(samples, rff_drift_detected=1, rff_drift_rows_tested_total=100, rff_drift_healthy=1)

        for body, headers, rows in [
            (ROW, {}, 1),
            (gzip.compress(json.dumps(ROW).encode()), {"Content-Encoding": "gzip"}, 1),
            (V2, {"ce-type": request}, 1),
            ({"type": request, "data": V2}, {"Content-Type": "application/cloudevents+json"}, 1),
            (V2, {"ce-type": "another"}, 0),
        ]:
            status, answer = ask("/", body, headers)
            assert (status, answer["rows"]) == (202, rows)
        status, answer = ask("/v2/models/other/infer", V2)
        assert (status, answer["outputs"]) == (200, [])
        for expected, *refused in [
            (400, "/rows", b"{"),
            (403, "/rows", ROW, {"Origin": "http://elsewhere.example"}),
            (404, "/absent"),
            (404, "/rows?monitor=absent", ROW),
            (413, "/rows", b" " * 20001),
            (415, "/rows", ROW, {"Content-Encoding": "br"}),
            (422, "/rows", {"x": 1.5}),
        ]:
            status, answer = ask(*refused)
            assert (status, bool(answer["error"])) == (expected, True)
    assert query("SELECT name, tail - head FROM monitors ORDER BY 1") == [("other", 5), ("shop", 4)]


@pytest.mark.parametrize("source", ["file", "variable"])
def test_the_token(source):
    spec()
    token = "a-token-for-this-test-only"
    Path("token").write_text(token + "\n")
    server = sidecar("--token-file token") if source == "file" else sidecar(RFF_DRIFT_TOKEN=token)
    with server as ask:
        assert [ask(path)[0] for path in ("/health", "/status", "/metrics")] == [200, 401, 401]
        assert ask("/rows", ROW, {"Authorization": f"Bearer {token}"})[0] == 202
