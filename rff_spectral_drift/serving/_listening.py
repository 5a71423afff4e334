"""Runs an ASGI application under uvicorn until SIGINT or SIGTERM."""

import signal
import socket
from collections.abc import Callable

import uvicorn

from rff_spectral_drift.errors import InputError
from rff_spectral_drift.messages import listing
from rff_spectral_drift.serving.middleware import App

_MOST_CONNECTIONS = 256
_GRACE_SECONDS = 10


def listen(host: str, port: int) -> socket.socket:
    host = "127.0.0.1" if host == "localhost" else host
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    try:
        listener = socket.create_server((host, port), family=family)
    except OSError as error:
        raise InputError(
            f"Cannot listen on {listing([host])}, port {port}: {error.strerror}."
        ) from error
    # asyncio sets this only on sockets of its own making. Without it an answer takes 40 ms.
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener


def serve(app: App, listener: socket.socket, announce: Callable[[str], None]) -> None:
    """Returns after a signal, once the open requests are answered."""
    config = uvicorn.Config(
        app,
        access_log=False,
        log_level="warning",
        lifespan="off",
        ws="none",
        server_header=False,
        limit_concurrency=_MOST_CONNECTIONS,
        timeout_graceful_shutdown=_GRACE_SECONDS,
    )
    server = uvicorn.Server(config)

    def stop(*_: object) -> None:
        server.should_exit = True

    # Uvicorn raises the signal again when it is done, which would end us before the last flush.
    before = {number: signal.signal(number, stop) for number in (signal.SIGINT, signal.SIGTERM)}
    try:
        host, port = listener.getsockname()[:2]
        announce(f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}")
        server.run([listener])
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
