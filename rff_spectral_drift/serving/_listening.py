"""Runs ASGI applications under uvicorn until SIGINT or SIGTERM."""

import signal
import socket
import threading
from collections.abc import Callable, Sequence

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


def url_of(listener: socket.socket) -> str:
    host, port = listener.getsockname()[:2]
    return f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"


def serve(sites: Sequence[tuple[App, socket.socket]], announce: Callable[[], None]) -> None:
    """Returns after a signal, once the open requests are answered.

    Each application has a server of its own, so a crowd at one takes no connection from another.
    """
    (first, listener), *others = [(_server(app), listener) for app, listener in sites]
    threads = [threading.Thread(target=server.run, args=([own],)) for server, own in others]

    def stop(*_: object) -> None:
        for server in (first, *(server for server, _ in others)):
            server.should_exit = True

    # Uvicorn raises the signal again when it is done, which would end us before the last flush.
    before = {number: signal.signal(number, stop) for number in (signal.SIGINT, signal.SIGTERM)}
    for thread in threads:
        thread.start()
    try:
        announce()
        first.run([listener])
    finally:
        stop()
        for thread in threads:
            thread.join()
        for number, handler in before.items():
            signal.signal(number, handler)


def _server(app: App) -> uvicorn.Server:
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
    return uvicorn.Server(config)
