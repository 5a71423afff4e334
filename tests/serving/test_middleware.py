import asyncio
import copy
import gzip
import json
import threading

import pytest

from rff_spectral_drift import InputError
from rff_spectral_drift.serving import DriftMiddleware, middleware
from tests.monitoring.workspace import Workspace, counts, table

ROW = json.dumps({"x": 0.5, "y": 0.1, "store": "a"}).encode()


@pytest.fixture
def monitor(tmp_path):
    with Workspace(tmp_path).monitor() as monitor:
        yield monitor


def echo(status=200):
    """Answers each piece of the body before it asks for the next."""

    async def app(scope, receive, send):
        if scope["type"] == "lifespan":
            await receive()
            return
        await send({"type": "http.response.start", "status": status, "headers": []})
        more = True
        while more:
            message = await receive()
            more = message.get("more_body", False)
            await send({**message, "type": "http.response.body"})

    return app


def call(app, *chunks, ending=None, **scope):
    """Everything that passes between the server and `app`, in order."""
    messages = [{"type": "http.request", "body": chunk, "more_body": True} for chunk in chunks]
    messages.append(ending or {"type": "http.request"})
    wire = []

    async def receive():
        wire.append(copy.deepcopy(messages[0]))
        return messages.pop(0)

    async def send(message):
        wire.append(message)

    defaults = {"type": "http", "method": "POST", "path": "/predict", "headers": []}
    asyncio.run(app(defaults | scope, receive, send))
    return wire


def shut_down(app):
    call(app, type="lifespan", ending={"type": "lifespan.shutdown"})


@pytest.mark.parametrize(
    ("chunks", "expected"),
    [
        ([ROW[:7], b"", ROW[7:]], (0, 1, 0, 0)),
        ([b"\xff\x00", b"{"], (0, 0, 1, 0)),
        ([b'{"x": 1}'], (0, 0, 1, 0)),
        ([ROW, b" " * 100], (0, 0, 1, 0)),
    ],
)
def test_streams_pass_unchanged_and_in_step(monitor, chunks, expected):
    app = DriftMiddleware(echo(), monitor, max_body_bytes=100)
    assert call(app, *chunks) == call(echo(), *chunks)
    monitor.flush()
    assert counts(monitor) == expected


def test_shutdown_stores_large_and_compressed_bodies(tmp_path):
    workspace = Workspace(tmp_path)
    body = table(1, 130, shift=3).to_json(orient="records").encode()
    with workspace.monitor() as monitor:
        app = DriftMiddleware(echo(), monitor)
        call(app, body)
        call(app, gzip.compress(ROW), headers=[(b"content-encoding", b"gzip")])
        shut_down(app)
        assert workspace.query("SELECT accepted, tested FROM monitors") == [(131, 100)]
    assert workspace.results()[0]["drifted_columns"] == ["x"]


def test_only_whole_requests_that_reached_the_model_are_observed(monitor):
    app = DriftMiddleware(echo(), monitor)
    call(app, ROW, method="GET")
    call(app, ROW, type="websocket")
    call(app, ROW, headers=[(b"content-type", b"image/png")])
    call(app, ROW, ending={"type": "http.disconnect"})
    call(DriftMiddleware(echo(401), monitor), ROW)
    call(DriftMiddleware(echo(), monitor, paths="/other"), ROW)
    assert counts(monitor) == (0, 0, 0, 0)
    app = DriftMiddleware(echo(422), monitor, paths=["/v2/models/*/infer"])
    plain = [(b"content-type", b"text/plain")]
    call(app, ROW, path="/api/v2/models/m/infer", root_path="/api", headers=plain)
    assert counts(monitor) == (0, 1, 0, 0)


def test_the_applications_error_is_its_own_and_its_rows_are_seen(monitor):
    async def failing(scope, receive, send):
        await echo()(scope, receive, send)
        raise ZeroDivisionError

    with pytest.raises(ZeroDivisionError):
        call(DriftMiddleware(failing, monitor), ROW)
    assert counts(monitor) == (0, 1, 0, 0)


def test_an_extractor_may_return_rows_or_none_or_fail(monitor):
    app = DriftMiddleware(echo(), monitor, extract=lambda body: body["features"])
    for body in (b'{"features": %s}' % ROW, b'{"features": null}', b"{}"):
        call(app, body)
    shut_down(app)
    assert counts(monitor) == (0, 1, 1, 0)
    assert "KeyError" in monitor.status()["shop"].last_rejection


def test_a_stuck_extractor_holds_up_no_request_and_its_backlog_is_bounded(monitor, monkeypatch):
    monkeypatch.setattr(middleware, "MAX_BODY_BYTES", 4096)
    release = threading.Event()
    app = DriftMiddleware(
        echo(), monitor, extract=lambda body: release.wait(30) and body, max_body_bytes=4096
    )
    for _ in range(11):
        assert call(app, ROW) == call(echo(), ROW)
    assert counts(monitor) == (0, 0, 3, 0)
    release.set()
    shut_down(app)
    call(app, ROW)
    shut_down(app)
    assert counts(monitor) == (0, 9, 3, 0)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"name": "shpo"}, "Did you mean 'shop'"),
        ({"paths": "predict"}, "paths must"),
        ({"max_body_bytes": 0}, "at least 1"),
        ({"monitor": "drift.yaml"}, "Monitor.from_yaml"),
    ],
)
def test_wrong_arguments_fail_at_once(monitor, options, cause):
    with pytest.raises(InputError, match=cause):
        DriftMiddleware(echo(), **{"monitor": monitor, **options})
