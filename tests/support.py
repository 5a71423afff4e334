"""Shared by the statistical tests."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import binom


def most_alarms(trials, level=0.05):
    """A count that a test of this level exceeds in one run out of a thousand."""
    return binom.ppf(0.999, trials, level)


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
