"""The sidecar's applications, called in process with ASGI scopes. No socket is opened."""

import asyncio
import base64
import gzip
import json
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

from rff_spectral_drift.serving import DriftMiddleware
from rff_spectral_drift.serving._sidecar import Sidecar
from tests.monitoring.workspace import Workspace, counts, table

REQUEST = "org.kubeflow.serving.inference.request"
# What KServe's logger sends: binary mode, the client's Content-Type, and no other of its headers.
LOGGER = {"ce-specversion": "1.0", "ce-id": "1", "ce-source": "pod", "ce-type": REQUEST}
STRUCTURED = {"content-type": "application/cloudevents+json"}
ROW = {"x": 0.5, "y": 0.1, "store": "a"}
BATCH = table(1, 100)
STRANGER = {"peer": "192.0.2.7", "host": "pod.example"}


def ask(app, line, body=b"", headers=(), peer="127.0.0.1", host="127.0.0.1"):
    method, path = line.split()
    body = body if isinstance(body, bytes) else json.dumps(body).encode()
    fields = [(k.encode(), v.encode()) for k, v in {"host": host, **dict(headers)}.items()]
    scope = {"type": "http", "method": method, "path": path, "query_string": b""}
    sent = []

    async def receive():
        return {"type": "http.request", "body": body}

    async def send(message):
        sent.append(message)

    asyncio.run(app({**scope, "headers": fields, "client": (peer, 50000)}, receive, send))
    text = sent[1]["body"].decode()
    return SimpleNamespace(status=sent[0]["status"], text=text, json=lambda: json.loads(text))


@pytest.fixture(scope="module")
def shared(tmp_path_factory):
    with Workspace(tmp_path_factory.mktemp("sidecar")).monitor() as monitor:
        yield monitor


@pytest.fixture
def taken(shared, monkeypatch):
    """The batches that the monitor is given, which it then does not store."""
    batches = []
    monkeypatch.setattr(shared, "observe", lambda rows, monitor: not batches.append(rows))
    return batches


@pytest.mark.parametrize("peer", ["192.0.2.7", "127.0.0.6", "::1"])
def test_the_metrics_address_opens_nothing_else_to_any_peer(shared, taken, peer):
    sidecar, sender = Sidecar(shared), {"peer": peer, "host": "pod.example"}
    opened, found = sidecar.metrics_app(), {}
    for route in sidecar.app().routes:
        line = f"{min(route.methods)} {route.path.format(monitor='shop', version=1)}"
        found[line] = ask(opened, line, ROW, LOGGER, **sender).status
    assert {line: status for line, status in found.items() if status != 404} == {
        "GET /metrics": 200,
        "GET /health": 200,
        "GET /v2/health/live": 200,
        "GET /v2/health/ready": 200,
    }
    assert not taken


@pytest.mark.parametrize("sender", [{}, STRANGER])
def test_a_token_guards_both_addresses_from_every_peer(shared, taken, sender):
    sidecar = Sidecar(shared, "secret")
    for app in (sidecar.app(), sidecar.metrics_app()):
        for route in app.routes:
            line = f"{min(route.methods)} {route.path.format(monitor='shop', version=1)}"
            expected = 200 if "/health" in line else 401
            assert ask(app, line, ROW, LOGGER, **sender).status == expected, line
        assert ask(app, "GET /metrics", b"", {"authorization": "Bearer secret"}).status == 200
    assert not taken


@pytest.mark.parametrize(("token", "status"), [("secret", 401), (None, 403)])
def test_denied_events_are_counted_and_show_in_health(shared, taken, caplog, token, status):
    app, right = Sidecar(shared, token).app(), {"authorization": "Bearer secret"}
    assert ask(app, "GET /status", **STRANGER).status == status
    assert ask(app, "GET /health").json() == {"status": "ok"}
    for _ in range(2):
        assert ask(app, "POST /", ROW, LOGGER, **STRANGER).status == status
    assert ask(app, "GET /health").json() == {"status": "degraded"}
    assert caplog.text.count("--metrics-address") == 1
    text = ask(app, "GET /metrics", b"", right).text
    assert f'rff_drift_requests_refused_total{{status="{status}"}} 3.0' in text
    assert ask(app, "POST /", ROW, LOGGER | right).status == 202
    assert ask(app, "GET /health").json() == {"status": "ok"}


