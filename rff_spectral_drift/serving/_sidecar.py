"""The HTTP service behind `rff-drift serve`. docs/serving.md lists its routes."""

import asyncio
import json
from collections.abc import Awaitable, Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import asdict
from typing import Any

from prometheus_client import CollectorRegistry
from prometheus_client.exposition import choose_encoder
from starlette.applications import Starlette
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect, Request
from starlette.responses import HTMLResponse, Response
from starlette.routing import Route

from rff_spectral_drift.errors import InputError
from rff_spectral_drift.monitoring.monitor import Monitor
from rff_spectral_drift.monitoring.problems import described
from rff_spectral_drift.serving._access import require_access
from rff_spectral_drift.serving._bodies import MAX_BODY_BYTES, RequestError, too_large
from rff_spectral_drift.serving._cloudevents import OTHER_EVENT, document_of
from rff_spectral_drift.serving._submitting import submit
from rff_spectral_drift.serving.hook import require_monitor
from rff_spectral_drift.serving.metrics import DriftCollector

Endpoint = Callable[[Request], Awaitable[Response]]

_BODY_SECONDS = 30.0
_HEADERS = {"X-Content-Type-Options": "nosniff", "Cache-Control": "no-store"}
_HINTS = {401: {"WWW-Authenticate": "Bearer"}, 429: {"Retry-After": "1"}}


def sidecar(
    monitor: Monitor, token: str | None = None, max_body_bytes: int = MAX_BODY_BYTES
) -> Starlette:
    service = _Service(monitor, max_body_bytes)

    def guarded(method: str, path: str, endpoint: Endpoint) -> Route:
        async def answer(request: Request) -> Response:
            require_access(request.headers, token)
            return await endpoint(request)

        return Route(path, answer, methods=[method])

    routes = [
        guarded("POST", "/", service.rows),
        guarded("POST", "/rows", service.rows),
        guarded("POST", "/v2/models/{monitor}/infer", service.infer),
        guarded("GET", "/status", service.status),
        guarded("GET", "/report", service.report),
        guarded("GET", "/metrics", service.metrics),
        # Probes carry no token, and learn one word.
        Route("/health", service.health),
    ]

    async def unknown(request: Request, error: Any) -> Response:
        known = ", ".join(f"{min(route.methods or ())} {route.path}" for route in routes)
        content = {"error": f"{error.detail}. The routes: {known}."}
        return _json(content, error.status_code, error.headers)

    async def refused(request: Request, error: Any) -> Response:
        return _json({"error": described(error)}, error.status, _HINTS.get(error.status))

    return Starlette(
        routes=routes, exception_handlers={HTTPException: unknown, RequestError: refused}
    )


class _Service:
    def __init__(self, monitor: Monitor, limit: int) -> None:
        self._monitor, self._limit = monitor, limit
        self._registry = CollectorRegistry()
        self._registry.register(DriftCollector(monitor))
        # Few threads, because a parsed body is many times its size. Reports delay no rows.
        self._readers = ThreadPoolExecutor(2, "rff-drift bodies")
        self._reporter = ThreadPoolExecutor(1, "rff-drift report")

    async def rows(self, request: Request) -> Response:
        return _json({"rows": await self._take(request, request.query_params.get("monitor"))}, 202)

    async def infer(self, request: Request) -> Response:
        name = request.path_params["monitor"]
        count = await self._take(request, name)
        return _json({"model_name": name, "parameters": {"rows": count}, "outputs": []})

    async def status(self, request: Request) -> Response:
        return await asyncio.to_thread(self._status)

    async def report(self, request: Request) -> Response:
        page = await asyncio.wrap_future(self._reporter.submit(self._monitor.report))
        return HTMLResponse(page, headers=_HEADERS)

    async def metrics(self, request: Request) -> Response:
        encode, content_type = choose_encoder(request.headers.get("accept", ""))
        text = await asyncio.to_thread(encode, self._registry)
        return Response(text, headers={**_HEADERS, "Content-Type": content_type})

    async def health(self, request: Request) -> Response:
        problems = [status.problems for status in self._monitor.status().values()]
        if all("start" in parts or "history" in parts for parts in problems):
            return _json({"status": "down"}, 503)
        return _json({"status": "degraded" if any(problems) else "ok"})

    def _status(self) -> Response:
        return _json(
            {
                name: {"is_drift": status.is_drift, "healthy": status.healthy, **asdict(status)}
                for name, status in self._monitor.status().items()
            }
        )

    async def _take(self, request: Request, name: str | None) -> int:
        try:
            require_monitor(self._monitor, name)
        except InputError as error:
            raise RequestError(404, str(error)) from None
        try:
            body = await _whole_body(request, self._limit)
        except RequestError as error:
            self._monitor.reject(error, monitor=name)
            raise
        return await asyncio.wrap_future(self._readers.submit(self._read, body, request, name))

    def _read(self, body: bytes, request: Request, name: str | None) -> int:
        try:
            document = document_of(body, request.headers, self._limit)
        except RequestError as error:
            self._monitor.reject(error, monitor=name)
            raise
        return 0 if document is OTHER_EVENT else submit(self._monitor, document, name)


async def _whole_body(request: Request, limit: int) -> bytes:
    async def read() -> bytes:
        body = bytearray()
        async for chunk in request.stream():
            body += chunk
            if len(body) > limit:
                raise too_large(limit)
        return bytes(body)

    declared = request.headers.get("content-length", "")
    if declared.isdecimal() and float(declared) > limit:
        raise too_large(limit)
    try:
        return await asyncio.wait_for(read(), _BODY_SECONDS)
    except asyncio.TimeoutError:
        raise RequestError(408, f"The body took over {_BODY_SECONDS:g} s to arrive.") from None
    except ClientDisconnect:
        raise RequestError(400, "The sender left before the end of the body.") from None


def _json(content: Any, status: int = 200, headers: dict[str, str] | None = None) -> Response:
    # ASCII, because users' text may hold what UTF-8 cannot.
    text = json.dumps(content, allow_nan=False)
    return Response(text, status, {**_HEADERS, **(headers or {})}, "application/json")
