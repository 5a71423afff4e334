"""What a result says drifted, and by how much."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import quad
from scipy.stats import norm

from rff_spectral_drift import DriftResult, RFFSpectralDrift
from tests.support import normal


def test_one_column_of_fifty_is_named_first():
    reference, *batches = normal(0, (1000, 50), *[(200, 50)] * 40)
    detector, named = RFFSpectralDrift(reference), 0
    for column, batch in enumerate(batches):
        batch[:, column] += 0.5
        named += detector.test(batch).drifted_columns[:1] == (column,)
    assert named >= 38


def test_columns_are_ranked_by_strength():
    reference, batch = normal(1, (1000, 6), (300, 6))
    result = RFFSpectralDrift(reference).test(batch + np.array([0, 0.6, 0, 3, 0, 1.5]))
    assert result.drifted_columns == (3, 5, 1)


@pytest.mark.parametrize("kind", ["linear", "curved", "categorical"])
def test_a_broken_relation_names_its_pair_and_no_bystander(kind):
    rng = np.random.default_rng(2)
    table = pd.DataFrame(rng.normal(size=(1400, 5)), columns=list("abcde"))
    table["d"] = {
        "linear": table.b + 0.4 * table.d,
        "curved": table.b**2 + 0.4 * table.d,
        "categorical": np.where(table.b + 0.4 * table.d > 0, "high", "low"),
    }[kind]
    reference, batch = (
        table[:1000],
        table[1000:].assign(d=lambda t: rng.permutation(t.d.to_numpy())),
    )
    result = RFFSpectralDrift(reference).test(batch)
    assert result.is_drift
    assert result.drifted_columns == ()
    assert {frozenset(relation.columns) for relation in result.relations} == {frozenset("bd")}
    assert "relation changed between 'b' and 'd'" in result.summary


def test_a_shifted_column_does_not_implicate_its_partner():
    reference, batch = normal(3, (1000, 3), (300, 3))
    for rows in (reference, batch):
        rows[:, 1] += 2 * rows[:, 0]
    batch[:, 0] += 1
    result = RFFSpectralDrift(reference).test(batch)
    assert (result.drifted_columns, result.relations) == ((0,), ())


def test_the_family_is_named_in_plain_words():
    reference, batch = normal(4, (1000, 100), (200, 100))
    result = RFFSpectralDrift(reference).test(batch + 0.06)
    assert result.family == "level"
    assert "moving up or down together" in result.finding


def test_unusual_rows_are_the_planted_ones():
    reference, batch = normal(5, (20_000, 4), (3000, 4))
    for rows in (reference, batch):
        rows[:, 1] = rows[:, 0] + 0.05 * rows[:, 1]
    planted = np.arange(5, 3000, 300)
    batch[planted, :2] = [1, -1]  # ordinary in each column alone
    assert sorted(RFFSpectralDrift(reference).test(batch).unusual_rows) == planted.tolist()


@pytest.mark.parametrize("shift", [0.5, 1.0, 3.0])
@pytest.mark.parametrize("rows", [1000, 20_000])
def test_effect_size_is_the_chi_square_distance_at_any_row_count(shift, rows):
    def integrand(x):
        p, q = norm.pdf(x), norm.pdf(x - shift)
        return (p - q) ** 2 / (p + q) / 2

    truth, results = quad(integrand, -10, 12)[0], []
    # One estimate from 1,000 rows has a standard error of 15%.
    for seed in range(6, 10 if rows == 1000 else 7):
        reference, batch = normal(seed, (rows, 4), (rows, 4))
        batch[:, 0] += shift
        results.append(RFFSpectralDrift(reference).test(batch))
    assert np.mean([r.effect_size for r in results]) == pytest.approx(truth, rel=0.2)
    assert np.mean([r.columns[0].effect_size for r in results]) == pytest.approx(truth, rel=0.2)
    for result in results if shift < 3 else ():  # it is a lower bound, and loose near 1
        low, high = result.effect_size_interval
        assert low < truth < 1.1 * high < low + 0.2


def test_a_few_wild_rows_are_a_small_effect():
    reference, batch = normal(7, (2000, 4), (1000, 4))
    batch[:30] *= 1000
    result = RFFSpectralDrift(reference).test(batch)
    assert result.is_drift
    assert result.effect_size < 0.04  # the true distance is 0.015


def test_a_tiny_shift_in_many_rows_is_significant_and_min_effect_silences_it():
    reference, batch = normal(8, (200_000, 2), (200_000, 2))
    options = {"n_features": 8, "n_permutations": 99}
    result = RFFSpectralDrift(reference, **options).test(batch + 0.02)
    assert result.is_drift
    assert 0 < result.effect_size < 0.001
    detector = RFFSpectralDrift(reference, min_effect=0.01, **options)
    quiet = detector.test(batch + 0.02)
    assert (quiet.is_drift, quiet.drifted_columns, quiet.p_value) == (False, (), result.p_value)
    assert "min_effect" in quiet.summary
    assert detector.test(batch[:5000] + 0.5).is_drift


def test_to_dict_is_strict_json():
    result = DriftResult(
        is_drift=np.True_, p_value=np.float32(0.5), statistic=1.0, threshold=np.inf
    )
    found = json.loads(json.dumps(result.to_dict(), allow_nan=False))
    assert (found["is_drift"], found["p_value"], found["threshold"]) == (True, 0.5, None)
