"""Real processes: killed at random moments, forked while busy, and sharing one history."""

import multiprocessing
import signal
import subprocess
import sys
import time
from itertools import cycle

import numpy as np
import pandas as pd
import pytest
from threadpoolctl import threadpool_limits

from rff_spectral_drift import Monitor, RFFSpectralDrift, load
from tests.monitoring.workspace import CHEAP, MONDAY, Workspace, counts, rff_drift, table

KILLS = 50

pytestmark = pytest.mark.filterwarnings("ignore:.*use of fork.*:DeprecationWarning")


@pytest.fixture(autouse=True)
def _one_thread():
    with threadpool_limits(1):
        yield


def forked(function, *arguments):
    """A fork of this warm process, which skips the second that the imports take."""
    process = multiprocessing.get_context("fork").Process(target=function, args=arguments)
    process.start()
    return process


def was_killed(process, delay):
    process.join(delay)
    process.kill()
    process.join()
    assert process.exitcode in (0, -signal.SIGKILL)
    return process.exitcode != 0


def test_a_killed_save_leaves_the_old_or_the_new_detector(tmp_path):
    path, batch = tmp_path / "detector.rffd", table(9, 50, shift=1)
    detectors = [RFFSpectralDrift(table(seed, 20_000), **CHEAP) for seed in (0, 1)]
    expected = {detector.test(batch).statistic for detector in detectors}
    assert len(expected) == 2
    detectors[0].save(path)

    def save_for_ever():
        for detector in cycle(detectors):
            detector.save(path)

    found = set()
    for delay in np.random.default_rng(0).uniform(0.01, 0.15, KILLS):
        assert was_killed(forked(save_for_ever), delay)
        found.add(load(path).test(batch).statistic)
    assert found == expected


def replay_in(folder):
    """Two files through two monitors: one by rows, and an online one by the hours of a column."""
    folder.mkdir()
    space = Workspace(folder)
    log = pd.concat([table(seed, 130, shift=seed % 5 // 3) for seed in range(1, 11)])
    log["at"] = MONDAY + pd.to_timedelta(np.arange(len(log)), unit="min")
    files = [space.save("a.parquet", log[:650]), space.save("b.parquet", log[:649:-1])]
    sinks = [{"type": "jsonl", "path": "events.jsonl"}]
    online = {"type": "rff_spectral_online", "ert": 30, "window_size": 10, "kernels": ["linear"]}
    window = {"time_column": "at", "period": "2h"}
    other = {"name": "online", "detector": online, "window": window, "sinks": sinks}
    spec = space.spec(other, alert={"after": 2, "of": 3}, sinks=sinks)

    def run():
        assert rff_drift("run", spec, *files) in (0, 1)

    return space, run


def recorded(space):
    assert space.query("PRAGMA integrity_check") == [("ok",)]
    events = [(e["monitor"], e["window"], e["kind"], e["text"]) for e in space.events()]
    return (
        space.results(),
        space.query("SELECT name, accepted, tested, rejected, head, tail, alerts FROM monitors"),
        space.query("SELECT monitor, kind, text FROM alerts ORDER BY monitor, rowid"),
        space.query("SELECT * FROM outbox"),
        sorted(events, key=lambda event: event[0]),
    )


def test_killed_runs_record_exactly_what_an_unbroken_run_does(tmp_path):
    unbroken, run = replay_in(tmp_path / "unbroken")
    run()
    expected = recorded(unbroken)
    assert len(expected[0]) == 13 + 10
    assert {kind for _, kind, _ in expected[2]} == {"alert", "recovery"}
    start = time.monotonic()
    assert not was_killed(forked(replay_in(tmp_path / "timed")[1]), 120)
    duration = time.monotonic() - start

    rng, kills, midway, rounds = np.random.default_rng(0), 0, 0, 0
    while kills < KILLS:
        rounds += 1
        space, run = replay_in(tmp_path / str(rounds))
        while was_killed(forked(run), rng.uniform(0, duration / 2) if kills < KILLS else 120):
            kills += 1
            if (space.folder / "events.jsonl").exists():
                # Read from the sink's file: opening the history here would tidy up after the kill.
                midway += 0 < len(space.events()) < len(expected[4])
        assert recorded(space) == expected
    print(f"{kills} kills in {rounds} replays, {midway} of them between the first and last event")
    assert midway >= KILLS // 5


def feed(monitor, seed, rows):
    for number, record in enumerate(table(seed, rows, shift=1).to_dict("records")):
        assert monitor.observe(record)
        if number % 70 == 0:
            monitor.flush()
    monitor.close()


def assert_each_row_once(space, rows):
    with Monitor.from_yaml(space.path) as monitor:
        assert counts(monitor) == (rows - rows % 100, rows % 100, 0, 0)
    windows = list(range(1, rows // 100 + 1))
    assert space.query("SELECT number, n_rows FROM results") == [(n, 100) for n in windows]
    assert [event["window"] for event in space.events()] == windows
    assert len({result["statistic"] for result in space.results()}) == len(windows)


SINKS = [{"type": "jsonl", "path": "events.jsonl", "events": ["result"]}]


def test_workers_forked_from_a_busy_monitor_share_its_history(tmp_path):
    space, workers = Workspace(tmp_path), []
    with space.monitor(sinks=SINKS) as monitor:
        for seed in range(1, 5):
            monitor.observe(table(10 + seed, 450, shift=1))
            time.sleep(0.11)
            monitor.observe(table(20 + seed, 7))
            workers.append(forked(feed, monitor, seed, 333))
        assert [was_killed(worker, 60) for worker in workers] == [False] * 4
    assert_each_row_once(space, 4 * (450 + 7 + 333))


def test_processes_that_start_together_create_one_history(tmp_path):
    space = Workspace(tmp_path)
    spec, barrier = space.spec(sinks=SINKS), multiprocessing.get_context("fork").Barrier(4)

    def serve(seed):
        barrier.wait()
        feed(Monitor.from_yaml(spec), seed, 333)

    workers = [forked(serve, seed) for seed in range(1, 5)]
    assert [was_killed(worker, 60) for worker in workers] == [False] * 4
    assert_each_row_once(space, 4 * 333)


def test_a_program_that_never_closes_its_monitor_loses_nothing(tmp_path):
    space = Workspace(tmp_path)
    program = (
        "import sys, pandas, rff_spectral_drift as drift\n"
        "drift.Monitor.from_yaml(sys.argv[1]).observe(pandas.read_csv(sys.argv[2]))"
    )
    arguments = space.spec(sinks=SINKS), space.save("new.csv", table(1, 130))
    subprocess.run([sys.executable, "-c", program, *arguments], check=True, timeout=60)
    assert space.events()[0]["window"] == 1
    assert_each_row_once(space, 130)
