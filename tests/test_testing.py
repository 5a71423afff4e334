import numpy as np
import pytest

from rff_spectral_drift import InputError, RFFSpectralDrift
from rff_spectral_drift.testing import assert_no_drift
from tests.support import shop

REFERENCE, SAME, MOVED = shop(0, 700), shop(1, 200), shop(2, 200, shift=1.0)


@pytest.fixture(scope="module")
def detector():
    return RFFSpectralDrift(REFERENCE, p_val=0.01)


def test_unchanged_data_passes_with_the_detectors_result(detector):
    assert assert_no_drift(REFERENCE, SAME, p_val=0.01) == detector.test(SAME)


def test_the_failure_says_what_changed(detector):
    changed = SAME.assign(wait=np.nan, store=SAME["store"].replace("a", "z"))
    with pytest.raises(AssertionError) as failure:
        assert_no_drift(detector, changed)
    assert failure.match(r"'wait': .*missing \d+% before and 100% now")
    assert failure.match(r"'store': .*new: 'z'; gone: 'a'")
    assert "'amount':" not in str(failure.value)


def test_min_effect_lets_a_real_change_pass():
    assert assert_no_drift(REFERENCE, MOVED, min_effect=0.95).p_value < 0.05


@pytest.mark.parametrize("name", ["reference.csv", "saved.rffd"])
def test_the_reference_may_be_a_file(detector, tmp_path, name):
    REFERENCE.to_csv(tmp_path / "reference.csv", index=False)
    detector.save(tmp_path / "saved.rffd")
    with pytest.raises(AssertionError, match="'amount'"):
        assert_no_drift(tmp_path / name, MOVED)


def test_what_cannot_be_tested_never_passes(detector):
    with pytest.raises(InputError, match="Too few rows"):
        assert_no_drift(detector, SAME[:0])
    with pytest.raises(InputError, match="'store'"):
        assert_no_drift(detector, SAME.drop(columns="store"))
    with pytest.raises(InputError, match="Remove 'p_val'"):
        assert_no_drift(detector, SAME, p_val=0.1)
