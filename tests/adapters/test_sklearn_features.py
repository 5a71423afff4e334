import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.linalg import expm, sqrtm
from sklearn.datasets import make_circles
from sklearn.decomposition import PCA
from sklearn.linear_model import LogisticRegression
from sklearn.metrics.pairwise import rbf_kernel
from sklearn.model_selection import cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import check_estimator

from rff_spectral_drift import InputError, RFFSpectralDrift
from rff_spectral_drift.adapters.sklearn import SpectralFeatures
from tests.support import normal

TRAIN, NEW = normal(0, (400, 3), (50, 3))


def test_it_passes_scikit_learns_checks():
    check_estimator(SpectralFeatures(n_features=8), on_skip=None)


def test_unwhitened_features_approach_the_gaussian_kernel():
    phi = SpectralFeatures(n_features=400, bandwidth=2.0, regularizer="none").fit(TRAIN)
    features = phi.transform(NEW)
    assert np.abs(features @ features.T - rbf_kernel(NEW, gamma=1 / 8)).mean() < 0.03


@pytest.mark.parametrize("bandwidth", [None, 0.7])
@pytest.mark.parametrize("regularizer", ["tikhonov", "showalter"])
def test_psi_is_the_root_of_g_of_s_times_phi(regularizer, bandwidth):
    shared, lam = {"n_features": 6, "bandwidth": bandwidth}, 0.01
    phi = SpectralFeatures(regularizer="none", **shared).fit(TRAIN).transform
    s, identity = np.cov(phi(TRAIN).T), np.eye(12)
    g = {
        "tikhonov": np.linalg.inv(s + lam * identity),
        "showalter": np.linalg.solve(s, identity - expm(-s / lam)),
    }[regularizer]
    psi = SpectralFeatures(regularizer=regularizer, lam=lam, **shared).fit(TRAIN)
    np.testing.assert_allclose(psi.transform(NEW), phi(NEW) @ sqrtm(g).real, atol=1e-3)
    np.testing.assert_allclose(psi.eigenvalues_, np.linalg.eigvalsh(s)[::-1], atol=1e-5)


def test_lambda_defaults_to_a_hundredth_of_the_top_eigenvalue():
    fitted = SpectralFeatures().fit(TRAIN)
    assert fitted.lam_ == pytest.approx(fitted.eigenvalues_.max() / 100)


@settings(derandomize=True, max_examples=10, deadline=None)
@given(st.lists(st.floats(-8, 8), min_size=3, max_size=3))
def test_by_default_the_columns_units_do_not_matter(exponents):
    units, features = 10.0 ** np.array(exponents), SpectralFeatures(n_features=8)
    expected = features.fit(TRAIN).transform(NEW)
    found = features.fit(TRAIN * units).transform(NEW * units)
    np.testing.assert_allclose(found, expected, atol=1e-2)


def test_long_inputs_are_transformed_row_by_row():
    (rows,) = normal(1, (12_000, 2))
    fitted = SpectralFeatures(n_features=4).fit(rows)
    np.testing.assert_allclose(fitted.transform(rows)[-3:], fitted.transform(rows[-3:]), atol=1e-6)


@pytest.mark.parametrize("rows", [np.ones((20, 3)), np.where(TRAIN > 1, np.nan, TRAIN)])
def test_constant_and_missing_values_give_finite_features(rows):
    assert np.isfinite(SpectralFeatures().fit(rows).transform(np.vstack([rows, NEW]))).all()


def test_a_linear_model_learns_circles_from_them():
    x, y = make_circles(300, noise=0.05, factor=0.5, random_state=0)
    model = make_pipeline(SpectralFeatures(n_features=32), LogisticRegression())
    assert cross_val_score(model, x, y, cv=3).mean() > 0.95


def test_pandas_output_has_named_columns():
    table = pd.DataFrame(TRAIN, columns=list("abc"))
    found = SpectralFeatures(n_features=1).set_output(transform="pandas").fit_transform(table)
    assert list(found) == ["spectralfeatures0", "spectralfeatures1"]


@pytest.mark.parametrize(
    "bad", [{"n_features": 10**9}, {"bandwidth": 0}, {"lam": -1}, {"regularizer": "ridge"}]
)
def test_a_bad_parameter_is_named(bad):
    with pytest.raises(InputError, match=next(iter(bad))):
        SpectralFeatures(**bad).fit(TRAIN)


@pytest.mark.parametrize(
    "transformer", [make_pipeline(StandardScaler(), PCA(2)), SpectralFeatures(n_features=4)]
)
def test_a_fitted_transformer_works_as_preprocess_fn(transformer):
    apply = transformer.fit(NEW).transform
    found = RFFSpectralDrift(TRAIN, preprocess_fn=transformer, kernels="linear").test(NEW + 2)
    assert found == RFFSpectralDrift(apply(TRAIN), kernels="linear").test(apply(NEW + 2))
    assert found.is_drift
