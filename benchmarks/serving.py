"""What monitoring costs a model server, and whether it holds under load.

python benchmarks/serving.py observe
python benchmarks/serving.py latency [--model forest]
python benchmarks/serving.py load [--requests 100000]

It needs the `serve` extra, FastAPI and psutil. Every server listens on 127.0.0.1.
"""

import argparse
import json
import socket
import subprocess
import sys
import tempfile
import threading
import time
from collections import Counter
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import closing, contextmanager
from http.client import HTTPConnection
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path
from typing import Any

import numpy as np
import psutil
import pyarrow as pa
import pyarrow.parquet as pq

from rff_spectral_drift import Monitor
from rff_spectral_drift.serving import DriftMiddleware
from rff_spectral_drift.serving._listening import listen

NAMES, WINDOW, CLIENTS = [f"x{place}" for place in range(10)], 500, 8
MALFORMED = [b'{"instances": [[1, 2', b'{"instances": [[1, 2]]}', b"\xff\xfe", b"[" * 300]


def rows(seed: int, count: int, shift: float = 0.0) -> np.ndarray:
    return np.random.default_rng(seed).normal(shift, size=(count, len(NAMES)))


def bodies(table: np.ndarray) -> list[bytes]:
    return [json.dumps({"instances": [row]}).encode() for row in table.tolist()]


def write_spec(folder: Path, **keys: Any) -> Path:
    pq.write_table(pa.table(list(rows(0, 5000).T), NAMES), folder / "train.parquet")
    monitor = {"name": "model", "reference": "train.parquet", "window": {"rows": WINDOW}, **keys}
    (folder / "drift.yaml").write_text(json.dumps({"version": 1, "monitors": [monitor]}))
    return folder / "drift.yaml"


def run_server(descriptor: int, kind: str, spec: Path | None) -> None:
    import uvicorn
    from fastapi import FastAPI, HTTPException
    from pydantic import BaseModel
    from sklearn.ensemble import RandomForestClassifier
    from sklearn.linear_model import LogisticRegression
    from sklearn.pipeline import make_pipeline
    from sklearn.preprocessing import StandardScaler

    last = RandomForestClassifier(random_state=0) if kind == "forest" else LogisticRegression()
    train = rows(0, 5000)
    model = make_pipeline(StandardScaler(), last).fit(train, train[:, :3].sum(axis=1) > 0)
    app = FastAPI()

    class Request(BaseModel):
        instances: list[list[float]]

    @app.post("/predict")
    def predict(request: Request) -> dict[str, list[float]]:
        if any(len(row) != len(NAMES) for row in request.instances):
            raise HTTPException(422, "Wrong width.")
        return {"predictions": model.predict_proba(request.instances)[:, 1].tolist()}

    if spec is not None:
        monitor = Monitor.from_yaml(spec)
        app.add_middleware(DriftMiddleware, monitor=monitor)
        app.get("/status")(lambda: monitor.status()["model"])
    config = uvicorn.Config(app, log_level="warning", timeout_keep_alive=600)
    uvicorn.Server(config).run([socket.socket(fileno=descriptor)])


@contextmanager
def server(listener: socket.socket, spec: Path | None, model: str = "linear") -> Iterator[int]:
    """The process's ID. The listener outlives it, so that clients queue during a restart."""
    command = [sys.executable, __file__, "server", "--descriptor", str(listener.fileno())]
    command += ["--model", model, *(["--spec", str(spec)] if spec else [])]
    with subprocess.Popen(command, pass_fds=[listener.fileno()]) as process:
        try:
            yield process.pid
        finally:
            process.terminate()


class Client(HTTPConnection):
    def __init__(self, listener: socket.socket) -> None:
        super().__init__(*listener.getsockname(), timeout=120)
        self.reconnections = 0

    def ask(self, body: bytes | None, path: str = "/predict") -> tuple[int, bytes]:
        """Like a connection pool, this tries again if the server has closed a kept connection."""
        was_kept = self.sock is not None
        try:
            self.request(
                "POST" if body else "GET", path, body, {"Content-Type": "application/json"}
            )
            response = self.getresponse()
        except ConnectionError:
            if not was_kept:
                raise
            self.close()
            self.reconnections += 1
            return self.ask(body, path)
        return response.status, response.read()

    def status(self) -> dict[str, Any]:
        return json.loads(self.ask(None, "/status")[1])

    def settled(self) -> dict[str, Any]:
        """The status, once every full window is tested."""
        deadline = time.monotonic() + 60
        while (status := self.status())["pending"] >= WINDOW and time.monotonic() < deadline:
            time.sleep(0.05)
        return status


def quantiles(seconds: list[float]) -> str:
    median, p99, mean = *np.quantile(seconds, [0.5, 0.99]), np.mean(seconds)
    return f"median {1e6 * median:,.1f} us, p99 {1e6 * p99:,.1f} us, mean {1e6 * mean:,.1f} us"


def observe(folder: Path) -> bool:
    """One row at a time at a server's pace, so that windows are tested meanwhile."""
    table, medians = rows(1, 10_000), []
    forms = {
        "array": list(table),
        "list": table.tolist(),
        "dict": [dict(zip(NAMES, row, strict=True)) for row in table.tolist()],
    }
    with Monitor.from_yaml(write_spec(folder)) as monitor:
        for form, each in forms.items():
            seconds = []
            for row in each:
                start = time.perf_counter()
                monitor.observe(row)
                seconds.append(time.perf_counter() - start)
                time.sleep(0.0005)
            print(f"{form}: {quantiles(seconds)}")
            medians.append(np.median(seconds))
    status = monitor.status()["model"]
    print(f"{status.tested:,} rows tested, {status.shed} shed")
    return max(medians) <= 20e-6 and status.tested == len(forms) * len(table)


