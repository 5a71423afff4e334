"""rff-drift report."""

from pathlib import Path

import click

from rff_spectral_drift.cli._fitting import refuse_overwriting
from rff_spectral_drift.cli._terminal import show
from rff_spectral_drift.errors import InputError


@click.command()
@click.argument("spec", type=click.Path(path_type=Path))
@click.option(
    "--out",
    type=click.Path(dir_okay=False, path_type=Path),
    default="report.html",
    show_default=True,
    help="The HTML file to write.",
)
def command(spec: Path, out: Path) -> int:
    """Write one self-contained HTML page on the history of a spec's monitors."""
    from rff_spectral_drift.monitoring.report import render_report
    from rff_spectral_drift.monitoring.reporting import recent_entries
    from rff_spectral_drift.monitoring.spec import history_paths

    histories = history_paths(spec)
    refuse_overwriting(out, spec, *histories.values())
    entries = recent_entries(histories)
    if not any(entries.values()):
        raise InputError("No window has been tested yet. Feed the spec rows with rff-drift run.")
    out.parent.mkdir(parents=True, exist_ok=True)
    out.write_text(render_report(entries), "utf-8")
    show([f"Wrote {str(out)!r}."])
    return 0
