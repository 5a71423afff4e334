"""What holds for any table: it does not drift against itself, and no drift is a small effect."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from scipy.signal import lfilter

from rff_spectral_drift import DriftWarning, InputError, RFFSpectralDrift, RFFSpectralDriftOnline
from rff_spectral_drift.stats.features import FittedMap
from tests.support import days, normal

COLUMNS = {
    "normal": lambda rng, n: rng.normal(size=n),
    "zeros": lambda rng, n: rng.normal(size=n) * (rng.random(n) < 0.6),
    "gaps": lambda rng, n: np.where(rng.random(n) < 0.3, np.nan, rng.lognormal(size=n)),
    "rounded": lambda rng, n: rng.normal(size=n).round(1),
    "flag": lambda rng, n: rng.integers(2, size=n),
    "labels": lambda rng, n: rng.integers(n // 4, size=n).astype(str),
    "long tail": lambda rng, n: rng.zipf(1.4, n).astype(str),
}


@settings(derandomize=True, max_examples=20, deadline=None)
@given(
    kinds=st.lists(st.sampled_from(list(COLUMNS)), min_size=1, max_size=12),
    rows=st.sampled_from([200, 1500]),
    copies=st.sampled_from([1, 2, 4]),
    constant=st.sampled_from([0, 0.4]),
)
@example(["zeros"], 1500, 1, 0)
@example(["labels"], 1500, 1, 0)
@example(["labels", "labels"], 200, 2, 0)
@example(["normal"] * 30, 1500, 2, 0.4)
def test_a_table_does_not_drift_against_itself_or_its_samples(kinds, rows, copies, constant):
    rng = np.random.default_rng(len(kinds))
    table = pd.DataFrame({n: COLUMNS[kind](rng, rows) for n, kind in enumerate(kinds)})
    table = table.iloc[np.arange(rows) // copies * (rng.random(rows) >= constant)]
    table = table.sample(frac=1, random_state=0)
    labels = [n for n, kind in enumerate(kinds) if kind in ("labels", "long tail")]
    detector = RFFSpectralDrift(table, categorical=labels, n_permutations=199, n_features=32)
    assert detector.test(table).p_value > 0.2
    # A sample is a draw from the table, so it alarms at about the level, or less.
    samples = (table.sample(frac=0.4, random_state=seed) for seed in range(3))
    assert np.median([detector.test(sample).p_value for sample in samples]) > 0.05


def test_new_combinations_of_discrete_values_are_still_drift():
    rng = np.random.default_rng(0)
    reference, batch = rng.integers(2, size=(1500, 6)), rng.integers(2, size=(200, 6))
    reference[:, 5] = reference[:, :5].sum(axis=1) % 2
    assert RFFSpectralDrift(reference).test(batch).is_drift


@settings(derandomize=True, max_examples=10, deadline=None)
@given(st.sampled_from([100, 2000]), st.integers(30, 300), st.sampled_from([1, 8, 64, 128]))
@example(2000, 64, 64)
def test_the_effect_size_without_drift_is_small_at_every_shape(n, m, width):
    reference, *batches = normal(n + width, (n, width), *[(m, width)] * 3)
    detector = RFFSpectralDrift(reference, n_permutations=99)
    for result in map(detector.test, batches):
        assert result.effect_size < 6 * (1 / n + 1 / m)
        assert result.is_drift or result.effect_size_interval[0] == 0


def test_the_effect_size_is_the_same_whatever_is_relabelled():
    reference, batch = days(0, 30, 300).drop(columns="at"), days(1, 1, 900).drop(columns="at")
    batch["wait"] += 0.7
    results = [RFFSpectralDrift(reference, block_size=size).test(batch) for size in (2, 30, 300)]
    effects = [next(c.effect_size for c in r.columns if c.name == "wait") for r in results]
    assert effects == pytest.approx([0.7**2 / (4 + 0.7**2)] * 3, rel=0.25)
    overall = [result.effect_size for result in results]
    assert max(overall) < 1.4 * min(overall)


def test_too_many_features_are_refused_before_they_are_whitened(monkeypatch):
    monkeypatch.setattr(FittedMap, "fit", lambda *_: pytest.fail("It was fitted."))
    with pytest.raises(InputError, match="Permutations times features"):
        RFFSpectralDrift(normal(0, (2000, 2))[0], n_permutations=100_000, n_features=1024)


def test_online_on_a_slow_series_warns_and_block_size_cures_it():
    def alarms(**options):
        detector, count = RFFSpectralDriftOnline(rows[:3000], 100, 10, **options), 0
        for row in rows[3000:]:
            if detector.predict(row)["data"]["is_drift"]:
                count += 1
                detector.reset_state()
        return count

    rows = lfilter([1], [1, -0.9], normal(0, (5100, 2))[0], axis=0)[100:]
    with pytest.warns(DriftWarning, match=r"of the reference are alike.*block_size=\d+"):
        assert alarms() > 200
    assert 5 < alarms(block_size=100) < 50  # 20 at the nominal rate