def latency(folder: Path, model: str) -> bool:
    """Two servers take turns. A turn spans two windows, so that it bears its share of tests."""
    turns = 16 if model == "linear" else 3
    seconds: dict[str, list[float]] = {"plain": [], "monitored": []}
    with (
        listen("127.0.0.1", 0) as plain,
        listen("127.0.0.1", 0) as monitored,
        server(plain, None, model),
        server(monitored, write_spec(folder), model),
    ):
        clients = {"plain": Client(plain), "monitored": Client(monitored)}
        for turn in range(turns + 1):
            answers = []
            for name, client in clients.items():
                # The first turn warms up. Its half window moves later tests inside their turns.
                for body in bodies(rows(turn + 1, 2 * WINDOW if turn else WINDOW // 2)):
                    start = time.perf_counter()
                    answers.append(client.ask(body))
                    seconds[name] += [time.perf_counter() - start] * bool(turn)
            half = len(answers) // 2
            if answers[:half] != answers[half:] or {status for status, _ in answers} != {200}:
                sys.exit("The two servers gave different answers, or errors.")
            status = clients["monitored"].settled()
    for name, each in seconds.items():
        print(f"{name}: {quantiles(each)}")
    added = np.median(seconds["monitored"]) / np.median(seconds["plain"]) - 1
    print(f"Added at the median: {added:.1%}, with {status['windows']} windows tested")
    return bool(added <= 0.1)


@contextmanager
def failing_webhook() -> Iterator[str]:
    class Handler(BaseHTTPRequestHandler):
        def do_POST(self) -> None:
            self.rfile.read(int(self.headers["Content-Length"]))
            self.send_error(500)

        def log_message(self, *_: Any) -> None:
            pass

    with HTTPServer(("127.0.0.1", 0), Handler) as webhook:
        threading.Thread(target=webhook.serve_forever, daemon=True).start()
        try:
            yield f"http://127.0.0.1:{webhook.server_port}"
        finally:
            webhook.shutdown()


def send_share(listener: socket.socket, seed: int, count: int, tally: Counter[str]) -> None:
    with closing(Client(listener)) as client:
        for number, body in enumerate(bodies(rows(seed, count))):
            if number % 25 == 24:
                status, _ = client.ask(MALFORMED[number // 25 % len(MALFORMED)])
                tally["malformed" if status in (400, 422) else "failed"] += 1
            else:
                status, answer = client.ask(body)
                tally["good" if status == 200 and b"predictions" in answer else "failed"] += 1
        tally["reconnections"] = client.reconnections


def load(folder: Path, requests: int) -> dict[str, bool]:
    """Each check, and whether it held. The clients' own tally is the truth."""
    tallies = [Counter(good=0, malformed=0, failed=0, reconnections=0) for _ in range(CLIENTS)]
    memory: list[list[float]] = [[], []]
    with (
        failing_webhook() as url,
        listen("127.0.0.1", 0) as listener,
        ThreadPoolExecutor(CLIENTS) as pool,
    ):
        spec = write_spec(folder, sinks=[{"type": "webhook", "url": url, "events": ["result"]}])
        jobs = [
            pool.submit(send_share, listener, seed, requests // CLIENTS, tally)
            for seed, tally in enumerate(tallies, 1)
        ]
        for samples, goal in zip(memory, (requests // 2, requests + 1), strict=True):
            with server(listener, spec) as process, closing(Client(listener)) as watcher:
                watcher.status()
                while sum(t.total() for t in tallies) < goal and wait(jobs, 0.05).not_done:
                    samples.append(psutil.Process(process).memory_info().rss / 2**20)
                if goal > requests:
                    wait(jobs)
                    watcher.settled()
        for job in jobs:
            job.result()
        with Monitor.from_yaml(spec) as monitor:
            monitor.flush()
            status = monitor.status()["model"]

    sent = sum(tallies, Counter[str]())
    print(dict(sent), f"failed: {sent['failed']}")
    parts = {name: getattr(status, name) for name in ("tested", "pending", "rejected", "shed")}
    print(f"accepted {status.accepted:,}:", parts, "undelivered:", status.undelivered)
    quarters = [[np.median(part) for part in np.array_split(each, 4)] for each in memory]
    print("Resident MiB in each quarter of each server's life:", np.round(quarters, 1).tolist())
    return {
        "no request failed": sent["good"] + sent["malformed"] == requests,
        "every row is accounted for": status.accepted == sum(parts.values()) == requests,
        "only malformed rows were rejected": status.rejected == sent["malformed"],
        "good rows filled whole windows": status.tested == status.windows * WINDOW
        and status.tested + status.pending + status.shed == sent["good"],
        "the sink's events were kept": status.undelivered["webhook"] == status.windows > 0,
        "memory is flat": all(last - second < 5 for _, second, _, last in quarters),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("what", choices=["observe", "latency", "load", "server"])
    parser.add_argument("--model", choices=["linear", "forest"], default="linear")
    parser.add_argument("--requests", type=int, default=100_000, help="a multiple of 8")
    parser.add_argument("--descriptor", type=int, help=argparse.SUPPRESS)
    parser.add_argument("--spec", type=Path, help=argparse.SUPPRESS)
    given = parser.parse_args()
    if given.what == "server":
        return run_server(given.descriptor, given.model, given.spec)
    with tempfile.TemporaryDirectory() as name:
        if given.what == "observe":
            checks = {"at most 20 us at the median": observe(Path(name))}
        elif given.what == "latency":
            checks = {"at most 10% at the median": latency(Path(name), given.model)}
        else:
            checks = load(Path(name), given.requests)
    for check, held in checks.items():
        print("ok  " if held else "FAIL", check)
    sys.exit(not all(checks.values()))


if __name__ == "__main__":
    main()
