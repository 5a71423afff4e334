"""How often each detector finds each scenario's drift, at level 0.05.

python benchmarks/power.py [--peers PYTHON] [--null] [--trials N] [SCENARIO ...]
python benchmarks/power.py --ablation
"""

import argparse
import io
import subprocess
import zlib
from collections.abc import Callable
from functools import partial
from multiprocessing import Pool
from typing import Any

import contenders
import numpy as np
import pandas as pd
from scenarios import SCENARIOS
from threadpoolctl import threadpool_limits

Verdicts = Callable[[Any, Any, int], dict[str, bool]]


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


def default(reference: Any, batch: Any, trial: int) -> dict[str, bool]:
    return {"ours": contenders.ours(reference, seed=trial)(batch)}


def peers(reference: Any, batch: Any, trial: int) -> dict[str, bool]:
    import torch

    torch.manual_seed(trial)
    torch.set_num_threads(1)
    x, y = for_peers(reference, batch)
    return {"MMDDrift": contenders.mmd_drift(x)(y), "KSDrift": contenders.ks_drift(x)(y)}


def ablation(reference: Any, batch: Any, trial: int) -> dict[str, bool]:
    """Each default family left out, and each alone. One fit serves all: they only pool anew."""
    from rff_spectral_drift import RFFSpectralDrift
    from rff_spectral_drift.data.sliced import Sliced
    from rff_spectral_drift.stats.comparison import pool
    from rff_spectral_drift.stats.engine import FittedReference, fit_reference, score_batch
    from rff_spectral_drift.stats.pvalues import decide

    detector, verdicts = RFFSpectralDrift(reference, seed=trial), {}
    fitted, settings = detector._fitted, detector._settings
    rows = detector.batch_reader.read(batch).rows
    if not isinstance(fitted, FittedReference):
        fitted = fit_reference(Sliced(fitted), settings, pool_with=rows)

    def decide_each(comparison: Any) -> Any:
        choices = {"all": set(settings.kernels)}
        for name in settings.kernels:
            choices |= {f"without {name}": choices["all"] - {name}, f"only {name}": {name}}
        for label, names in choices.items():
            maps = [tests for tests in comparison.maps if tests.samples.map.kernel in names]
            p_value = decide(pool(maps, settings.tuning).statistics, 0.05).p_value if maps else 1
            verdicts[label] = p_value <= 0.05
        return decide(comparison.statistics, 0.05)

    score_batch(fitted, rows, settings, decide_each)
    return verdicts


def one_trial(verdicts: Verdicts, drifted: bool, name: str, trial: int) -> dict[str, Any]:
    rng = np.random.default_rng([zlib.crc32(name.encode()), trial])
    with threadpool_limits(1):
        return {"scenario": name, **verdicts(*SCENARIOS[name](rng, drifted), trial)}


def rates(verdicts: Verdicts, names: list[str], trials: int, drifted: bool) -> pd.DataFrame:
    work = [(name, trial) for name in names for trial in range(trials)]
    with Pool() as pool:
        rows = pool.starmap(partial(one_trial, verdicts, drifted), work, chunksize=5)
    return pd.DataFrame(rows).groupby("scenario", sort=False).mean()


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
    parser.add_argument("--trials", type=int, default=60)
    parser.add_argument("--null", action="store_true", help="no drift: measure false alarms")
    parser.add_argument("--ablation", action="store_true")
    parser.add_argument("--peers", help="the Python of an environment with alibi-detect")
    parser.add_argument("--as-peers", action="store_true", help=argparse.SUPPRESS)
    args = parser.parse_args()
    run = partial(
        rates, names=args.names or list(SCENARIOS), trials=args.trials, drifted=not args.null
    )
    if args.as_peers:
        print(run(peers).to_csv())
    elif args.ablation:
        table = run(ablation)
        print(table["all"].round(2).to_string())
        print(f"All families: {table['all'].mean():.3f}")
        print(ablation_summary(table).round(3).to_string())
    else:
        table = run(default)
        if args.peers:
            flags = ["--as-peers", f"--trials={args.trials}", *["--null"] * args.null, *args.names]
            output = subprocess.check_output([args.peers, __file__, *flags], text=True)
            table = table.join(pd.read_csv(io.StringIO(output), index_col="scenario"))
        table.loc["mean"] = table.mean()
        print(table.round(3).to_string())