@pytest.mark.parametrize(
    ("body", "headers"),
    [
        (b"", LOGGER),
        (b"\n", {**LOGGER, "content-type": "application/json"}),
        ({"instances": []}, LOGGER),
        ({"type": REQUEST}, STRUCTURED),
        ({"type": REQUEST, "data": ""}, STRUCTURED),
        ({"type": REQUEST, "data_base64": ""}, STRUCTURED),
    ],
)
def test_an_empty_event_is_no_lost_row(shared, body, headers):
    before = shared.status()["shop"].accepted
    answer = ask(Sidecar(shared).app(), "POST /", body, headers)
    assert (answer.status, answer.json()) == (202, {"rows": 0})
    assert shared.status()["shop"].accepted == before


def test_a_logged_body_may_be_compressed_or_an_event_itself(shared, taken):
    app, request = Sidecar(shared).app(), {"instances": [ROW]}
    ask(app, "POST /", gzip.compress(json.dumps(request).encode()), LOGGER)
    ask(app, "POST /", {"type": "a.clients.own", "data": request}, LOGGER | STRUCTURED)
    assert taken == [[ROW], [ROW]]


TABLES = {
    "columns": [BATCH.to_dict("list")],
    "a table for each row": [BATCH[n : n + 1].to_dict("list") for n in range(3)],
    "columns by row label": [json.loads(BATCH.to_json())],
    "lists of records": [BATCH[:3].to_dict("records"), BATCH[3:5].to_dict("records")],
    "one value for all rows": [{"x": [1.0, 2.0], "y": [3.0, 4.0], "store": "a"}],
    "a column in one table only": [[ROW], {"x": [1.0], "y": [2.0]}],
    "an empty table first": [{"x": [], "y": [], "store": []}, BATCH[:2].to_dict("list")],
}


@pytest.mark.parametrize("key", ["instances", "inputs"])
@pytest.mark.parametrize("form", TABLES)
def test_v1_tables_give_the_rows_that_pandas_gives_the_model(shared, taken, key, form):
    expected = pd.concat([part for each in TABLES[form] if len(part := pd.DataFrame(each))])
    answer = ask(Sidecar(shared).app(), "POST /", {key: TABLES[form]}, LOGGER)
    assert answer.json() == {"rows": len(expected)}
    assert pd.DataFrame(taken[0]).fillna("").to_numpy().tolist() == (
        expected.fillna("").to_numpy().tolist()
    )


def test_the_reference_tells_a_vector_from_a_column(tmp_path):
    workspace, vectors = Workspace(tmp_path), np.random.default_rng(0).normal(size=(200, 3))
    workspace.save("vectors.parquet", pd.DataFrame({"v": list(vectors)}))
    workspace.save("column.parquet", pd.DataFrame({"v": vectors[:, 0]}))
    others = [{"name": name, "reference": f"{name}.parquet"} for name in ("vectors", "column")]
    with workspace.monitor(*others) as monitor:
        app = Sidecar(monitor).app()
        for name, instances, rows in [
            ("vectors", [{"v": [1, 2, 3]}], 1),
            ("vectors", [{"v": [[1, 2, 3], [4, 5, 6]]}], 2),
            ("column", [{"v": [1, 2, 3]}], 3),
            ("column", [1, 2, 3, 4], 4),
            ("shop", [{**ROW, "unused": [1, 2, 3]}], 1),
        ]:
            answer = ask(app, f"POST /v2/models/{name}/infer", {"instances": instances})
            assert answer.json()["parameters"] == {"rows": rows}
    assert [counts(monitor, name)[1] for name in ("vectors", "column", "shop")] == [3, 7, 1]


