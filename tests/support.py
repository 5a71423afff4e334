"""Shared by the statistical tests."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import binom

#: With this many p-values, `assert_uniform` notices a doubled rate at 0.05 nine times in ten.
ENOUGH_TRIALS = 600


def most_alarms(trials, level=0.05):
    """A count that a test of this level exceeds in one run out of a thousand."""
    return binom.ppf(0.999, trials, level)


def assert_uniform(p_values, case="", conservative=1):
    """Neither too many nor too few of these independent p-values are small.

    A valid test crosses each of the eight bounds in under one run out of a thousand. Permutation
    p-values are discrete, so `n_permutations + 1` must be a multiple of 20 to reach each level.
    `conservative` is the factor by which ties or a union bound may lower the rates.
    """
    trials = len(p_values)
    for level in (0.05, 0.1, 0.25, 0.5):
        count = np.count_nonzero(np.asarray(p_values) <= level + 1e-9)
        fewest, most = binom.ppf(0.001, trials, level / conservative), most_alarms(trials, level)
        assert fewest <= count <= most, (
            f"{case}: {count} of {trials} p-values are at most {level}, not {fewest:g} to {most:g}"
        )


def assert_uniform_together(cases):
    """Each case's p-values, then all of them: few trials show only a gross error.

    The cases must not share seeds, or the pooled counts are not binomial.
    """
    for case, p_values in cases.items():
        assert_uniform(p_values, case)
    pooled = np.concatenate(list(cases.values()))
    assert len(pooled) >= ENOUGH_TRIALS
    assert_uniform(pooled, "all cases")


def normal(seed, *shapes):
    rng = np.random.default_rng(seed)
    return [rng.normal(size=shape) for shape in shapes]


def shop(seed, rows, shift=0.0):
    """A table with gaps, a skewed column and categories."""
    rng = np.random.default_rng(seed)
    return pd.DataFrame(
        {
            "amount": rng.lognormal(shift, size=rows),
            "wait": np.where(rng.random(rows) < 0.1, np.nan, rng.normal(size=rows)),
            "store": rng.choice(list("abcdefg"), rows),
        }
    )


def assert_same_result(found, expected):
    """Equal but for rounding, which can move one relabelling across a tie."""
    assert found.statistic == pytest.approx(expected.statistic, rel=1e-3)
    assert found.effect_size == pytest.approx(expected.effect_size, rel=1e-2, abs=1e-6)
    assert found.p_value == pytest.approx(expected.p_value, abs=0.011)
    for name in ("is_drift", "drifted_columns", "unusual_rows", "n_reference", "n_batch"):
        assert getattr(found, name) == getattr(expected, name)


def days(seed, count, rows=60, first=0):
    """Days that each have a level, a spread and a mix of stores of their own."""
    rng = np.random.default_rng([11, seed])
    sizes = np.broadcast_to(rows, count)
    day = np.repeat(np.arange(count), sizes)
    level, spread, mix = rng.normal(size=(3, count))[:, day] * [[0.5], [0.1], [0.05]]
    x, noise, wait = rng.normal(size=(3, len(day)))
    hours = 24 * (first + day) + rng.uniform(0, 24, len(day))
    return pd.DataFrame(
        {
            "at": pd.Timestamp("2024-01-01", tz="UTC") + pd.to_timedelta(hours, unit="h"),
            "price": level + np.exp(spread) * x,
            "cost": level + x + 0.3 * noise,
            "wait": np.where(rng.random(len(day)) < 0.01, np.nan, wait),
            "store": np.where(rng.random(len(day)) < 0.5 + mix, "a", "b"),
        }
    )


def users(seed, count, rows=10, shift=0.0):
    """Interleaved rows of users who each have a level of their own."""
    rng = np.random.default_rng([12, seed])
    user = rng.permutation(np.repeat(np.arange(count), rows))
    a, b = rng.normal(size=(2, count))[:, user] + rng.normal(size=(2, len(user)))
    return pd.DataFrame({"user": [f"u{seed}-{n}" for n in user], "a": a + shift, "b": b})
