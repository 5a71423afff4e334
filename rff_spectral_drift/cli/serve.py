"""rff-drift serve."""

import logging
from pathlib import Path

import click

from rff_spectral_drift.cli._terminal import show
from rff_spectral_drift.extras import from_extra


@click.command()
@click.argument("spec", type=click.Path(path_type=Path))
@click.option(
    "--host",
    default="127.0.0.1",
    show_default=True,
    help="The address to listen on. Any but a loopback address needs a token.",
)
@click.option(
    "--port",
    type=click.IntRange(0, 65535),
    default=8000,
    show_default=True,
    help="0 picks a free one.",
)
@click.option(
    "--token-file",
    type=click.Path(dir_okay=False, path_type=Path),
    help="Holds the bearer token. Without it, the token is $RFF_DRIFT_TOKEN, if that is set.",
)
@click.option(
    "--max-body-bytes", type=click.IntRange(1), help="Refuse longer bodies.  [default: 4 MiB]"
)
def command(
    spec: Path, host: str, port: int, token_file: Path | None, max_body_bytes: int | None
) -> int:
    """Take rows over HTTP, and serve results, the report and Prometheus metrics."""
    from rff_spectral_drift.monitoring.monitor import Monitor
    from rff_spectral_drift.serving._access import token_for
    from rff_spectral_drift.serving._bodies import MAX_BODY_BYTES

    token = token_for(host, token_file)
    with from_extra("serve"):
        from rff_spectral_drift.serving._listening import listen, serve
        from rff_spectral_drift.serving._sidecar import sidecar

    logging.basicConfig(level=logging.INFO, format="%(asctime)s %(levelname)s %(message)s")
    with listen(host, port) as listener, Monitor.from_yaml(spec) as monitor:
        app = sidecar(monitor, token, max_body_bytes or MAX_BODY_BYTES)
        serve(app, listener, lambda address: show([f"Listening on {address}"]))
    return 0
