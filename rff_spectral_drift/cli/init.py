"""rff-drift init."""

from pathlib import Path
from typing import Any

import click

from rff_spectral_drift.cli._flags import READ_FLAGS, option_flag, split_flags
from rff_spectral_drift.cli._progress import progress_bars
from rff_spectral_drift.cli._terminal import show
from rff_spectral_drift.data.files import ReadOptions
from rff_spectral_drift.errors import InputError
from rff_spectral_drift.monitoring.spec.starter import starter_spec


@click.command()
@click.argument("reference", type=click.Path(path_type=Path))
@click.option(
    "--out",
    type=click.Path(dir_okay=False, path_type=Path),
    help="A new file to write. Default: standard output.",
)
def command(reference: Path, out: Path | None, **flags: Any) -> None:
    """Write a commented starter spec for REFERENCE.

    REFERENCE is a data file or a saved detector.
    """
    if out is not None and out.exists():
        raise InputError(f"{str(out)!r} exists, and is not overwritten. Name another file.")
    with progress_bars():
        text = starter_spec(reference, out.parent if out else Path(), split_flags(flags)[0])
    if out is None:
        click.echo(text.encode(), nl=False)
        return
    out.parent.mkdir(parents=True, exist_ok=True)
    out.write_text(text, "utf-8")
    show([f"Wrote {str(out)!r}. Check it with rff-drift validate."])


for _flag in READ_FLAGS.items():
    option_flag(ReadOptions, *_flag)(command)
