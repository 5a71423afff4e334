"""How often each detector finds each scenario's drift, at level 0.05.

    python benchmarks/power.py [--suite NAME] [--null | --ablation | --peers] [SCENARIO ...]

The peers of the general suite need the Python of `make peers`.
"""

import argparse
import zlib
from collections import defaultdict
from collections.abc import Callable
from functools import partial
from multiprocessing import Pool
from typing import Any
from unittest.mock import patch

import contenders
import numpy as np
import pandas as pd
from fine_detail import FINE_DETAIL
from large_tables import CULPRITS, LARGE_TABLES
from scenarios import SCENARIOS, Pair, Scenario
from threadpoolctl import threadpool_limits

Verdicts = Callable[[Any, Any, int, str], dict[str, float]]


def for_peers(reference: Any, batch: Any) -> tuple[np.ndarray, np.ndarray]:
    """What a careful user would do: one-hot categories, fill and flag gaps, standardise.

    Pixels and embeddings stay as they are.
    """
    if isinstance(reference, pd.DataFrame):
        both = pd.get_dummies(pd.concat([reference, batch]), dtype=float)
        flags = both.isna().loc[:, both.isna().any()]
        values = np.hstack([both.fillna(both[: len(reference)].median()), flags], dtype=float)
        reference, batch = np.split(values, [len(reference)])
    if reference.shape[1] < 64:
        mean, spread = reference.mean(axis=0), reference.std(axis=0) + 1e-12
        reference, batch = (reference - mean) / spread, (batch - mean) / spread
    return reference.astype(np.float32), batch.astype(np.float32)


def sample(draw: Scenario, name: str, trial: int, drifted: bool) -> Pair:
    return draw(np.random.default_rng([zlib.crc32(name.encode()), trial]), drifted)


def family_odds(reference: Any, batch: Any, seed: int) -> tuple[dict[str, Any], tuple[int, int]]:
    """Each family's odds under each labelling, before its weight; and the rows and columns."""
    from rff_spectral_drift import RFFSpectralDrift
    from rff_spectral_drift.stats import engine

    with threadpool_limits(1), patch.object(engine, "explain", wraps=engine.explain) as explain:
        RFFSpectralDrift(reference, seed=seed).test(batch)
    comparison, features = explain.call_args.args[1], explain.call_args.args[3].features
    maps = defaultdict(list)
    for tests in comparison.maps:
        maps[tests.samples.map.kernel].append(tests.pooled * tests.priors.any())
    odds = {name: np.mean(each, axis=0) for name, each in maps.items()}
    return odds, (features.scaler.n_rows, len(features.encoder.names))


def default(reference: Any, batch: Any, trial: int, name: str) -> dict[str, float]:
    """For large tables, also whether the first rule or column of a catch has the right columns."""
    from rff_spectral_drift import RFFSpectralDrift

    result = RFFSpectralDrift(reference, seed=trial).test(batch)
    if name not in CULPRITS or not result.is_drift:
        return {"ours": result.is_drift}
    named = set(result.drifted_columns[:1])
    for rule in result.rules[:1]:
        named = {rule.column, *(condition.column for condition in rule.conditions)} - {None}
    return {"ours": True, "named": CULPRITS[name][0] in named <= set(CULPRITS[name])}


def alibi(reference: Any, batch: Any, trial: int, name: str) -> dict[str, float]:
    import torch

    torch.manual_seed(trial)
    torch.set_num_threads(1)
    x, y = for_peers(reference, batch)
    return {"MMDDrift": contenders.mmd_drift(x)(y), "KSDrift": contenders.ks_drift(x)(y)}


def fused_mmd(reference: Any, batch: Any, trial: int, name: str) -> dict[str, float]:
    return {"MMD-FUSE": contenders.fused_mmd(reference)(batch)}


def boosted(reference: Any, batch: Any, trial: int, name: str) -> dict[str, float]:
    both = pd.concat([reference, batch])
    for column in both.select_dtypes(exclude="number"):
        both[column] = pd.factorize(both[column], sort=True)[0]
    x, y = np.split(both.to_numpy(float), [len(reference)])
    return {"boosted": contenders.boosted(x)(y)}


def ablation(reference: Any, batch: Any, trial: int, name: str) -> dict[str, float]:
    """Each default family left out, and each alone. One test serves all: they only pool anew."""
    from rff_spectral_drift.stats.defaults import TUNING

    odds, shape = family_odds(reference, batch, trial)
    odds = {f: each * TUNING.weights[f] * TUNING.emphasis(f, *shape) for f, each in odds.items()}
    choices = {"all": set(odds)}
    for family in TUNING.weights:
        choices |= {f"without {family}": set(odds) - {family}, f"only {family}": {family} & {*odds}}
    pooled = {label: sum((odds[f] for f in own), np.zeros(1)) for label, own in choices.items()}
    return {label: np.mean(each >= each[0]) <= 0.05 for label, each in pooled.items()}


# Each suite with its peers.
SUITES = {
    "general": (SCENARIOS, alibi),
    "fine": (FINE_DETAIL, fused_mmd),
    "large": (LARGE_TABLES, boosted),
}
ALL = SCENARIOS | FINE_DETAIL | LARGE_TABLES


def one_trial(verdicts: Verdicts, drifted: bool, name: str, trial: int) -> dict[str, Any]:
    with threadpool_limits(1):
        return {"scenario": name, **verdicts(*sample(ALL[name], name, trial, drifted), trial, name)}


def rates(verdicts: Verdicts, names: list[str], trials: range, drifted: bool) -> pd.DataFrame:
    work = [(name, trial) for name in names for trial in trials]
    with Pool() as pool:
        rows = pool.starmap(partial(one_trial, verdicts, drifted), work, chunksize=5)
    return (
        pd.DataFrame(rows).set_index("scenario").astype(float).groupby(level=0, sort=False).mean()
    )


def ablation_summary(table: pd.DataFrame) -> pd.DataFrame:
    rows = {}
    for name in (label.split()[1] for label in table if label.startswith("only")):
        loss = table["all"] - table[f"without {name}"]
        rows[name] = {
            "alone": table[f"only {name}"].mean(),
            "without": table[f"without {name}"].mean(),
            "largest loss": loss.max(),
            "in": loss.idxmax(),
        }
    return pd.DataFrame.from_dict(rows, orient="index")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help="scenarios to run (default: all)")
    parser.add_argument("--suite", choices=SUITES, default="general")
    parser.add_argument("--trials", type=int, default=100)
    parser.add_argument("--first", type=int, default=0, help="the number of the first trial")
    parser.add_argument("--null", action="store_true", help="no drift: measure false alarms")
    parser.add_argument("--ablation", action="store_true")
    parser.add_argument("--peers", action="store_true", help="run the suite's peers instead")
    args = parser.parse_args()
    suite, peers = SUITES[args.suite]
    chosen = ablation if args.ablation else peers if args.peers else default
    trials = range(args.first, args.first + args.trials)
    table = rates(chosen, args.names or list(suite), trials, not args.null)
    if args.ablation:
        print(ablation_summary(table).round(3).to_string(), end="\n\n")
        table = table[["all"]].copy()
    table.loc["mean"] = table.mean()
    print(table.round(3).to_string())
