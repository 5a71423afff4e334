"""docs/integrations.md, the import of alibi-detect's files, and what examples/ imports."""

from pathlib import Path

import numpy as np
import pytest
from sklearn.base import clone
from sklearn.datasets import make_circles
from sklearn.linear_model import LogisticRegression, Ridge
from sklearn.pipeline import make_pipeline

from rff_spectral_drift import DriftResult, InputError, RFFSpectralDrift
from rff_spectral_drift.adapters.alibi_saved import import_detector
from rff_spectral_drift.adapters.sklearn import DriftStep, SpectralFeatures
from rff_spectral_drift.testing import assert_no_drift
from tests.released.client import MONDAY, STRICT, array, holds, table


def test_drift_step(caplog):
    holds(DriftStep().get_params(), window=200, p_val=0.05, on_result=None, options=None)
    x, seen = array(0, 200, 3), []
    step = DriftStep(window=20, p_val=0.01, on_result=seen.append, options={"kernels": "linear"})
    model = make_pipeline(step, Ridge()).fit(x, x.sum(axis=1))
    for row in array(1, 20, 3, shift=2):
        assert not step.results_
        model.predict([row])
    assert list(step.results_) == seen
    holds(seen[0], is_drift=True, n_batch=20, level=0.01)
    assert ("rff_spectral_drift.adapters", 30) in [record[:2] for record in caplog.record_tuples]
    assert isinstance(step.detector_, RFFSpectralDrift)
    assert step.n_failures_ == 0
    np.testing.assert_array_equal(step.transform(x[:, :2]), x[:, :2])
    assert step.n_failures_ == 1


def test_spectral_features():
    defaults = {"n_features": 96, "bandwidth": None, "regularizer": "showalter", "lam": None}
    holds(SpectralFeatures().get_params(), random_state=0, **defaults)
    x, y = make_circles(200, noise=0.05, factor=0.5, random_state=0)
    model = make_pipeline(SpectralFeatures(), LogisticRegression()).fit(x, y)
    assert model.score(x, y) > 0.95
    assert model[0].lam_ == pytest.approx(max(model[0].eigenvalues_) / 100)
    for regularizer in ("tikhonov", "none"):
        own = SpectralFeatures(n_features=5, bandwidth=1, regularizer=regularizer, lam=0.1)
        holds(clone(own).fit_transform(x), shape=(200, 10), dtype=np.float32)


def test_assert_no_drift():
    assert isinstance(assert_no_drift("train.csv", table(1, 80), **STRICT), DriftResult)
    detector = RFFSpectralDrift(table(0, 200), **STRICT)
    detector.save("saved.rffd")
    for reference in (detector, "saved.rffd"):
        with pytest.raises(AssertionError, match=r"\bx\b"):
            assert_no_drift(reference, table(1, 80, shift=2))
    with pytest.raises(InputError):
        assert_no_drift(table(0, 200), table(1, 0))


def test_import_detector():
    Path("config.toml").write_text('name = "MMDDrift"\nx_ref = "x_ref.npy"\np_val = 0.1\n')
    np.save("x_ref.npy", array(0, 100, 2))
    assert import_detector(".").p_val == 0.1
    detector = import_detector(".", p_val=0.01, kernels=["linear"])
    holds(detector.test(array(1, 50, 2, shift=2)), is_drift=True, level=0.01, n_reference=100)


def test_a_report_made_as_in_the_example():
    from rff_spectral_drift.detectors.inspection import examine
    from rff_spectral_drift.monitoring.report import Entry, render_report, snapshot

    examination = examine(RFFSpectralDrift(table(0, 200), **STRICT), table(1, 80, shift=2))
    entry = Entry(MONDAY, examination.result.to_dict(), snapshot(examination))
    page = render_report({"New York flights": [entry]})
    assert "New York flights" in page
    assert "<svg" in page
