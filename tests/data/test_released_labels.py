"""Version 1 kept dicts, lists and Enum members as their printed text, and left out ragged vectors.

The fixture is `RFFSpectralDrift(rows(0, 60), kernels="columns")`, saved by that release.
"""

import enum
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from rff_spectral_drift import load

# Of rows(1, 60), in that release.
P_VALUES = {"city": 0.5729, "device": 0.6627, "tags": 0.9641, "flag": 1.0, "store": 1.0}


class Store(enum.Enum):
    north, south = "n", "s"


def rows(seed, count):
    rng = np.random.default_rng(seed)

    def drawn(*values):
        return [values[i] for i in rng.integers(len(values), size=count)]

    return pd.DataFrame(
        {
            "device": drawn({"os": "a", "app": 1}, {"os": "b", "app": 1.0}),
            "tags": drawn([], ["a"], ["a", "b"]),
            "flag": drawn("True", "False"),
            "city": drawn("New\u00a0York", "Rome", "Rome ", ""),
            "store": drawn(*Store),
            "user": [{"age": age} for age in rng.random(count).tolist()],
            "v": [[], *rng.random((count - 1, 4)).tolist()],
        }
    )


@pytest.mark.parametrize("resaved", [False, True])
def test_a_saved_detector_takes_the_batches_that_it_took(tmp_path, resaved):
    detector, batch = load(Path(__file__).parents[1] / "fixtures/labels-v1.rffd"), rows(1, 60)
    if resaved:
        detector.save(tmp_path)
        detector = load(tmp_path)
    respelt = batch.assign(flag=batch.flag == "True")
    for form in (batch, batch.drop(columns=["user", "v"]), batch.to_numpy(), iter([batch])):
        result = detector.test(form)
        assert {c.name: c.p_value for c in result.columns} == pytest.approx(P_VALUES, abs=0.01)
        assert [column.name for column in result.ignored_columns] == ["user", "v"]
    assert detector.test(respelt) == detector.test(batch)
