import numpy as np

from rff_spectral_drift.report.binning import cut


def groups(*tail):
    ages = np.random.default_rng(0).integers(20, 40, 1000).astype(float)
    return [
        group.label for group in cut("age", [ages, np.append(ages[:100], tail)], 20).axis.groups
    ]


def test_the_values_of_a_tail_share_one_row():
    assert groups(*[58] * 3, 75, 80) == ["44 or more"]


def test_a_sentinel_stands_apart_from_the_rest_of_its_tail():
    assert groups(*[999] * 5) == ["999"]
    assert groups(*[999] * 5, 70) == ["999", "others of 40 or more"]
