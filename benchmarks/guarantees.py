"""Naming the right column, and false alarms on sorted and on serially dependent rows.

python benchmarks/guarantees.py
"""

import warnings
from functools import partial
from multiprocessing import Pool

import numpy as np
from scipy.signal import lfilter
from threadpoolctl import threadpool_limits

from rff_spectral_drift import DriftWarning, RFFSpectralDrift


def named(seed: int) -> tuple[bool, bool]:
    rng = np.random.default_rng([1, seed])
    detector = RFFSpectralDrift(rng.normal(size=(1000, 50)), seed=seed)
    batch = rng.normal(size=(200, 50))
    blamed = bool(detector.test(batch).drifted_columns)
    batch[:, seed % 50] += 0.5
    return detector.test(batch).drifted_columns[:1] == (seed % 50,), blamed


def sorted_alarm(seed: int) -> bool:
    rng = np.random.default_rng([2, seed])
    x, y = (rows[np.argsort(rows[:, 0])] for rows in rng.normal(size=(2, 8000, 4)))
    return RFFSpectralDrift(x, seed=seed).test(y).is_drift


def series_alarm(block_size: int, seed: int) -> bool:
    noise = np.random.default_rng([3, seed]).normal(size=(5100, 4))
    rows = lfilter([1], [1, -0.9], noise, axis=0)[100:]
    return (
        RFFSpectralDrift(rows[:4000], seed=seed, block_size=block_size).test(rows[4000:]).is_drift
    )


def start_worker() -> None:
    threadpool_limits(1)
    warnings.simplefilter("ignore", DriftWarning)


if __name__ == "__main__":
    with Pool(initializer=start_worker) as pool:
        for label, trial, count in (
            ("One column of 50 is named first; with no drift any is named", named, 400),
            ("False alarms, sorted 8,000 against sorted 8,000", sorted_alarm, 200),
            ("False alarms, lag-one correlation 0.9", partial(series_alarm, 1), 20),
            ("The same with block_size=100", partial(series_alarm, 100), 200),
        ):
            print(f"{label} ({count} trials):", np.mean(pool.map(trial, range(count)), axis=0))
