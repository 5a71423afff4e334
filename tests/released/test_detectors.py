"""docs/api.md, results.md, online.md, paper.md and migration.md."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.dataset
import pytest
from scipy import sparse
from sklearn.decomposition import PCA

from rff_spectral_drift import (
    DriftDetector,
    DriftError,
    DriftResult,
    DriftWarning,
    ExactSpectralDrift,
    InputError,
    RFFSpectralDrift,
    RFFSpectralDriftOnline,
    TooFewRowsError,
    load,
    spectral_statistic,
    two_sample_test,
)
from rff_spectral_drift.data.files import ReadOptions, open_file
from tests.released.client import RESULT, STRICT, array, csv, holds, lacking, table

X, SAME, MOVED = array(0, 120, 3), array(1, 50, 3), array(2, 50, 3, shift=2)
SMALL = {"n_features": 8, "n_permutations": 39}
FAMILIES = "gaussian nystroem whitened linear ranks level spread neighbourhoods columns laplace"


def test_a_result_with_drift():
    batch = table(1, 150, shift=2).replace({"store": {"b": "c"}}).assign(extra=1.0)
    batch.loc[:74, "y"] = np.nan
    result = RFFSpectralDrift(table(0, 600)).test(batch)
    assert isinstance(result, DriftResult)
    holds(result, is_drift=True, level=0.05, n_reference=600, n_batch=150, summary=str(result))
    assert 0 < result.p_value <= 0.05 < result.effect_size <= 1
    assert result.statistic > result.threshold
    assert set(result.drifted_columns) == {"x", "y", "store"}
    assert {type(result.family), type(result.finding)} == {str}
    assert len(set(result.unusual_rows) & set(range(150))) == 10
    columns = {column.name: column for column in result.columns}
    assert columns["x"].p_value <= 0.05 < columns["x"].effect_size
    holds(columns["y"], missing_in_reference=0, missing_in_batch=0.5)
    holds(columns["store"], new_categories=("c",), vanished_categories=("b",))
    assert [(column.name, bool(column.reason)) for column in result.ignored_columns] == [
        ("extra", True)
    ]
    plain = json.loads(json.dumps(result.to_dict(), allow_nan=False))
    assert not lacking(plain, RESULT)
    assert not lacking(plain["ignored_columns"][0], "name reason")
    keys = "missing_in_reference missing_in_batch new_categories vanished_categories"
    assert not lacking(plain["columns"][0], f"name p_value effect_size {keys}")
    with pytest.raises(AttributeError):
        result.is_drift = False


def test_a_result_without_drift():
    result = RFFSpectralDrift(table(0, 200).assign(empty=np.nan), **STRICT).test(
        table(1, 80).assign(empty=np.nan)
    )
    holds(result, is_drift=False, drifted_columns=(), relations=(), unusual_rows=())
    holds(result, family=None, finding=None)
    assert result.statistic <= result.threshold
    assert any("empty" in note for note in result.notes)


def test_a_relation():
    reference = table(0, 200).assign(y=lambda rows: rows.x + 0.3 * rows.y)
    batch = reference.assign(y=np.random.RandomState(0).permutation(reference.y))
    result = RFFSpectralDrift(reference, kernels=["pairs", "columns"]).test(batch)
    relation = result.relations[0]
    assert (set(relation.columns), result.family) == ({"x", "y"}, "pairs")
    assert relation.p_value <= 0.05
    assert relation.effect_size > 0
    assert not lacking(result.to_dict()["relations"][0], "columns p_value effect_size")


@pytest.mark.parametrize("kind", [RFFSpectralDrift, ExactSpectralDrift])
def test_methods(kind):
    detector = kind(x_ref=X, p_val=0.1, seed=3, data_type="tabular", **SMALL)
    assert isinstance(detector, DriftDetector)
    holds(detector, p_val=0.1)
    np.testing.assert_array_equal(detector.x_ref, X)
    result, prediction = detector.test(MOVED), detector.predict(MOVED)
    assert detector.score(MOVED) == (result.p_value, result.statistic, result.threshold)
    assert list(prediction["data"].items())[:5] == [
        ("is_drift", 1),
        ("distance", result.statistic),
        ("p_val", result.p_value),
        ("threshold", 0.1),
        ("distance_threshold", result.threshold),
    ]
    assert type(prediction["data"]["is_drift"]) is int
    for meta in (prediction["meta"], detector.meta):
        holds(meta, name=kind.__name__, online=False, data_type="tabular", backend="numpy")
        assert not lacking(meta, "version detector_type")
    brief = detector.predict(MOVED, return_p_val=False, return_distance=False)
    holds(brief["data"], is_drift=1, p_val=None, distance=None)
    detector.save("saved.rffd")
    np.testing.assert_array_equal(detector.get_config()["x_ref"], X)
    for again in (detector, load("saved.rffd"), kind.from_config(detector.get_config())):
        assert type(again) is kind
        assert again.test(MOVED).statistic == pytest.approx(result.statistic)


@pytest.mark.parametrize(
    "options",
    [
        *({"kernels": [name]} for name in FAMILIES.split()),
        {"bandwidths": [1, 2]},
        {"sigma": np.array([1.5])},
        {"regularizer": "showalter"},
        {"regularizer": "tikhonov"},
        {"regularizer": None},
        {"lambdas": [0.001, 1]},
        {"n_features": 4},
        {"block_size": 5},
        {"seed": 1},
    ],
    ids=str,
)
def test_an_option_counts_and_still_finds_drift(options):
    base = {**SMALL, "kernels": ["gaussian", "ranks"]}
    usual, found = (RFFSpectralDrift(X, **base | own).test(MOVED) for own in ({}, options))
    assert found.is_drift
    if options != {"regularizer": "showalter"}:
        assert (found.statistic, found.threshold) != (usual.statistic, usual.threshold)


def test_options_of_the_verdict():
    assert not RFFSpectralDrift(X, min_effect=0.99, **SMALL).test(MOVED - 1).is_drift
    assert RFFSpectralDrift(X, kernels="linear", n_permutations=39).test(MOVED).p_value == 1 / 40
    with pytest.warns(DriftWarning):
        assert RFFSpectralDrift(X, kernels="linear", n_permutations=5).test(MOVED).is_drift
    gaps = np.where(SAME > 0, np.nan, SAME)
    assert RFFSpectralDrift(X, kernels=["missing"]).test(gaps).family == "missing"


def test_options_of_alibi_detect_have_no_effect():
    idle = {"input_shape": (3,), "preprocess_at_init": False, "backend": "pytorch", "device": "cpu"}
    idle |= {"batch_size_permutations": 10, "configure_kernel_from_x_ref": False}
    assert RFFSpectralDrift(X, **SMALL, **idle).test(SAME) == RFFSpectralDrift(X, **SMALL).test(
        SAME
    )


def test_options_of_columns():
    reference = table(0, 200).assign(user_id=np.arange(200), code=[1, 2] * 100)
    batch = table(1, 60).assign(user_id=np.arange(200, 260), code=[1, 3] * 30)
    with pytest.warns(DriftWarning, match="user_id"):
        result = RFFSpectralDrift(reference, categorical=["code"], **STRICT).test(batch)
    holds(result.columns[0], name="code", new_categories=("3",))
    assert [column.name for column in result.ignored_columns] == ["user_id"]
    result = RFFSpectralDrift(reference, include=["user_id"], **STRICT).test(batch)
    assert "user_id" in result.drifted_columns


def test_preprocessing():
    pca = PCA(2).fit(array(5, 50, 3))
    expected = RFFSpectralDrift(pca.transform(X), **SMALL).test(pca.transform(MOVED))
    for rows, function, done in [(X, pca, False), (pca.transform(X), pca.transform, True)]:
        detector = RFFSpectralDrift(rows, preprocess_fn=function, x_ref_preprocessed=done, **SMALL)
        assert detector.test(MOVED).statistic == pytest.approx(expected.statistic)
    with pytest.raises(DriftError):
        detector.save("code.rffd")


@pytest.mark.parametrize("rule", ["last", "reservoir_sampling"])
def test_only_predict_updates_the_reference(rule):
    detector = RFFSpectralDrift(X, update_x_ref={rule: 130}, kernels="linear")
    assert [detector.test(SAME).n_reference for _ in range(2)] == [120, 120]
    detector.predict(MOVED)
    assert detector.test(SAME).n_reference == 130


def test_every_form_of_data_gives_one_result():
    polars = pytest.importorskip("polars")
    batch = table(1, 50, shift=0.5)
    batch.to_parquet("batch.parquet")
    np.save("batch.npy", MOVED)
    tables = [batch[["store", "y", "x"]], batch.to_dict("list"), batch.to_dict("records")]
    tables += [pa.table(batch), polars.DataFrame(batch.to_dict("list")), csv("batch.csv", batch)]
    tables += [Path("batch.parquet"), pyarrow.dataset.dataset("batch.parquet")]
    arrays = [MOVED.tolist(), sparse.csr_matrix(MOVED), iter([MOVED[:20], MOVED[20:]])]
    arrays += ["batch.npy", np.load("batch.npy", mmap_mode="r")]
    for reference, first, forms in (("train.csv", batch, tables), (X, MOVED, arrays)):
        detector = RFFSpectralDrift(reference, kernels="linear", n_permutations=39)
        expected = pytest.approx(detector.test(first).statistic, rel=1e-3)
        assert [detector.test(form).statistic for form in forms] == [expected] * len(forms)


def test_names_of_vectors_and_of_positions():
    moved = SAME + np.array([0, 3, 0])
    assert RFFSpectralDrift(X[..., None], **STRICT).test(moved[..., None]).drifted_columns == (1,)
    reference, batch = (pd.DataFrame({"v": list(rows)}) for rows in (X, moved))
    assert RFFSpectralDrift(reference, **STRICT).test(batch).drifted_columns == ("v[1]",)


def test_open_file():
    how = {"encoding": "utf-8", "separator": ";", "decimal": ",", "header_row": 1}
    how |= {"missing": ["gone"], "date_format": "%d/%m/%Y", "sheet": None}
    csv("sales.csv", table(0, 100), sep=";", decimal=",")
    reference = open_file("sales.csv", ReadOptions(**how), categorical=["store"])
    detector = RFFSpectralDrift(reference, categorical=["store"], **STRICT)
    assert detector.test(table(1, 50, shift=2)).drifted_columns == ("x",)


def test_errors():
    assert {InputError, DriftError, ValueError} <= set(TooFewRowsError.__mro__)
    assert issubclass(DriftWarning, Warning)
    for options in ({"kernel": object()}, {"preprocess_x_ref": True}, {"p_val": 2}):
        with pytest.raises(InputError):
            RFFSpectralDrift(X, **options)
    with pytest.raises(InputError):
        ExactSpectralDrift(X, block_size=5)
    with pytest.raises(TooFewRowsError):
        RFFSpectralDrift(X[:3])
    with pytest.raises(InputError, match="store"):
        RFFSpectralDrift(table(0, 50)).test(table(1, 50)[["x", "y"]])


def test_the_online_detector():
    options = {"n_bootstraps": 60, "verbose": False, "n_features": 8, "seed": 1}
    detector = RFFSpectralDriftOnline(table(0, 300), 100, 10, categorical=["store"], **options)
    rows = table(1, 20, shift=4)
    forms = [rows[:1], rows.iloc[1].tolist(), rows.to_numpy()[2], *rows[3:].to_dict("records")]
    steps = [detector.predict(row) for row in forms]
    holds(steps[0]["data"], is_drift=0, time=1, ert=100)
    holds(steps[-1]["meta"], online=True, name="RFFSpectralDriftOnline")
    holds(steps[-1]["data"], is_drift=1, time=20, test_stat=detector.test_stats[-1])
    assert steps[-1]["data"]["threshold"] == detector.thresholds[-1] < detector.test_stats[-1]
    assert detector.t == len(detector.test_stats) == len(detector.thresholds) == 20
    assert detector.test(rows).is_drift

    detector.save("whole.rffd")
    detector.save_state("state")
    state, expected = detector.get_state(), pytest.approx(detector.score(forms[5]), rel=1e-4)
    assert isinstance(state, bytes)
    assert load("whole.rffd").score(forms[5]) == expected
    for restore, saved in ((detector.load_state, "state"), (detector.set_state, state)):
        detector.reset_state()
        assert detector.t == 0
        restore(saved)
        assert (detector.score(forms[5]), detector.t) == (expected, 21)
    again = RFFSpectralDriftOnline.from_config(detector.get_config())
    holds(again.predict(forms[5])["data"], time=1, ert=100)


@pytest.mark.parametrize(
    "options",
    [
        {"bandwidths": 2, "lambdas": 0.1, "n_held_out": 10, "regularizer": "showalter"},
        {"kernels": ["gaussian", "laplace", "nystroem"], "regularizer": "tikhonov", "seed": 1},
        {"aggregation": "bonferroni", "bandwidths": [1, 2], "lambdas": [0.01, 1]},
        {"method": "exact", "regularizer": None, "estimator": "u"},
        {"regularizer": None, "estimator": "v"},
    ],
    ids=str,
)
def test_two_sample_test(options):
    found = two_sample_test(X, MOVED, n_features=8, n_permutations=99, level=0.1, **options)
    assert found.pvalue <= 0.1
    assert found.statistic > found.threshold
    assert found.null_distribution.shape == (99,)


def test_the_oracle_test():
    found = two_sample_test(X, SAME, bandwidths=1, lambdas=0.1, spectrum=[0.25, 0.1, 0.04])
    assert found.statistic < found.threshold


def test_spectral_statistic():
    def within(rows):
        return (rows.sum(axis=0) @ rows.sum(axis=0) - (rows**2).sum()) / (
            len(rows) ** 2 - len(rows)
        )

    mmd = within(X) + within(MOVED) - 2 * X.mean(axis=0) @ MOVED.mean(axis=0)
    assert spectral_statistic(X, MOVED, SAME, regularizer=None) == pytest.approx(mmd)
    found = spectral_statistic(phi_x=X, phi_y=MOVED, phi_z=SAME, regularizer="tikhonov", lam=1e6)
    assert found == pytest.approx(mmd / 1e6, rel=1e-4)
