from importlib.metadata import EntryPoint

from rff_spectral_drift.plugins import hookimpl, registry
from tests.cli.running import run


@hookimpl
def register_sinks():
    return {"pager": "no_such_package:Pager"}


def test_names_are_listed_by_kind_with_their_plugin(capsys):
    status, out, _ = run(capsys, "plugins")
    kernels = out.partition("Kernels\n")[2].partition("Regularizers\n")[0]
    assert status == 0
    assert ["gaussian", "builtins"] in [line.split() for line in kernels.splitlines()]
    assert "Failed" not in out


def test_failures_are_listed_with_their_cause(capsys, monkeypatch):
    points = [EntryPoint("broken", "no_such_plugin", ""), EntryPoint("lazy", __name__, "")]
    monkeypatch.setattr(registry, "entry_points", lambda group: points)
    monkeypatch.setattr(registry, "_installed", None)
    status, out, err = run(capsys, "plugins")
    broken, lazy = out.partition("Failed to load\n")[2].splitlines()
    assert (status, err) == (0, "")
    assert "No module named 'no_such_plugin'" in broken
    assert "sink 'pager': No module named 'no_such_package'" in lazy
