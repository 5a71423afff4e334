"""Files written by released versions. They are never regenerated: a new format adds new files."""

import json
from pathlib import Path

import numpy as np
import pytest

from rff_spectral_drift import load

FIXTURES = Path(__file__).parents[1] / "fixtures"
EXPECTED = json.loads((FIXTURES / "detectors-v1.json").read_text())


def rows(seed, count, shift=0.0):
    rng = np.random.RandomState(seed)  # its stream is frozen
    return {"amount": rng.normal(shift, size=count), "store": rng.choice(["a", "b", "c"], count)}


def test_a_prepared_detector_gives_the_result_that_it_gave():
    found = load(FIXTURES / "prepared-v1.rffd").test(rows(1, 200, shift=0.4))
    expected = EXPECTED["prepared"]
    assert found.statistic == pytest.approx(expected["statistic"], rel=1e-3)
    assert found.threshold == pytest.approx(expected["threshold"], rel=1e-3)
    assert (found.drifted_columns, found.n_reference) == (("amount",), 600)


@pytest.mark.parametrize("name", ["pooled", "exact"])
def test_a_detector_that_fits_per_batch_opens_whole(name):
    detector = load(FIXTURES / f"{name}-v1.rffd")
    assert (detector.p_val, detector.options.seed) == (0.01, 7)
    np.testing.assert_array_equal(detector.x_ref["amount"], rows(0, 60)["amount"])
    assert detector.test(rows(1, 60, shift=2)).drifted_columns == ("amount",)


def test_an_online_detector_and_its_state_resume():
    detector = load(FIXTURES / "online-v1.rffd")
    assert detector.t == 0
    detector.load_state(FIXTURES / "state-v1.rffd")
    found = detector.predict({"amount": 2.0, "store": "a"})["data"]
    assert found == pytest.approx(EXPECTED["online"], abs=1e-3)
