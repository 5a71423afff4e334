"""False alarms, with bounds from the binomial distribution."""

import itertools

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

from rff_spectral_drift import DriftWarning, ExactSpectralDrift, RFFSpectralDrift
from tests.support import ENOUGH_TRIALS, assert_uniform, assert_uniform_together, normal

CHEAP = {"n_permutations": 39, "n_features": 8}


def gaussian(n, m, width=3):
    return lambda rng: (rng.normal(size=(n, width)), rng.normal(size=(m, width)))


def sparse_and_repeated(rng):
    rows = rng.integers(3, size=(800, 3)) * (rng.random((800, 3)) < [0.05, 0.05, 1])
    return rows[:700], rows[700:]


def sorted_by(n, m):
    return lambda rng: [rows[np.argsort(rows[:, 0])] for rows in gaussian(n, m)(rng)]


def embeddings(rng):
    rows = rng.normal(size=(360, 1536)).astype(np.float32)
    rows /= np.linalg.norm(rows, axis=1, keepdims=True)
    return rows[:300], rows[300:]


def messy_table(rng):
    table = pd.DataFrame(
        {
            "amount": np.where(rng.random(800) < 0.2, np.nan, rng.standard_cauchy(800)),
            "store": rng.zipf(1.7, 800).astype(str),
            "kind": rng.choice(["a", "b", None], 800),
        }
    )
    return table[:700], table[700:]


CASES = {
    "tiny": (gaussian(20, 5), 160),
    "6000 against 30": (gaussian(6000, 30), 40),
    "300 against 6000": (gaussian(300, 6000), 40),
    "zeros and duplicates": (sparse_and_repeated, 80),
    "sorted": (sorted_by(700, 100), 180),
    "sorted and binned": (sorted_by(5000, 3000), 40),
    "embeddings": (embeddings, 20),
    "messy table": (messy_table, 120),
}


@pytest.mark.filterwarnings("ignore:Consecutive rows")
def test_the_level_holds():
    """One test for all cases, since parallel workers could not pool their p-values."""
    seeds = itertools.count()

    def p_value(draw):
        seed = next(seeds)
        reference, batch = draw(np.random.default_rng(seed))
        return RFFSpectralDrift(reference, seed=seed, **CHEAP).test(batch).p_value

    assert_uniform_together(
        {case: [p_value(draw) for _ in range(trials)] for case, (draw, trials) in CASES.items()}
    )


def test_the_level_holds_for_the_exact_detector():
    samples = (normal(seed, (24, 2), (15, 2)) for seed in range(ENOUGH_TRIALS))
    results = [ExactSpectralDrift(x, seed=i, **CHEAP).test(y) for i, (x, y) in enumerate(samples)]
    assert all(result.is_drift == (result.p_value <= 0.05) for result in results)
    assert_uniform([result.p_value for result in results])


def test_no_column_of_a_hundred_is_named():
    smallest = []
    for seed in range(100):
        reference, batch = normal(seed, (150, 100), (50, 100))
        result = RFFSpectralDrift(reference, kernels="columns", n_permutations=39).test(batch)
        smallest.append(result.columns[0].p_value)
    assert_uniform(smallest)


@pytest.mark.parametrize("shape", [(200, 50), (1000, 50), (1000, 400), (6000, 20)])
def test_the_reference_and_its_slices_are_no_drift(shape):
    for seed in range(2):
        (reference,) = normal(seed, shape)
        detector = RFFSpectralDrift(reference, seed=seed, n_permutations=99)
        assert detector.test(reference).p_value > 0.5
        assert detector.test(reference.astype(np.float32)).p_value > 0.5
        assert not any(detector.test(reference[:rows]).is_drift for rows in (100, 500))


def test_a_batch_stuck_on_one_reference_row_is_drift():
    (reference,) = normal(0, (700, 5))
    detector = RFFSpectralDrift(reference)
    results = [detector.test(np.tile(row, (100, 1))) for row in reference[:12]]
    assert any("used for fitting" in note for result in results for note in result.notes)
    assert all(result.is_drift for result in results)


def test_discrete_rows_are_not_taken_for_copies():
    rng = np.random.default_rng(0)
    reference, batch = rng.integers(2, size=(1000, 3)), rng.integers(2, size=(200, 3))
    batch[:, 2] = batch[:, 0] ^ batch[:, 1]
    result = RFFSpectralDrift(reference).test(batch)
    assert result.is_drift
    assert not result.notes


def slow_series(seed):
    rows = lfilter([1], [1, -0.9], normal(seed, (4100, 2))[0], axis=0)[100:]
    return rows[:3000], rows[3000:]


def test_a_slow_series_gets_a_warning_that_names_block_size():
    reference, batch = slow_series(0)
    with pytest.warns(DriftWarning, match=r"block_size=\d+"):
        RFFSpectralDrift(reference).test(batch)


def test_block_size_restores_the_level_and_keeps_power():
    def result(seed, shift):
        reference, batch = slow_series(seed)
        return RFFSpectralDrift(reference, block_size=100, **CHEAP).test(batch + shift)

    assert_uniform([result(seed, 0).p_value for seed in range(60)])
    shifted = [result(seed, np.array([2.3, 0])) for seed in range(4)]  # one standard deviation
    assert all(found.drifted_columns == (0,) for found in shifted)
    assert np.mean([found.effect_size for found in shifted]) == pytest.approx(0.2, abs=0.1)
