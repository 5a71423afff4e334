"""The false-alarm check can fail, in both directions. Its p-values here are simulated."""

import numpy as np
import pytest

from tests.detectors.test_level import CASES
from tests.support import ENOUGH_TRIALS, assert_uniform

POOLED = sum(trials for _, trials in CASES.values())
FEWEST = min(trials for _, trials in CASES.values())
FAULTS = {
    "doubled": lambda p: p / 2,
    "doubled in the tail": lambda p: np.where(p <= 0.1, p / 2, p),
    "halved": lambda p: np.minimum(2 * p, 1),
}


def share_refused(fault, trials, runs=300):
    refused = 0
    for p in np.random.RandomState(0).random_sample((runs, trials)):
        try:
            assert_uniform(np.ceil(40 * fault(p)) / 40)  # as from 39 permutations
        except AssertionError:
            refused += 1
    return refused / runs


@pytest.mark.parametrize("trials", [ENOUGH_TRIALS, POOLED])
@pytest.mark.parametrize("fault", FAULTS)
def test_a_wrong_rate_is_refused_nine_times_in_ten(fault, trials):
    assert share_refused(FAULTS[fault], trials) >= 0.9


@pytest.mark.parametrize("trials", [FEWEST, POOLED])
def test_the_right_rate_passes(trials):
    assert share_refused(lambda p: p, trials) <= 0.02


@pytest.mark.parametrize(("trials", "conservative"), [(FEWEST, 1), (POOLED, 1), (ENOUGH_TRIALS, 4)])
def test_a_test_that_never_rejects_is_refused(trials, conservative):
    with pytest.raises(AssertionError, match=f"0 of {trials}"):
        assert_uniform(np.ones(trials), conservative=conservative)
