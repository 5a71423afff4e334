"""Data as users bring it. The cases about the level are in test_level.py."""

import datetime as dt
import json
import subprocess
import sys
import warnings
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse

from rff_spectral_drift import DriftWarning, InputError, RFFSpectralDrift, TooFewRowsError
from tests.support import normal


def table(seed, rows):
    rng = np.random.default_rng(seed)
    return pd.DataFrame(
        {
            "amount": rng.lognormal(size=rows),
            "items": rng.integers(1, 9, rows),
            "store": rng.choice(["north", "south", "east"], rows),
            "member": rng.random(rows) < 0.4,
        }
    )


REFERENCE, BATCH = table(0, 800), table(1, 200)


@pytest.fixture(scope="module")
def detector():
    return RFFSpectralDrift(REFERENCE)


def column(result, name):
    return next(found for found in result.columns if found.name == name)


class Tensor:
    def __init__(self, values):
        self.values = values

    def __array__(self, dtype=None, copy=None):
        return self.values


def test_every_container_of_numbers_gives_the_same_result():
    rng = np.random.default_rng(0)
    reference, batch = rng.integers(9, size=(700, 6)), rng.integers(10, size=(100, 6))
    forms = [
        lambda a: a.astype(np.uint8),
        lambda a: a.astype(np.float16),
        lambda a: np.asfortranarray(a, np.float32),
        lambda a: a.reshape(-1, 2, 3),
        lambda a: a.tolist(),
        lambda a: a.astype(object),
        list,
        sparse.coo_matrix,
        sparse.csr_array,
        pd.DataFrame,
        Tensor,
    ]
    expected = RFFSpectralDrift(reference * 1.0, n_features=8).test(batch * 1.0)
    for form in forms:
        assert RFFSpectralDrift(form(reference), n_features=8).test(form(batch)) == expected


@pytest.mark.parametrize(
    "form",
    [
        pl.from_pandas,
        lambda t: pa.Table.from_pandas(t, preserve_index=False),
        lambda t: pa.RecordBatch.from_pandas(t, preserve_index=False),
        lambda t: t.to_dict("records"),
        lambda t: t.to_dict("list"),
        lambda t: t.to_records(index=False),
        lambda t: t.convert_dtypes(),
        lambda t: t.convert_dtypes(dtype_backend="pyarrow"),
        lambda t: t.astype({"store": "category", "items": float}),
        lambda t: t.astype(object),
    ],
)
def test_every_kind_of_table_gives_the_same_result(form):
    reference, batch = (
        t.assign(amount=t.amount.where(t.amount < 3), store=t.store.where(t["items"] > 1))
        for t in (REFERENCE, BATCH)
    )
    detector = RFFSpectralDrift(reference, n_features=8)
    expected = detector.test(batch)
    assert detector.test(form(batch)) == expected
    assert RFFSpectralDrift(form(reference), n_features=8).test(batch) == expected


def test_columns_are_matched_by_name_and_extra_ones_are_listed(detector):
    result = detector.test(BATCH[BATCH.columns[::-1]].assign(extra=1))
    assert result.statistic == detector.test(BATCH).statistic
    assert [ignored.name for ignored in result.ignored_columns] == ["extra"]


@pytest.mark.parametrize(
    ("batch", "message"),
    [
        (BATCH.drop(columns=["items", "store"]), "lacks.*'items', 'store'"),
        (np.zeros((9, 3)), r"\(rows, 4\).*\(9, 3\)"),
        (BATCH.assign(amount=["n/a", *BATCH.amount[1:]]), "'amount'.*'n/a'"),
        (pd.concat([BATCH, BATCH.store], axis=1), "repeated: 'store'"),
        ([[1, 2], [3]], "differ in shape"),
        (np.zeros((9, 4), complex), "Complex"),
        (iter([pl.from_pandas(BATCH).lazy()]), "not collected for you"),
        (None, "NoneType"),
    ],
)
def test_an_unusable_batch_is_an_error_that_names_the_cause(detector, batch, message):
    with pytest.raises(InputError, match=message):
        detector.test(batch)


