"""Specs. They are only loaded, so no monitor starts and no sink is called."""

import json
import os

import yaml

from fuzz import harness
from rff_spectral_drift.monitoring.spec import load_spec

TARGET = harness.folder("specs") / "spec.yaml"
SPEC = """
version: 1
monitors:
  - &shop
    name: shop
    reference: train.csv
    read: {separator: ";", decimal: ",", missing: [-1], date_format: "%d/%m/%Y"}
    columns: {exclude: ["id*"]}
    detector: {p_val: 0.01, kernels: [linear], categorical: [store]}
    window: {time_column: at, period: 1d}
    segments: {by: store}
    sinks:
      - {type: jsonl, path: "${FUZZ_FOLDER}/events.jsonl"}
      - {type: webhook, url: "http://127.0.0.1:9/", retries: 2}
  - {<<: *shop, name: other, window: {rows: 100}, sinks: [{type: log}]}
"""


def read(data):
    TARGET.write_bytes(data)
    load_spec(TARGET)


if __name__ == "__main__":
    # A spec can quote any variable, and an error could then print it.
    os.environ.clear()
    os.environ["FUZZ_FOLDER"] = str(TARGET.parent)
    TARGET.with_name("train.csv").touch()
    seeds = [SPEC.encode(), b"\n" + json.dumps(yaml.safe_load(SPEC)).encode()]
    read(seeds[0])  # A seed that is refused would leave most of the loader unreached.
    harness.run("specs", read, seeds, custom_mutator=harness.json_mutator)
