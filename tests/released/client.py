"""What the tests of the released interface share. It leans on no other test's helpers."""

import io
import json
import os
import sqlite3
from contextlib import closing, redirect_stderr, redirect_stdout
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
import yaml

from rff_spectral_drift.cli import main

FILES = Path(__file__).with_name("files")
MONDAY = 1_704_067_200  # 2024-01-01
#: A level at which clean rows pass whatever the relabellings, short of one chance in a thousand.
STRICT = {"kernels": ["linear", "columns"], "p_val": 0.001, "n_permutations": 1999}
RESULT = """is_drift p_value statistic threshold effect_size drifted_columns columns relations
    family finding unusual_rows ignored_columns notes level n_reference n_batch summary"""
EVENT = "version id kind monitor window time text is_drift result segments"


def table(seed, rows, shift=0.0):
    rng = np.random.RandomState(seed)  # its stream is frozen
    x, y = rng.normal(size=(2, rows)).round(4)
    return pd.DataFrame({"x": x + shift, "y": y, "store": rng.choice(["a", "b"], rows)})


def array(seed, *shape, shift=0.0):
    return np.random.RandomState(seed).normal(shift, size=shape)


def timed(frame, start=0, step=1):
    return frame.assign(at=MONDAY + start + step * np.arange(len(frame)))


def csv(name, frame, **options):
    frame.to_csv(name, index=False, **options)
    return name


def lacking(found, names):
    return set(names.split()) - set(found)


def holds(found, **expected):
    """Assert these keys or attributes, and allow any others."""
    get = found.__getitem__ if isinstance(found, dict) else lambda name: getattr(found, name)
    assert {name: get(name) for name in expected} == expected


def spec(*others, **keys):
    """Write drift.yaml: the monitor `shop` with these keys, and one more for each of `others`."""
    base = {"name": "shop", "reference": "train.csv", "detector": STRICT, "window": {"rows": 100}}
    monitors = [{**base, **own} for own in (keys, *others)]
    Path("drift.yaml").write_text(yaml.safe_dump({"version": 1, "monitors": monitors}))
    return "drift.yaml"


def rff_drift(line):
    out, err = (io.TextIOWrapper(io.BytesIO(), "utf-8", write_through=True) for _ in range(2))
    with redirect_stdout(out), redirect_stderr(err), pytest.raises(SystemExit) as stop:
        main(line.split())
    out, err = (stream.buffer.getvalue().decode() for stream in (out, err))
    return SimpleNamespace(status=stop.value.code, out=out, err=err)


def json_lines(text):
    return [json.loads(line) for line in text.splitlines()]


def query(sql, path="drift.db"):
    with closing(sqlite3.connect(path)) as history, history:
        return history.execute(sql).fetchall()


def environment(*folders, **variables):
    """For a subprocess that imports the same package as this one, on one thread."""
    path = [*folders, Path(__file__).parents[2], *filter(None, [os.getenv("PYTHONPATH")])]
    own = {"PYTHONPATH": os.pathsep.join(map(str, path)), "OMP_NUM_THREADS": "1", **variables}
    return {name: value for name, value in os.environ.items() if name != "RFF_DRIFT_TOKEN"} | own
