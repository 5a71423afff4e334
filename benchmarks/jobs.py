"""Five jobs, timed in turns on this code, on the first release and on the peers. See speed.py."""

import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from functools import cache
from pathlib import Path
from typing import Any

import contenders
import numpy as np

RELEASE = "f6eeebc"
# Reference rows, batch rows, columns, whether the fit is timed, repeats in a turn, and the peers.
JOBS = {
    "A batch of 1,000 against a prepared 10,000": (10_000, 1000, 32, False, 15, "ctt boosted"),
    "Fit and one test, 16,384 against 1,024": (16_384, 1024, 32, True, 3, "ctt boosted"),
    "200 against a reference of 300": (300, 200, 32, False, 5, "ctt boosted"),
    "262,144 a side, with the fit": (262_144, 262_144, 32, True, 1, "ctt boosted"),
    "One online row": (2000, 1, 10, False, 1000, "mmd_drift"),
}
# ctt needs sizes in a simple ratio, so it gets these in place of the nearest above.
CTT_ROWS = {10_000: 8192, 1000: 1024, 300: 256, 200: 256}


def draw(seed: int, rows: int, width: int, shift: float = 0.0) -> np.ndarray:
    values = np.random.default_rng(seed).standard_normal((rows, width), np.float32)
    values[:, 0] += shift
    return values


def timed(action: Callable[[], Any]) -> tuple[float, Any]:
    start = time.perf_counter()
    value = action()
    return time.perf_counter() - start, value


def online(name: str, reference: np.ndarray) -> Any:
    if name == "ours":
        from rff_spectral_drift import RFFSpectralDriftOnline

        return RFFSpectralDriftOnline(reference, ert=200, window_size=25)
    from alibi_detect.cd import MMDDriftOnline

    return MMDDriftOnline(reference, 200, 25, backend="pytorch", n_bootstraps=300, verbose=False)


@cache
def action_for(name: str, job: int) -> Callable[[], Any]:
    n, m, width, with_fit, *_ = list(JOBS.values())[job]
    n, m = (CTT_ROWS.get(rows, rows) if name == "ctt" else rows for rows in (n, m))
    reference, batch, build = draw(0, n, width), draw(1, m, width), getattr(contenders, name)
    if m == 1:
        detector = online(name, reference)
        return lambda: detector.predict(batch[0])
    if with_fit:
        return lambda: build(reference)(batch)
    test = build(reference)
    test(batch)
    return lambda: test(batch)


def serve() -> None:
    """Answer each line "name job repeats" with the median time."""
    cores = sorted(os.sched_getaffinity(0))
    for name, job, repeats in map(str.split, sys.stdin):
        action = action_for(name, int(job))
        # Single rows use one thread, and their time swings if it moves between cores.
        os.sched_setaffinity(0, cores[:1] if list(JOBS.values())[int(job)][1] == 1 else cores)
        print(statistics.median(timed(action)[0] for _ in range(int(repeats))), flush=True)


def release_environment(folder: str) -> dict[str, str]:
    """One in which Python imports the first release, unpacked from git into the folder."""
    root = Path(__file__).parents[1]
    archive = subprocess.check_output(["git", "archive", RELEASE, "rff_spectral_drift"], cwd=root)
    subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
    return {**os.environ, "PYTHONPATH": folder}


def compare(peers: str | None) -> Iterator[str]:
    def start(python: str, env: dict[str, str] | None = None) -> subprocess.Popen[str]:
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
        return subprocess.Popen([python, __file__], env=env, text=True, bufsize=1, **pipes)

    with tempfile.TemporaryDirectory() as folder:
        workers = {"ours": start(sys.executable)}
        workers[RELEASE] = start(sys.executable, release_environment(folder))
        peer = peers and start(peers)
        for job, (title, (*_, repeats, names)) in enumerate(JOBS.items()):
            own = workers | dict.fromkeys(names.split() if peer else [], peer)
            times: dict[str, list[float]] = {name: [] for name in own}
            for turn in range(11 if repeats > 1 else 3):
                for name, worker in own.items():
                    if worker is peer and turn >= 2:
                        continue  # they take long
                    time.sleep(0.2)  # for the last worker's threads to stop spinning
                    print(name.replace(RELEASE, "ours"), job, repeats, file=worker.stdin)
                    times[name].append(float(worker.stdout.readline()))
            medians = {name: statistics.median(each) for name, each in times.items()}
            cells = (
                f"{n} {1e3 * t:.4g} ms ({t / medians['ours']:.1f})" for n, t in medians.items()
            )
            yield f"{title}: {', '.join(cells)}"
        for worker in filter(None, [*workers.values(), peer]):
            worker.communicate()


if __name__ == "__main__":
    serve()
