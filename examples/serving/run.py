"""Serve a digit classifier, send it clean and then faded images, and read its drift metrics.

    python examples/serving/run.py

It needs the `serve` and `demo` extras, and FastAPI. The server listens on 127.0.0.1.
"""

import json
import shutil
import socket
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from http.client import HTTPConnection
from pathlib import Path

import pandas as pd
from prometheus_client.parser import text_string_to_metric_families
from sklearn.datasets import load_digits

HERE = Path(__file__).resolve().parent


def ask(port: int, path: str, document: object = None) -> str:
    connection = HTTPConnection("127.0.0.1", port, timeout=60)
    method, body = ("GET", None) if document is None else ("POST", json.dumps(document))
    connection.request(method, path, body, {"Content-Type": "application/json"})
    with connection.getresponse() as response:
        if response.status != 200:
            sys.exit(f"{path} answered {response.status}.")
        return response.read().decode()


def metrics_after(port: int, windows: int) -> dict[str, float]:
    for _ in range(600):
        with suppress(ConnectionError):
            families = text_string_to_metric_families(ask(port, "/metrics"))
            values = {sample.name: sample.value for f in families for sample in f.samples}
            if values["rff_drift_windows_total"] == windows:
                return values
        time.sleep(0.2)
    sys.exit("The server did not get that far.")


def send(port: int, title: str, images: pd.DataFrame, window: int) -> bool:
    for image in images.to_numpy().tolist():
        ask(port, "/predict", {"instances": [image]})
    values = metrics_after(port, window)
    print(f"\nAfter {len(images)} {title} images:")
    for name in ("detected", "p_value", "effect_size", "drifted_columns"):
        print(f"  rff_drift_{name} {values[f'rff_drift_{name}']:.3g}")
    return bool(values["rff_drift_detected"])


def main(folder: Path) -> None:
    digits = load_digits(as_frame=True).frame.sample(frac=1, random_state=0)
    pixels = digits.drop(columns="target") / 16
    pixels[:1200].to_parquet(folder / "train.parquet", index=False)
    digits[["target"]][:1200].to_parquet(folder / "labels.parquet", index=False)
    shutil.copy(HERE / "drift.yaml", folder)

    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    command = [sys.executable, "-m", "uvicorn", "app:app", "--app-dir", str(HERE)]
    command += ["--host", "127.0.0.1", "--port", str(port), "--log-level", "warning"]
    with subprocess.Popen(command, cwd=folder) as server:
        try:
            metrics_after(port, 0)
            clean = send(port, "clean", pixels[1200:1400], 1)
            faded = send(port, "faded", 0.8 * pixels[1400:1600], 2)
        finally:
            server.terminate()
    if clean or not faded:
        sys.exit("Expected drift in the faded images only.")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        main(Path(name))
