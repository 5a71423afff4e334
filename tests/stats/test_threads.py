import subprocess
import sys
import threading
import time

import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from rff_spectral_drift import RFFSpectralDrift
from rff_spectral_drift.stats.sums.threads import for_each
from tests.support import assert_same_result, normal


@pytest.mark.parametrize("limit", [1, 2])
def test_each_item_runs_once_on_as_many_threads_as_allowed(limit):
    calls = []

    def note(item):
        time.sleep(0.002)
        calls.append((item, threading.get_ident()))

    with threadpool_limits(limit):
        for_each(note, range(100))
        assert {i["num_threads"] for i in threadpool_info() if i["user_api"] == "blas"} == {limit}
    assert sorted(item for item, _ in calls) == list(range(100))
    assert len({thread for _, thread in calls}) == limit


def test_an_error_reaches_the_caller():
    with threadpool_limits(2), pytest.raises(ZeroDivisionError):
        for_each(lambda item: 1 / (item - 50), range(100))


def test_threads_do_not_change_a_result():
    reference, batch = normal(0, (12_000, 3), (12_000, 3))
    expected = RFFSpectralDrift(reference, n_features=8).test(batch)
    with threadpool_limits(2):
        assert_same_result(RFFSpectralDrift(reference, n_features=8).test(batch), expected)


def test_work_is_done_while_the_interpreter_exits():
    script = """
import atexit, numpy, threadpoolctl
from rff_spectral_drift.stats.sums.threads import for_each
threadpoolctl.threadpool_limits(2)
done = []
atexit.register(lambda: (for_each(done.append, range(50)), print(len(done))))
"""
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "50"
