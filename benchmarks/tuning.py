"""Choose the kernel families' weights in stats/defaults.py, by one seeded search.

    python benchmarks/tuning.py [--trials N] [--cache FILE.npz]

Every trial runs once, and leaves each family's odds under each labelling. The weights then only
pool those anew, so gradient ascent on the power is cheap. Trials are numbered from 1,000, and the
docs report those from 0.
"""

import argparse
from multiprocessing import Pool
from pathlib import Path

import numpy as np
import pandas as pd
from fine_detail import FINE_DETAIL
from large_tables import LARGE_TABLES
from population import POPULATION
from power import family_odds, sample
from scenarios import SCENARIOS

from rff_spectral_drift.stats.defaults import TUNING, regime

FAMILIES = list(TUNING.weights)
# Each suite's part of the objective, and its trials as a multiple of --trials.
SUITES = [
    (POPULATION, 0.45, 1),
    (SCENARIOS, 0.3, 1),
    (FINE_DETAIL, 0.17, 1),
    (LARGE_TABLES, 0.08, 0.2),
]
# Someone who would have run one plain test must not lose much by the mixture. So a scenario in
# which the mixture trails such a test by more than this counts for more in the next round.
PLAIN_TESTS, TOLERATED = ["gaussian", "ranks"], 0.09
SOFTNESS = 0.25  # of the step from no alarm to alarm, in log odds
SHRINKAGE = np.array([[1e-4], [3e-4], [6e-4]])  # of log weights, and of the factors on them


def one_trial(suite: int, name: str, trial: int) -> tuple[np.ndarray, tuple[float, ...]]:
    odds, shape = family_odds(*sample(SUITES[suite][0][name], name, trial, True), trial)
    table = [np.broadcast_to(odds.get(f, 0), TUNING.n_permutations + 1) for f in FAMILIES]
    return np.minimum(table, 1e20).astype(np.float32), (1, *regime(*shape))


def collect(trials: int) -> dict[str, np.ndarray]:
    work, shares = [], []
    for number, (suite, share, multiple) in enumerate(SUITES):
        own = [(number, name, 1000 + t) for name in suite for t in range(int(trials * multiple))]
        work, shares = work + own, shares + [share / len(own)] * len(own)
    with Pool() as pool:
        odds, regimes = map(np.array, zip(*pool.starmap(one_trial, work, 8), strict=True))
    names = np.array([name for _, name, _ in work])
    return {"odds": odds, "regimes": regimes, "names": names, "shares": np.array(shares)}


def alarms(odds: np.ndarray) -> np.ndarray:
    return (odds >= odds[:, :1]).mean(axis=1) <= 0.05


def pooled(odds: np.ndarray, weights: np.ndarray) -> np.ndarray:
    return (weights[:, None].astype(np.float32) @ odds)[:, 0]


def ascend(
    logs: np.ndarray, odds: np.ndarray, regimes: np.ndarray, shares: np.ndarray, steps: int = 40
) -> np.ndarray:
    """Adam's steps on a smooth power: the observed odds against those near the 95% quantile."""
    mean, square = np.zeros_like(logs), np.zeros_like(logs)
    for step in range(steps):
        weights = np.exp(regimes @ logs)
        if step % 8 == 0:
            near = 1 + np.argsort(-pooled(odds, weights)[:, 1:])[:, None, 15:35]
            sides = odds[:, :, 0], np.take_along_axis(odds, near, 2).mean(axis=2)
        seen, critical = ((weights * side).sum(axis=1, keepdims=True) + 1e-6 for side in sides)
        slopes = (
            shares[:, None] / np.cosh(np.log(seen / critical).clip(-9, 9) / (2 * SOFTNESS)) ** 2
        )
        gradient = regimes.T @ (slopes * weights * (sides[0] / seen - sides[1] / critical))
        gradient = gradient / shares.sum() - SHRINKAGE * logs
        mean, square = 0.8 * mean + 0.2 * gradient, 0.95 * square + 0.05 * gradient**2
        scale = np.sqrt(square / (1 - 0.95 ** (step + 1))) + 1e-5
        logs = logs + 0.12 * (1 - step / steps) * mean / scale
    return logs


def search(odds: np.ndarray, regimes: np.ndarray, names: np.ndarray, shares: np.ndarray) -> None:
    def power(table: np.ndarray) -> pd.Series:
        return pd.Series(alarms(table)).groupby(names, sort=False).mean()

    alone = pd.DataFrame({family: power(odds[:, i]) for i, family in enumerate(FAMILIES)})
    plain = alone[PLAIN_TESTS].max(axis=1)
    logs, importance = np.zeros((3, len(FAMILIES))), shares.copy()
    for _ in range(4):
        logs = ascend(logs, odds, regimes, importance)
        ours = power(pooled(odds, np.exp(regimes @ logs)))
        behind = (plain - ours - TOLERATED).clip(0, 0.1)
        importance *= np.exp(6 * behind[names].to_numpy())
    print(alone.assign(all=ours).round(2).to_string(), end="\n\n")
    weights = np.exp(regimes @ logs)
    without = [shares @ alarms(pooled(odds, weights * np.not_equal(FAMILIES, f))) for f in FAMILIES]
    print(f"Power: {shares @ alarms(pooled(odds, weights)):.3f}. Without each family:")
    print(pd.Series(without, FAMILIES).round(3).to_string(), end="\n\n")
    for title, row in zip(["weights", "narrow_weights", "large_weights"], logs, strict=True):
        print(title, "=", dict(zip(FAMILIES, np.exp(row).round(2).tolist(), strict=True)))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=200)
    parser.add_argument("--cache", type=Path, help="keeps the trials, for another search")
    args = parser.parse_args()
    is_cached = args.cache and args.cache.exists()
    found = dict(np.load(args.cache)) if is_cached else collect(args.trials)
    if args.cache and not is_cached:
        np.savez(args.cache, **found)
    search(**found)
