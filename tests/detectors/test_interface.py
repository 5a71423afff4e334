"""The surface shared with alibi-detect's MMDDrift, the limits, and threads."""

import copy
import inspect
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from sklearn.decomposition import PCA

from rff_spectral_drift import DriftError, ExactSpectralDrift, InputError, RFFSpectralDrift
from tests.support import normal

REFERENCE, BATCH = normal(0, (650, 3), (80, 3))


@pytest.fixture(scope="module", params=[RFFSpectralDrift, ExactSpectralDrift])
def detector(request):
    return request.param(x_ref=REFERENCE, n_permutations=99, data_type="tabular")


@pytest.mark.parametrize("shift", [0, 1])
def test_predict_and_score(detector, shift):
    found = detector.predict(BATCH + shift)
    data = found["data"]
    assert list(data) == ["is_drift", "distance", "p_val", "threshold", "distance_threshold"]
    assert [type(value) for value in data.values()] == [int, float, float, float, float]
    assert data["is_drift"] == shift == (data["distance"] > data["distance_threshold"])
    assert data["threshold"] == 0.05
    assert list(found["meta"]) == [
        "name",
        "online",
        "data_type",
        "version",
        "detector_type",
        "backend",
    ]
    assert detector.score(BATCH + shift) == (
        data["p_val"],
        data["distance"],
        data["distance_threshold"],
    )


def test_predict_without_the_optional_parts(detector):
    found = detector.predict(BATCH, return_p_val=False, return_distance=False)
    assert found["data"] == {"is_drift": 0, "distance": None, "p_val": None, "threshold": None}
    found["meta"]["name"] = "changed"
    assert detector.meta["name"] == type(detector).__name__


def test_config_and_copies_round_trip(detector):
    expected = detector.test(BATCH)
    assert type(detector).from_config(detector.get_config()).test(BATCH) == expected
    assert copy.deepcopy(detector).test(BATCH) == expected


def test_keywords_without_effect_are_accepted():
    idle = {
        "backend": "pytorch",
        "device": "cpu",
        "batch_size_permutations": 10,
        "configure_kernel_from_x_ref": False,
        "preprocess_at_init": False,
        "input_shape": (3,),
        "kernel": None,
    }
    assert RFFSpectralDrift(REFERENCE, **idle).test(BATCH) == RFFSpectralDrift(REFERENCE).test(
        BATCH
    )
    assert {"x_ref", "p_val", *idle} <= set(inspect.signature(RFFSpectralDrift).parameters)


def test_sigma_is_in_the_datas_own_units():
    def statistic(scale, sigma):
        detector = RFFSpectralDrift(REFERENCE * scale, sigma=np.array([sigma]))
        return detector.test((BATCH + 0.6) * scale).statistic

    assert statistic(1000, 1000) == pytest.approx(statistic(1, 1), rel=0.01)
    assert statistic(1000, 1) < statistic(1, 1) / 2


def test_preprocessing():
    pca = PCA(2).fit(REFERENCE)
    expected = RFFSpectralDrift(pca.transform(REFERENCE)).test(pca.transform(BATCH))
    assert RFFSpectralDrift(REFERENCE, preprocess_fn=pca).test(BATCH) == expected
    done = RFFSpectralDrift(pca.transform(REFERENCE), preprocess_fn=pca, x_ref_preprocessed=True)
    assert done.test(BATCH) == expected


def test_update_last_follows_predict_only():
    detector = RFFSpectralDrift(REFERENCE, update_x_ref={"last": 100})
    detector.test(BATCH + 5)
    detector.score(BATCH + 5)
    np.testing.assert_array_equal(detector.x_ref, REFERENCE)
    assert detector.predict(BATCH + 5)["data"]["is_drift"]
    np.testing.assert_array_equal(detector.x_ref, np.vstack([REFERENCE[-20:], BATCH + 5]))
    assert detector.test(BATCH).n_reference == 100


def test_reservoir_keeps_a_fair_share_of_every_batch():
    options = {
        "kernels": "linear",
        "n_permutations": 19,
        "update_x_ref": {"reservoir_sampling": 400},
    }
    detector = RFFSpectralDrift(np.zeros(400), **options)
    for value in (1, 2, 3):
        detector.predict(np.full(400, value))
    counts = np.unique(detector.x_ref, return_counts=True)[1]
    assert counts.sum() == 400
    assert abs(counts - 100).max() < 30


def test_threads_get_the_results_of_a_single_thread():
    batches = [BATCH[:size] + 0.2 for size in range(60, 72)] * 2
    expected = list(map(RFFSpectralDrift(REFERENCE).test, batches))
    with ThreadPoolExecutor(6) as pool:
        assert list(pool.map(RFFSpectralDrift(REFERENCE).test, batches)) == expected


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"p_value": 0.1}, "Did you mean 'p_val'"),
        ({"exclude": ["a"]}, "Drop those columns"),
        ({"p_val": 2}, "p_val.*less than 1.*got 2"),
        ({"kernel": object()}, "kernels="),
        ({"sigma": 1, "bandwidths": 2}, "not both"),
        ({"regularizer": "ridge"}, "showalter"),
        ({"update_x_ref": {"first": 100}}, "reservoir_sampling"),
        ({"update_x_ref": {"last": 3}}, "minimum is 10"),
        ({"block_size": 100}, "minimum is 1,000"),
        ({"n_features": 10**6}, "n_features"),
        ({"n_permutations": 10**9}, "n_permutations"),
        ({"preprocess_fn": 3}, "preprocess_fn"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(DriftError, match=message) as caught:
        RFFSpectralDrift(REFERENCE, **options)
    assert isinstance(caught.value, ValueError)


def test_limits_are_refused_before_any_allocation():
    with pytest.raises(InputError, match="Columns: 10,000,000"):
        RFFSpectralDrift(np.broadcast_to(np.uint8(0), (10**5, 10**7)))
    huge = np.broadcast_to(0.0, (10**7, 3))
    with pytest.raises(InputError, match="RFFSpectralDrift"):
        ExactSpectralDrift(huge)
    with pytest.raises(InputError, match="RFFSpectralDrift"):
        ExactSpectralDrift(REFERENCE).test(huge)
    with pytest.raises(InputError, match="Categories in 0"):
        RFFSpectralDrift(np.arange(100_001), categorical=[0])
    with pytest.raises(InputError, match="Permutations times features"):
        RFFSpectralDrift(normal(0, (20, 3000))[0], n_permutations=100_000).test(np.ones((5, 3000)))


def test_importing_loads_no_heavy_library():
    script = "import sys; from rff_spectral_drift import RFFSpectralDrift; print(*sys.modules)"
    loaded = set(subprocess.check_output([sys.executable, "-c", script], text=True).split())
    assert "numpy" in loaded
    assert not loaded & {
        "scipy",
        "sklearn",
        "pandas",
        "pyarrow",
        "narwhals",
        "dask",
        "alibi_detect",
    }
