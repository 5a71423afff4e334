"""Small tables, cheap detectors and a monitor, for the tests of how data is read."""

import json

import numpy as np
import pandas as pd

from rff_spectral_drift import Monitor, RFFSpectralDrift

CHEAP = {"kernels": ["linear", "columns"], "p_val": 0.01, "n_permutations": 199}


def table(seed, rows, **columns):
    """Each further column is a function of the generator, called once a row."""
    rng = np.random.default_rng(seed)
    more = {name: [make(rng) for _ in range(rows)] for name, make in columns.items()}
    return pd.DataFrame({"x": rng.normal(size=rows), **more})


def fitted(reference, **options):
    return RFFSpectralDrift(reference, **CHEAP, **options)


def monitor_of(folder, reference, rows, **settings):
    """`reference` is a table, or the name of a file in the folder."""
    if not isinstance(reference, str):
        reference.to_parquet(folder / "reference.parquet")
        reference, settings = "reference.parquet", {"detector": CHEAP, **settings}
    monitor = {"name": "m", "reference": reference, "window": {"rows": rows}, **settings}
    (folder / "drift.yaml").write_text(json.dumps({"version": 1, "monitors": [monitor]}))
    return Monitor.from_yaml(folder / "drift.yaml")


def observed(monitor, rows):
    """The result, as a dict, of the window that these rows fill one at a time."""
    before = monitor.status()["m"].windows
    for row in rows:
        monitor.observe(row)
    monitor.flush()
    status = monitor.status()["m"]
    assert (status.windows - before, status.rejected) == (1, 0), status
    return status.latest
