"""docs/plugins.md. Plugins load once, so the `use_` functions run in a process of their own."""

import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from rff_spectral_drift import (
    DriftError,
    ExactSpectralDrift,
    Monitor,
    RFFSpectralDrift,
    load,
    two_sample_test,
)
from rff_spectral_drift.plugins import check_detector, check_kernel, check_regularizer
from tests.released import acme_drift as acme
from tests.released.client import (
    EVENT,
    array,
    csv,
    environment,
    holds,
    json_lines,
    lacking,
    rff_drift,
    spec,
    table,
)
from tests.released.stored import gappy

X, MOVED = array(0, 100, 2), array(1, 50, 2, shift=2)


def test_the_conformance_checks():
    check_detector(acme.OneColumn, column=1)
    check_kernel(acme.Views())
    check_kernel(acme.Waves(), X)
    check_regularizer(acme.ridge)
    with pytest.raises(DriftError):
        check_regularizer(lambda eigenvalues, lam: eigenvalues + lam)


def test_an_installed_plugin():
    info = Path("site/acme_drift-1.0.dist-info").resolve()
    info.mkdir(parents=True)
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: acme-drift\nVersion: 1.0\n")
    (info / "entry_points.txt").write_text(f"[rff_spectral_drift]\nacme = {acme.__name__}\n")
    command = [sys.executable, "-m", "tests.released.test_plugins"]
    subprocess.run(command, env=environment(info.parent), check=True, timeout=300)


def saved_and_loaded(detector, batch):
    detector.save("saved.rffd")
    result = detector.test(batch)
    assert load("saved.rffd").test(batch) == result
    return result


def use_the_detector():
    detector, batch = acme.OneColumn(table(0, 100), column=0, p_val=0.01), table(1, 50, shift=2)
    result = saved_and_loaded(detector, batch[["store", "y", "x"]])
    holds(result, is_drift=True, level=0.01, n_reference=100, n_batch=50)
    assert detector.predict(batch)["data"]["p_val"] == detector.score(batch)[0] == result.p_value
    assert acme.OneColumn.from_config(detector.get_config()).test(batch) == result
    line = f"check train.csv {csv('moved.csv', batch)} --detector acme_ks --report out.html"
    assert rff_drift(line).status == 1


def use_the_kernels():
    for rows in (100, 600):  # fitted for each batch, and once
        detector = RFFSpectralDrift(gappy(0, rows), kernels=["acme_views"])
        result = saved_and_loaded(detector, gappy(1, 50, shift=2))
        holds(result, is_drift=True, family="acme_views", finding=acme.Views.description)
    options = {"kernels": ["acme_waves"], "regularizer": "acme_ridge", "n_features": 8}
    for kind in (RFFSpectralDrift, ExactSpectralDrift):
        assert saved_and_loaded(kind(X, **options), MOVED).is_drift
    for method in ("rff", "exact"):
        assert two_sample_test(X, MOVED, method=method, **options).pvalue <= 0.05


def use_the_preprocessor():
    expected = RFFSpectralDrift(np.abs(X), kernels="linear").test(np.abs(MOVED))
    detector = RFFSpectralDrift(X, kernels="linear", preprocess_fn="acme_abs")
    assert saved_and_loaded(detector, MOVED) == expected


def use_them_in_a_spec():
    names = "acme_ks acme_views acme_waves acme_ridge acme_abs acme_pager"
    assert not lacking(rff_drift("plugins").out.split(), names)
    assert "acme_pager" in json.dumps(json.loads(rff_drift("validate --schema").out))
    pager = {"type": "acme_pager", "token": "made-up", "path": "pages.jsonl", "events": ["alert"]}
    faulty = {"name": "faulty", "detector": {"type": "acme_faulty"}}
    faulty["sinks"] = [{"type": "jsonl", "path": "errors.jsonl"}]
    detector = {"type": "acme_ks", "column": 0, "preprocess_fn": "acme_abs"}
    spec(faulty, detector=detector, columns={"exclude": ["store"]}, sinks=[pager])
    with Monitor.from_yaml("drift.yaml") as monitor:
        monitor.observe(table(1, 100, shift=3))
        monitor.flush()
        holds(monitor.status()["faulty"], failed_windows=1, rejected=100, failures={"test": 1})
        assert "shop" in monitor.report()
    alert, closed = json_lines(Path("pages.jsonl").read_text())
    assert (alert["token"], lacking(alert, EVENT), closed["kind"]) == ("made-up", set(), "closed")
    (error,) = json_lines(Path("errors.jsonl").read_text())
    holds(error, kind="error", monitor="faulty", window=None, is_drift=None, result=None)


if __name__ == "__main__":
    use_the_detector()
    use_the_kernels()
    use_the_preprocessor()
    use_them_in_a_spec()
