import importlib
import sys

import pytest

from rff_spectral_drift import DriftError
from rff_spectral_drift.plugins.builtins import register_detectors


@pytest.mark.parametrize(
    ("extra", "host"),
    [
        ("alibi", "alibi_detect.base"),
        ("evidently", "evidently"),
        ("spark", "pyspark"),
        ("dask", "dask"),
    ],
)
def test_a_missing_host_names_its_extra(monkeypatch, extra, host):
    adapter = f"rff_spectral_drift.adapters.{extra}"
    monkeypatch.setitem(sys.modules, host, None)
    monkeypatch.delitem(sys.modules, adapter, raising=False)
    with pytest.raises(ImportError, match=rf"rff-spectral-drift\[{extra}\]") as failure:
        importlib.import_module(adapter)
    assert isinstance(failure.value, DriftError)


def test_without_alibi_detect_its_detectors_are_not_offered(monkeypatch):
    monkeypatch.setitem(sys.modules, "alibi_detect", None)
    assert not [name for name in register_detectors() if name.startswith("alibi")]