def test_the_middleware_reads_v1_tables_too(shared, taken):
    async def model(scope, receive, send):
        await receive()
        await send({"type": "http.response.start", "status": 200})
        await send({"type": "http.response.body", "body": b""})

    app = DriftMiddleware(model, shared)
    ask(app, "POST /v1/models/m:predict", {"instances": [{k: [v] for k, v in ROW.items()}]})
    asyncio.run(app._flush())
    assert taken == [[ROW]]


def test_the_routes_of_the_open_inference_protocol(shared, taken):
    app = Sidecar(shared).app()
    assert ask(app, "GET /v2").json().keys() == {"name", "version", "extensions"}
    for model in ("/v2/models/shop", "/v2/models/shop/versions/3"):
        assert ask(app, f"GET {model}/ready").json() == {"name": "shop", "ready": True}
        tensors = ask(app, f"GET {model}").json()["inputs"]
        assert [each["datatype"] for each in tensors] == ["FP64", "FP64", "BYTES"]
        request = {"inputs": [{**each, "data": [ROW[each["name"]]]} for each in tensors]}
        assert "id" not in ask(app, f"POST {model}/infer", request).json()
        assert ask(app, f"POST {model}/infer", {**request, "id": "é 1"}).json()["id"] == "é 1"
    assert taken == [[ROW]] * 4
    assert {ask(app, f"GET /v2/models/shpo{end}").status for end in ("", "/ready")} == {404}


def test_a_csv_body_gives_the_result_of_the_same_rows_as_json(tmp_path):
    def coded(frame):
        return frame.assign(store=frame["store"].map({"a": "007", "b": "é"}))

    workspace, batch = Workspace(tmp_path), coded(BATCH).round(6).sort_values("store")
    workspace.save("train.parquet", coded(workspace.reference))
    text, european = batch.to_csv(index=False), {"sep": ";", "decimal": ",", "index": False}
    event = {"type": REQUEST, "data_base64": base64.b64encode(text.encode()).decode()}
    with workspace.monitor() as monitor:
        app, csv = Sidecar(monitor).app(), {"content-type": "text/csv"}
        for body, headers in [
            (batch.to_dict("records"), csv),
            (text.replace("x,y", "X,Y").encode("utf-16"), csv),
            (text.encode(), {"content-type": "application/x-www-form-urlencoded"}),
            (
                batch.to_csv(**european).encode("cp1252"),
                {"content-type": "text/csv;charset=cp1252"},
            ),
            (event, STRUCTURED),
        ]:
            assert ask(app, "POST /rows", body, headers).json() == {"rows": 100}
        # The first part holds no word, so only the reference says that 007 is not a number.
        for part in (batch[:10], batch[10:]):
            ask(app, "POST /rows", part.to_csv(index=False).encode(), csv)
    first, *others = (result["statistic"] for result in workspace.results())
    assert others == [pytest.approx(first)] * 5


@pytest.mark.parametrize(
    ("body", "cause"),
    [
        (b"x,y,store\n1,2,a\n1,2,a\n3,4\n", "line 4"),
        (b"x,y,store\n1,2,\xe9\n", "charset"),
        (b"x,y\n1,2\n", "'store'"),
        (b"x,y,store\n", "no rows"),
        (b"", "empty"),
    ],
)
def test_a_bad_csv_body_is_told_the_cause_and_counted(shared, body, cause):
    before = shared.status()["shop"].rejected
    answer = ask(Sidecar(shared).app(), "POST /rows", body, {"content-type": "text/csv"})
    assert (answer.status, shared.status()["shop"].rejected - before) == (422, 1)
    assert cause in answer.json()["error"]


@pytest.mark.parametrize("charset", ["unheard-of", "hex", "punycode"])
def test_only_a_charset_decodes_a_csv_body(shared, charset):
    headers = {"content-type": f"text/csv; charset={charset}"}
    answer = ask(Sidecar(shared).app(), "POST /rows", b"x,y,store\n1,2,a\n-", headers)
    assert f"not {charset!r} text" in answer.json()["error"]
