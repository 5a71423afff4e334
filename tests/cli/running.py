"""The command in this process, and files for it."""

from typing import NamedTuple

import pytest

from rff_spectral_drift.cli import main

CHEAP = ("--kernels", "linear,columns")


class Outcome(NamedTuple):
    status: int
    out: str
    err: str


def run(capsys, *arguments):
    with pytest.raises(SystemExit) as stop:
        main(list(map(str, arguments)))
    return Outcome(stop.value.code, *capsys.readouterr())


def written(frame, path, **options):
    frame.to_csv(path, index=False, **options)
    return path