def test_images_with_swapped_axes_are_refused():
    reference, batch = normal(0, (30, 2, 3), (30, 3, 2))
    with pytest.raises(InputError, match=r"\(rows, 2, 3\)"):
        RFFSpectralDrift(reference).test(batch)


@pytest.mark.parametrize("name", ["amount", "store"])
def test_newly_missing_values_are_drift_on_either_side(detector, name):
    def gaps(rows):
        return rows.assign(
            **{name: rows[name].where(np.random.default_rng(0).random(len(rows)) > 0.4)}
        )

    result = detector.test(gaps(BATCH))
    assert result.drifted_columns == (name,)
    assert column(result, name).missing_in_batch == gaps(BATCH)[name].isna().mean()
    assert RFFSpectralDrift(gaps(REFERENCE)).test(BATCH).drifted_columns == (name,)


def test_an_empty_column_is_named_and_the_others_are_still_tested(detector):
    moved = BATCH.assign(items=BATCH["items"] + 2)
    in_batch = detector.test(moved.assign(store=None))
    in_reference = RFFSpectralDrift(REFERENCE.assign(store=np.nan)).test(moved)
    for result in (in_batch, in_reference):
        assert set(result.drifted_columns) == {"store", "items"}
        assert "'store'" in result.notes[0]
    assert (
        not RFFSpectralDrift(REFERENCE.assign(store=None)).test(BATCH.assign(store=None)).is_drift
    )


@pytest.mark.parametrize(
    ("wild", "share"), [(np.inf, 0.05), (-9999, 0.05), (-9999, 0.3), (1e300, 0.05)]
)
def test_wild_values_do_not_hide_a_shift_in_their_own_column(wild, share):
    reference, batch = normal(0, (1000, 3), (300, 3))
    batch[:, 0] += 0.7
    for rows in (reference, batch):
        rows[np.random.default_rng(1).random(len(rows)) < share, 0] = wild
    assert RFFSpectralDrift(reference).test(batch).drifted_columns == (0,)


@pytest.mark.parametrize("rows", [100, 1000])
def test_constants(rows):
    constant = RFFSpectralDrift(np.full((rows, 3), 0.1))
    assert constant.test(np.full((5000, 3), 0.1, np.float32)).p_value == 1
    changed = constant.test(np.full((50, 3), [0.1, 0.1001, 0.1]))
    assert (changed.drifted_columns, changed.effect_size) == ((1,), pytest.approx(1, abs=0.05))

    reference, batch = normal(0, (rows, 3), (100, 3))
    reference[:, 0] = batch[:, 0] = 7
    detector = RFFSpectralDrift(reference)
    assert not detector.test(batch).is_drift
    assert detector.test(batch + np.array([0, 0, 0.8])).drifted_columns == (2,)


def test_a_column_of_mostly_zeros_still_shows_a_change():
    rng = np.random.default_rng(0)
    reference, batch = (rng.exponential(size=n) * (rng.random(n) < 0.05) for n in (2000, 1000))
    assert RFFSpectralDrift(reference, kernels="gaussian").test(batch * 10).is_drift


@pytest.mark.parametrize("factors", [np.array([1e-9, 1, 1e12]), np.float32(1e20)])
def test_scales_do_not_matter(factors):
    reference, batch = (rows.astype(np.float32) for rows in normal(0, (700, 3), (100, 3)))
    batch[:, 0] += 0.3
    plain = RFFSpectralDrift(reference).test(batch)
    scaled = RFFSpectralDrift(reference * factors).test(batch * factors)
    assert scaled.statistic == pytest.approx(plain.statistic, rel=0.01)


def test_new_and_vanished_categories_are_drift_and_named(detector):
    new = detector.test(BATCH.assign(store=BATCH.store.where(BATCH.index >= 15, "west")))
    assert (new.drifted_columns, column(new, "store").new_categories) == (("store",), ("west",))
    assert set(new.unusual_rows) <= set(range(15))
    gone = detector.test(BATCH[BATCH.store != "east"])
    assert (gone.drifted_columns, column(gone, "store").vanished_categories) == (
        ("store",),
        ("east",),
    )


