"""The five experiments of Mukherjee and Sriperumbudur, at some of the paper's points.

    python benchmarks/paper.py --out docs/images      (--quick runs a small part)

The grid is calibrated jointly, since the paper's union rule does not hold its level with the
paper's numbers of permutations.
"""

import argparse
import time
import zlib
from dataclasses import dataclass, replace
from multiprocessing import Pool
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from scenarios import mnist
from threadpoolctl import threadpool_limits

from rff_spectral_drift import RFFSpectralDrift, two_sample_test

H = 10 ** (-2 + 0.5 * np.arange(9))
LAMBDAS = 10 ** (-6 + 0.75 * np.arange(10))
# The second sample lacks the first few of these digits.
REMOVED = (8, 6)


@dataclass(frozen=True)
class Experiment:
    title: str
    axis: str
    effects: tuple[float, ...]  # the first is no change
    rows: int
    held_out: int
    permutations: tuple[int, int]  # random features, exact
    features: tuple[int, ...]
    paper_times: str
    kernel: str = "gaussian"
    dimensions: tuple[int, ...] = (1, 20, 100)

    def draw(self, rng: np.random.Generator, effect: float, d: int) -> tuple[Any, Any]:
        if self.title.startswith("MNIST"):
            images, labels = mnist()
            kept = np.flatnonzero(~np.isin(labels, REMOVED[: int(effect)]))
            rows = np.append(rng.choice(len(labels), self.rows), rng.choice(kept, self.rows))
            x, y = images[rows].reshape(2, -1, 7, 4, 7, 4).mean(axis=(3, 5)).reshape(2, -1, 49)
            return x, y
        noise = rng.standard_cauchy if self.title.startswith("Cauchy") else rng.standard_normal
        x, y = noise((2, self.rows, d))
        return x, y * 10 ** (effect / 2) if "scale" in self.title else y + effect


SHIFTS, SCALES = (0, 0.05, 0.1, 0.3), (0, 0.05, 0.1, 0.2)
FEW, MORE, DIGITS = (1, 3, 5, 7, 9), (1, 3, 9, 20), (0, 1, 2)
MNIST = Experiment(
    "MNIST, Gaussian kernel",
    "digits removed",
    DIGITS,
    500,
    50,
    (550, 350),
    MORE,
    "0.05 to 0.15",
    dimensions=(49,),
)
EXPERIMENTS = [
    Experiment("Gaussian mean shift", "shift", SHIFTS, 200, 20, (600, 250), FEW, "0.33 to 0.44"),
    Experiment(
        "Gaussian scale shift", "log10 variance", SCALES, 200, 20, (550, 250), FEW, "0.30 to 0.40"
    ),
    Experiment(
        "Cauchy median shift",
        "shift",
        (0, 0.1, 0.3),
        500,
        50,
        (800, 450),
        MORE,
        "0.05 to 0.06",
        dimensions=(1, 20),
    ),
    MNIST,
    replace(MNIST, title="MNIST, Laplace kernel", kernel="laplace", paper_times="0.07 to 0.15"),
]


def one_trial(experiment: Experiment, d: int, effect: float, trial: int) -> list[dict[str, Any]]:
    rng = np.random.default_rng([zlib.crc32(f"{experiment.title} {effect}".encode()), d, trial])
    x, y = experiment.draw(rng, effect, d)
    seed = int(rng.integers(2**31))

    def p_value(method: str | int) -> float:
        if method == "default":
            return RFFSpectralDrift(x, seed=seed).test(y).p_value
        return two_sample_test(
            x,
            y,
            kernels=experiment.kernel,
            bandwidths=np.sqrt(H) if experiment.kernel == "gaussian" else H,
            lambdas=LAMBDAS,
            n_held_out=experiment.held_out,
            n_permutations=experiment.permutations[method == "exact"],
            seed=seed,
            **({"method": "exact"} if method == "exact" else {"n_features": method}),
        ).pvalue

    rows, setting = [], {"experiment": experiment.title, "d": d, "effect": effect}
    with threadpool_limits(1):
        for method in ("exact", *experiment.features, "default"):
            start = time.process_time()
            rejects = p_value(method) <= 0.05
            seconds = time.process_time() - start
            rows.append({**setting, "method": str(method), "rejects": rejects, "seconds": seconds})
    return rows


def plot(experiment: Experiment, results: pd.DataFrame, folder: Path) -> None:
    panels = results.groupby("d")
    figure = Figure(figsize=(2.2 + 2.1 * len(panels), 2.9), layout="constrained")
    shades = np.linspace(0.25, 1, len(experiment.features))
    styles = {
        str(n): {"color": "tab:blue", "alpha": a, "label": f"l = {n}"}
        for n, a in zip(experiment.features, shades, strict=True)
    }
    styles["exact"] = {"color": "black", "label": "exact", "marker": "."}
    styles["default"] = {"color": "tab:orange", "label": "our default", "marker": "."}
    axes = figure.subplots(1, len(panels), sharey=True, squeeze=False)[0]
    for panel, (d, rows) in zip(axes, panels, strict=True):
        power = rows.pivot_table("rejects", "effect", "method")
        for method, style in styles.items():
            panel.plot(power[method], **style)
        panel.axhline(0.05, color="grey", linestyle=":")
        panel.set(title=f"d = {d}", xlabel=experiment.axis, ylim=(0, 1.03))
    axes[0].set_ylabel("power")
    figure.suptitle(experiment.title)
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside right center", frameon=False)
    name = experiment.title.lower().replace(",", "").replace(" ", "-")
    figure.savefig(folder / f"paper-{name}.png", dpi=80)


def summary(experiment: Experiment, results: pd.DataFrame) -> str:
    methods = ["exact", "9", "default"]
    power = results[results.effect > 0].groupby("method").rejects.mean()
    alarms = results[results.effect == 0].groupby("method").rejects.mean()
    seconds = results.groupby("method").seconds.median()
    shares = seconds[list(map(str, experiment.features))] / seconds["exact"]
    cells = [
        experiment.title,
        " / ".join(f"{power[method]:.2f}" for method in methods),
        " / ".join(f"{alarms[method]:.3f}" for method in methods),
        f"{seconds['exact'] * 1e3:.0f} ms",
        f"{shares.min():.2f} to {shares.max():.2f}",
        experiment.paper_times,
    ]
    return f"| {' | '.join(cells)} |"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, required=True)
    parser.add_argument("--trials", type=int, default=100, help="for each point")
    parser.add_argument("--quick", action="store_true")
    args = parser.parse_args()
    args.out.mkdir(parents=True, exist_ok=True)
    print(
        "| Experiment | Power: exact / l = 9 / default | False alarms | Exact | RFF time | Paper |"
    )
    for experiment in EXPERIMENTS:
        effects, dimensions = experiment.effects, experiment.dimensions
        trials = args.trials
        if args.quick:
            effects, dimensions, trials = (effects[0], effects[-1]), dimensions[:2], 2
        work = [(experiment, d, e, t) for d in dimensions for e in effects for t in range(trials)]
        with Pool() as pool:
            results = pd.DataFrame([row for rows in pool.starmap(one_trial, work) for row in rows])
        plot(experiment, results, args.out)
        print(summary(experiment, results), flush=True)
