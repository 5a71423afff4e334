import threading

import pytest

from rff_spectral_drift.monitoring.sinks import Sink
from rff_spectral_drift.serving._bodies import RequestError
from rff_spectral_drift.serving._submitting import submit
from tests.monitoring.workspace import Workspace, counts, register, table


@pytest.mark.parametrize(
    ("document", "rows"),
    [
        ([1, 2, "a"], 1),
        ([[1, 2, "a"]] * 2, 2),
        ({"x": 1, "y": 2, "store": "a"}, 1),
        ({"x": [1, 2], "y": [3, 4], "store": ["a", "b"]}, 2),
    ],
)
def test_the_answer_counts_rows_as_the_monitor_does(tmp_path, document, rows):
    with Workspace(tmp_path).monitor() as monitor:
        assert submit(monitor, document, None) == rows
    with pytest.raises(RequestError, match="shed") as refusal:
        submit(monitor, document, None)
    assert refusal.value.status == 429
    assert counts(monitor) == (0, rows, 0, rows)


def test_a_flush_without_sinks_does_not_wait_for_them(tmp_path, monkeypatch):
    release, sent = threading.Event(), []

    class Stuck(Sink):
        def send(self, event):
            release.wait(30)
            sent.append(event)

    register(monkeypatch, "sink", "stuck", Stuck)
    with Workspace(tmp_path).monitor(sinks=[{"type": "stuck", "timeout": 60}]) as monitor:
        submit(monitor, table(1, 100).to_dict("records"), None)
        monitor.flush(sinks=False)
        assert (counts(monitor), sent) == ((100, 0, 0, 0), [])
        release.set()
    assert len(sent) == 1