def test_strings_integers_and_none_are_labels():
    rng = np.random.default_rng(0)
    values = np.array(["a", 1, None, 2], object)
    detector = RFFSpectralDrift(pd.DataFrame({"mixed": rng.choice(values, 700)}))
    result = detector.test(pd.DataFrame({"mixed": rng.choice([1.0, 2.0, 3.0], 100)}))
    assert (result.columns[0].new_categories, result.columns[0].vanished_categories) == (
        ("3",),
        ("a",),
    )


def test_a_declared_category_beats_the_dtype():
    result = RFFSpectralDrift(REFERENCE, categorical="items").test(
        BATCH.replace({"items": {4: 40}})
    )
    assert column(result, "items").new_categories == ("40",)
    with pytest.raises(InputError, match="Did you mean 'items'"):
        RFFSpectralDrift(REFERENCE, categorical=["item"])


def with_bookkeeping(rows, start):
    numbers = np.arange(start, start + len(rows))
    times = pd.Timestamp("2024-01-01", tz="UTC") + pd.to_timedelta(numbers, "h")
    return rows.assign(
        serial=numbers,
        request=[f"req-{i}" for i in numbers],
        user_id=numbers * 7919 % 100_003,
        when=times,
        day=times.strftime("%Y-%m-%d"),
        created_at=1.7e9 + numbers * 0.5,
    )


def test_ids_and_timestamps_are_left_out_with_a_warning(detector):
    with pytest.warns(DriftWarning, match="'request'.*include"):
        cluttered = RFFSpectralDrift(with_bookkeeping(REFERENCE, 0))
    result = cluttered.test(with_bookkeeping(BATCH, 5000))
    assert result.statistic == detector.test(BATCH).statistic
    assert len(result.ignored_columns) == 6


@pytest.mark.filterwarnings("ignore:Left out", "ignore:Consecutive")
def test_they_are_tested_when_asked_for():
    detector = RFFSpectralDrift(with_bookkeeping(REFERENCE, 0), include=["when", "request"])
    assert detector.test(with_bookkeeping(BATCH, 5000)).drifted_columns == ("when",)


