import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy import sparse
from sklearn.compose import make_column_transformer
from sklearn.exceptions import NotFittedError
from sklearn.linear_model import Ridge
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder
from sklearn.utils.estimator_checks import check_estimator

from rff_spectral_drift import InputError
from rff_spectral_drift.adapters.sklearn import DriftStep
from tests.support import normal, shop

CHEAP = {"kernels": ["linear"]}
REFERENCE, BATCH = normal(0, (700, 3), (40, 3))

WRONG_WIDTH = "It ends by requiring an error for rows of the wrong width; we count and log those."
WAIVED = {"check_transformer_general": WRONG_WIDTH}


@pytest.fixture
def step():
    return DriftStep(window=40, options=CHEAP).fit(REFERENCE)


def test_it_passes_scikit_learns_checks():
    results = check_estimator(DriftStep(options=CHEAP), expected_failed_checks=WAIVED, on_skip=None)
    waived = [str(r["exception"]) for r in results if r["check_name"] in WAIVED]
    assert waived
    assert all("when the number of features in transform is different" in text for text in waived)


def test_a_pipeline_predicts_the_same_and_reports_drift(caplog):
    train, moved, seen = shop(0, 700), shop(1, 200, shift=1.0), []

    def fitted(*first):
        columns = make_column_transformer((OneHotEncoder(), ["store"]), ("passthrough", ["amount"]))
        return make_pipeline(*first, columns, Ridge()).fit(train, np.arange(700))

    watched = fitted(DriftStep(on_result=seen.append))
    assert seen == []
    np.testing.assert_array_equal(watched.predict(moved), fitted().predict(moved))
    assert seen == watched[0].results_
    assert seen[0].drifted_columns[0] == "amount"
    assert "'amount'" in caplog.text


def test_single_rows_add_up_to_a_window_even_if_later_steps_overwrite_them(step):
    for row in BATCH.copy():
        assert step.results_ == []
        given = row[None]
        assert step.transform(given) is given
        given[:] = 0
    assert step.results_ == [step.detector_.test(BATCH)]


def test_single_rows_of_a_table_with_gaps_and_categories():
    step, batch = DriftStep(window=30, options=CHEAP).fit(shop(0, 700)), shop(1, 30)
    for row in range(30):
        step.transform(batch[row : row + 1])
    (found,) = step.results_
    assert found.statistic == pytest.approx(step.detector_.test(batch).statistic)


def test_a_large_batch_is_tested_alone_and_waiting_rows_go_on_waiting(step):
    for rows in (BATCH[:30], BATCH[:0], sparse.csr_matrix(REFERENCE[:90]), BATCH[:15]):
        step.transform(rows)
    assert ([result.n_batch for result in step.results_], step.n_failures_) == ([90, 45], 0)


@pytest.mark.parametrize("bad", [BATCH[:1, :2], BATCH[:, :2], [["a", "b", "c"]], None, "a.csv"])
def test_bad_rows_pass_through_and_spoil_no_window(step, caplog, bad):
    step.transform(BATCH[:20])
    assert step.transform(bad) is bad
    step.transform(BATCH[20:])
    assert (step.n_failures_, step.results_) == (1, [step.detector_.test(BATCH)])
    assert "InputError" in caplog.text


def test_an_iterator_is_left_unread(step):
    assert len(list(step.transform(iter([BATCH, BATCH])))) == 2
    assert step.n_failures_ == 1


def test_a_failing_callback_breaks_nothing_and_floods_no_log(step, caplog):
    step.set_params(on_result=lambda result: 1 / 0)
    for _ in range(10):
        assert step.transform(BATCH) is BATCH
    assert (step.n_failures_, len(step.results_)) == (10, 10)
    assert sum(record.levelname == "ERROR" for record in caplog.records) == 4


def test_threads_lose_no_rows(step):
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(step.transform, REFERENCE[:200, None]))
    assert [result.n_batch for result in step.results_] == [40] * 5


def test_a_pickled_step_goes_on_and_a_refitted_one_starts_afresh(step):
    step.transform(BATCH[:20])
    copy = pickle.loads(pickle.dumps(step))
    copy.transform(BATCH[20:])
    step.fit(REFERENCE).transform(BATCH[20:])
    assert (len(copy.results_), len(step.results_)) == (1, 0)


def test_pandas_output_keeps_the_table():
    table = shop(0, 100)
    step = DriftStep(options=CHEAP).set_output(transform="pandas")
    assert step.fit_transform(table).equals(table)
    assert step.transform(table).equals(table)


@pytest.mark.parametrize(
    ("bad", "word"),
    [
        ({"window": 1}, "window"),
        ({"on_result": 3}, "on_result"),
        ({"options": {"p_val": 0.1}}, "p_val"),
        ({"options": {"min_efect": 0.1}}, "min_effect"),
        ({"window": 5, "options": {"block_size": 10, **CHEAP}}, "block_size"),
    ],
)
def test_mistakes_are_raised_at_fit(bad, word):
    with pytest.raises(InputError, match=word):
        DriftStep(**bad).fit(REFERENCE)


def test_an_unfitted_step_says_so():
    with pytest.raises(NotFittedError):
        DriftStep().transform(BATCH)