@pytest.mark.filterwarnings("ignore:Left out")
@pytest.mark.parametrize(
    ("name", "make"),
    [
        ("order_id", lambda i: i // 3),
        ("session", lambda i: [f"s{k // 3}" for k in i]),
        ("date", lambda i: 20240101 + i // 100),
        ("month", lambda i: pd.PeriodIndex.from_ordinals(i // 100, freq="M")),
        ("seen", lambda i: [f"2024-01-{k // 100 + 1:02}" if k % 50 else "" for k in i]),
        ("hash", lambda i: pd.array(2**60 + i, "int64[pyarrow]")),
        ("ends", lambda i: pd.array([dt.date(9999, 12, 31)] * len(i), "date32[pyarrow]")),
    ],
)
def test_other_forms_of_ids_and_dates(name, make):
    detector = RFFSpectralDrift(REFERENCE.assign(**{name: make(np.arange(800))}), n_features=8)
    result = detector.test(BATCH.assign(**{name: make(np.arange(800, 1000))}))
    assert [ignored.name for ignored in result.ignored_columns] == [name]


@pytest.mark.parametrize(
    ("name", "form"),
    [
        ("as_text", lambda x: x.astype(str)),
        ("with_sentinels", lambda x: np.where(x % 1 < 0.02, 2**63 - 1, (x * 100).astype(int))),
        ("price", lambda x: (x * 10**7).astype(int)),
        ("air_quality_index", lambda x: (x * 1000).astype(int)),
    ],
)
def test_measurements_are_not_taken_for_ids(name, form):
    reference, batch = normal(0, 700, 200)
    detector = RFFSpectralDrift({name: form(np.sort(reference))}, n_features=8)
    assert detector.test({name: form(batch + 1)}).drifted_columns == (name,)


def test_stray_words_among_numbers_that_came_as_text_are_missing_and_noted():
    def rows(frame, cell):
        return frame.assign(amount=[cell, cell, *frame.amount[2:]])

    detector = RFFSpectralDrift(rows(REFERENCE, "trace"), n_features=8)
    result = detector.test(rows(BATCH, "error"))
    expected = RFFSpectralDrift(rows(REFERENCE, None), n_features=8).test(rows(BATCH, None))
    assert result.statistic == pytest.approx(expected.statistic, rel=1e-4)
    assert [note.partition(", and ")[2] for note in result.notes] == [
        f"2 other cells count as missing: '{word}'." for word in ("trace", "error")
    ]
    with pytest.raises(InputError, match=r"'amount'.*'error'"):
        detector.test(BATCH.assign(amount="error"))


@pytest.mark.parametrize("rows", [300, 2000])
@pytest.mark.parametrize("options", [{}, {"categorical": 0}])
def test_discrete_values_stored_as_float32_on_one_side(rows, options):
    rng = np.random.default_rng(0)
    reference, batch = (
        rng.choice([0.6, 36.7, 36.8, 36.9], (n, 2)) + np.array([0, 2000]) for n in (rows, 300)
    )
    detector = RFFSpectralDrift(reference, **options)
    assert detector.test(batch.astype(np.float32)).p_value == pytest.approx(
        detector.test(batch).p_value, abs=0.05
    )


def test_new_categories_among_hundreds():
    rng = np.random.default_rng(0)
    reference = pd.DataFrame(
        {"sku": rng.integers(800, size=3000).astype(str), "x": rng.random(3000)}
    )
    batch = reference.sample(300, random_state=0).assign(x=rng.random(300))
    detector = RFFSpectralDrift(reference)
    assert not detector.test(reference).is_drift
    assert not detector.test(batch).is_drift
    batch["sku"] = batch.sku.where(rng.random(300) > 0.3, "new " + batch.sku)
    assert detector.test(batch).drifted_columns == ("sku",)


def test_named_rows_are_matched_by_name(detector):
    backwards = BATCH[BATCH.columns[::-1]]
    for rows in (list(backwards.itertuples(index=False)), [row for _, row in backwards.iterrows()]):
        assert detector.test(rows) == detector.test(BATCH)


def test_a_list_of_arrays_is_chunks_where_it_cannot_be_images():
    reference, batch = normal(0, (600, 3), (100, 3))
    detector = RFFSpectralDrift(reference, n_features=8)
    expected = detector.test(batch)
    assert detector.test(np.split(batch, 4)) == expected
    assert RFFSpectralDrift(np.split(reference, [250]), n_features=8).test(batch) == expected
    with pytest.raises(TooFewRowsError, match=r"iter\(chunks\)"):
        RFFSpectralDrift(np.split(reference, 3))
    with pytest.warns(DriftWarning, match=r"iter\(chunks\)"):
        as_images = RFFSpectralDrift(np.split(reference, 12), n_features=8)
    with pytest.raises(InputError, match=r"iter\(chunks\)"):
        as_images.test(batch)


@pytest.mark.parametrize("name", [[("shop", "items")], ("shop", "items")])
def test_options_take_the_names_of_a_multiindex(name):
    reference, batch = (pd.concat({"shop": t}, axis=1) for t in (REFERENCE, BATCH.assign(items=40)))
    result = RFFSpectralDrift(reference, categorical=name, n_features=8).test(batch)
    assert result.columns[0].new_categories == ("40",)


def test_a_column_of_vectors_is_unpacked():
    reference, batch = normal(0, (700, 4), (100, 4))
    batch[:, 2] += 1
    detector = RFFSpectralDrift(pd.DataFrame({"vector": list(reference)}))
    assert detector.test(pl.DataFrame({"vector": batch})).drifted_columns == ("vector[2]",)


@pytest.mark.parametrize("rows", [BATCH[:0], BATCH[:1], [], np.empty((0, 4))])
def test_too_few_rows(detector, rows):
    with pytest.raises(TooFewRowsError, match="minimum is 2"):
        detector.test(rows)
    with pytest.raises(TooFewRowsError, match="minimum is 10"):
        RFFSpectralDrift(rows)


def test_an_unreachable_level_raises_the_permutation_count():
    with pytest.warns(DriftWarning, match="n_permutations=100"):
        detector = RFFSpectralDrift(REFERENCE, p_val=0.001, n_permutations=100, n_features=8)
    assert 0 < detector.test(BATCH.assign(items=50)).p_value <= 0.001
    assert RFFSpectralDrift(REFERENCE[:50], p_val=0.001).n_permutations >= 999


def test_a_seed_gives_one_result_in_any_process_and_leaves_global_state_alone():
    script = """
import json, random, sys, numpy as np
from rff_spectral_drift import RFFSpectralDrift
np.random.rand(int(sys.argv[1]))
before = str(np.random.get_state()), random.getstate()
rng = np.random.default_rng(0)
rows = [{"a": a, "b": str(round(b))} for a, b in rng.normal(size=(300, 2))]
print(json.dumps(RFFSpectralDrift(rows[:200], seed=3).test(rows[200:]).to_dict()))
assert before == (str(np.random.get_state()), random.getstate())
"""
    first, second = (subprocess.check_output([sys.executable, "-c", script, n]) for n in "17")
    assert json.loads(first) == json.loads(second)


@pytest.mark.parametrize("rows", [100, 700])
def test_the_callers_data_is_neither_altered_nor_relied_on(rows):
    reference, batch = normal(0, (rows, 3), (50, 3))
    reference[0, 0] = batch[0, 1] = np.nan
    reference.flags.writeable = batch.flags.writeable = False
    detector = RFFSpectralDrift(reference)
    expected = detector.test(batch)
    reference.flags.writeable = True
    reference[:] = 0
    assert detector.test(batch) == expected


@pytest.mark.parametrize("rows", [100, 700])
def test_preprocess_fn_runs_once_on_the_reference_and_once_per_batch(rows):
    calls = []
    reference, batch = normal(0, (rows, 3), (50, 3))
    detector = RFFSpectralDrift(reference, preprocess_fn=lambda x: calls.append(len(x)) or x[:, :2])
    detector.test(batch + 1)
    detector.predict(batch[:20])
    assert calls == [rows, 50, 20]


VALUES = [
    st.floats(),
    st.floats(width=32) | st.none(),
    st.integers(),
    st.sampled_from([0, 1e-320, 1.7e308, -1.7e308]),
    st.booleans() | st.none(),
    st.text(max_size=3) | st.none(),
    st.sampled_from(["a", 1, None, 2.5, b"\xff", "\ud800", Decimal("1.5"), (1, 2), {"k": 1}]),
    st.datetimes() | st.none(),
    st.timedeltas(dt.timedelta(0), dt.timedelta(999)) | st.none(),
    st.lists(st.floats(), max_size=2),
    st.none(),
]
PALETTES = st.sampled_from(VALUES).flatmap(lambda values: st.lists(values, min_size=1, max_size=8))


@settings(derandomize=True, max_examples=150, deadline=None)
@given(
    st.lists(st.tuples(PALETTES, st.none() | PALETTES), max_size=4),
    st.sampled_from([3, 10, 40, 650]),
    st.sampled_from([1, 2, 30, 300]),
    st.sampled_from([dict, pd.DataFrame]),
)
def test_any_frame_gives_a_finite_result_or_a_drift_error(palettes, n, m, container):
    rng = np.random.default_rng(0)

    def frame(choices, rows):
        columns = {
            f"c{i}": [c[j] for j in rng.integers(len(c), size=rows)] for i, c in enumerate(choices)
        }
        try:
            return container(columns)
        except (ValueError, OverflowError):
            return columns

    reference, batch = frame([a for a, _ in palettes], n), frame([b or a for a, b in palettes], m)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DriftWarning)
        try:
            result = RFFSpectralDrift(reference, n_features=4, n_permutations=19).test(batch)
        except InputError:
            return
    assert 0 < result.p_value <= 1
    assert 0 <= result.effect_size <= 1
    # There is no threshold if only the missing values of a left-out column drifted.
    assert np.isfinite([result.statistic, result.threshold or 0]).all()
    assert result.threshold is not None or set(result.drifted_columns) & {
        column.name for column in result.ignored_columns
    }
    json.dumps(result.to_dict(), allow_nan=False)
