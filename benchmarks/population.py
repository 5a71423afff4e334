"""Generated scenarios: a random kind of data, of a random size, with a random fault.

A fault's size shrinks with the square root of the rows, so that it is neither plain nor hidden.
"""

from collections.abc import Callable

import numpy as np
import pandas as pd
from numpy.random import Generator
from scenarios import Pair, Scenario, Suite, digits, weather
from scipy.stats import rankdata

SIZES = [(150, 100), (400, 400), (1000, 100), (1000, 300), (1000, 1000), (3000, 400), (9000, 2000)]
POPULATION = Suite()
Data = tuple[np.ndarray, np.ndarray]  # the rows, and a class for each


def independent(rng: Generator, rows: int) -> Data:
    x = rng.normal(size=(rows, rng.choice([1, 2, 3, 5, 10, 20, 50])))
    return x, x.sum(axis=1) > 0


def correlated(rng: Generator, rows: int) -> Data:
    width, factors = rng.choice([2, 4, 8, 16, 32]), rng.normal(size=(rows, rng.integers(1, 5)))
    noise = rng.normal(size=(rows, width)) * rng.uniform(0.2, 1.5, width)
    return factors @ rng.normal(size=(factors.shape[1], width)) + noise, factors[:, 0] > 0.5


def skewed(rng: Generator, rows: int) -> Data:
    x, classes = correlated(rng, rows)
    x /= x.std(axis=0)
    shapes = np.exp(0.8 * x), np.sinh(x), np.floor(3 * np.exp(x / 2)), x
    return np.choose(rng.integers(4, size=x.shape[1]), shapes), classes


def clustered(rng: Generator, rows: int) -> Data:
    width, classes = rng.choice([1, 2, 2, 3, 6, 12]), rng.integers(rng.integers(3, 10), size=rows)
    centres = rng.normal(size=(10, width)) * rng.choice([2, 4, 12])
    return centres[classes] + rng.normal(size=(rows, width)), classes


def embedded(rng: Generator, rows: int) -> Data:
    width, classes = rng.choice([48, 192]), rng.integers(12, size=rows)
    x = rng.normal(size=(12, width))[classes] * 0.6 + rng.normal(size=(rows, width))
    x = x * np.arange(1, width + 1) ** -rng.uniform(0.1, 0.6)
    x = x @ np.linalg.qr(rng.normal(size=(width, width)))[0]
    return x / np.linalg.norm(x, axis=1, keepdims=True), classes


def real(rng: Generator, rows: int) -> Data:
    """Handwritten digits or hourly weather."""
    if rows < 1790 and rng.random() < 0.5:
        x, classes = digits()
        x = x[:, x.std(axis=0) > 1]
    else:
        table = weather().dropna()
        x, classes = table.drop(columns="origin").to_numpy(), pd.factorize(table.origin)[0]
    chosen = rng.choice(len(x), rows, replace=False)
    return x[chosen], classes[chosen]


KINDS = independent, correlated, skewed, clustered, embedded, real
# Given the batch, its classes and the standard error of a standardised mean, a fault changes the
# batch in place or says which rows stay.
Fault = Callable[[Generator, np.ndarray, np.ndarray, float], np.ndarray | None]


def fault(change: Fault) -> Scenario:
    def draw(rng: Generator, drifted: bool) -> Pair:
        n, m = SIZES[rng.integers(len(SIZES))]
        x, classes = KINDS[rng.integers(len(KINDS))](rng, n + 3 * m)  # some to spare
        x = x[:, rng.permutation(x.shape[1])]
        error = np.sqrt(1 / n + 1 / m) * rng.uniform(0.8, 1.25)
        kept = change(rng, x[n:], classes[n:], error) if drifted else None
        table = pd.DataFrame(x)
        if x.shape[1] < 20 and rng.random() < 0.25:
            table["kind"] = rng.choice(list("abcd"), len(x), p=[0.5, 0.3, 0.15, 0.05])
        return table[:n], (table[n:] if kept is None else table[n:][kept])[:m]

    draw.__name__ = change.__name__
    return POPULATION(draw)


def some(rng: Generator, x: np.ndarray, fraction: float | np.ndarray) -> np.ndarray:
    return rng.random(len(x)) < fraction


def spread(x: np.ndarray) -> np.ndarray:
    return np.minimum(x.std(axis=0), np.ptp(np.quantile(x, [0.1, 0.9], axis=0), axis=0) / 2)


def thin(rng: Generator, x: np.ndarray, odds: np.ndarray) -> np.ndarray:
    """Keep each row with a chance in proportion to its odds."""
    return some(rng, x, odds / odds.max())


@fault
def all_columns_shift(rng, x, classes, error):
    x += 2.0 * error * x.shape[1] ** -0.3 * spread(x) * rng.normal(size=x.shape[1])


@fault
def shift_along_the_data(rng, x, classes, error):
    direction = rng.normal(size=len(x)) @ (x - x.mean(axis=0)) / np.sqrt(len(x))
    x += 2.2 * error * x.shape[1] ** -0.2 * direction


@fault
def a_quiet_direction_shifts(rng, x, classes, error):
    variances, axes = np.linalg.eigh(np.atleast_2d(np.cov(x.T)))
    axis = x.shape[1] // 2 - (x.shape[1] > 1)
    x += 2.6 * error * x.shape[1] ** 0.15 * np.sqrt(abs(variances[axis])) * axes[:, axis]


@fault
def common_offset(rng, x, classes, error):
    x += 2.6 * error * x.shape[1] ** -0.5 * spread(x)


@fault
def one_column_shifts(rng, x, classes, error):
    x[:, 0] += 3.0 * error * spread(x)[0]


@fault
def all_columns_spread(rng, x, classes, error):
    x += rng.choice([-2.2, 2.2]) * error * x.shape[1] ** -0.4 * (x - x.mean(axis=0))


@fault
def one_column_gains(rng, x, classes, error):
    x[:, 0] += 2.6 * error * (x[:, 0] - x[:, 0].mean())


@fault
def a_class_grows(rng, x, classes, error):
    is_in = classes == classes[0]
    return thin(rng, x, np.exp(3.6 * error * is_in / max(is_in.std(), 0.1)))


@fault
def classes_rebalance(rng, x, classes, error):
    tilt = rng.normal(size=12)[classes.astype(int)]
    return thin(rng, x, np.exp(3.8 * error * tilt / max(tilt.std(), 1e-9)))


@fault
def a_cluster_appears(rng, x, classes, error):
    new, centre = some(rng, x, 0.7 * error), x.mean(axis=0)
    offset = rng.normal(size=x.shape[1]) * spread(x) * min(1, 3 / np.sqrt(x.shape[1]))
    x[new] = centre + offset + 0.3 * (x[new] - centre)


@fault
def a_class_spreads(rng, x, classes, error):
    own = classes == classes[0]
    gain = 3.0 * error * x.shape[1] ** -0.3 / np.sqrt(own.mean())
    x[own] += gain * (x[own] - x[own].mean(axis=0))


@fault
def a_ripple(rng, x, classes, error):
    ranks = rankdata(x[:, :2], axis=0) / len(x)
    wave = np.sin(np.pi * rng.integers(2, 9) * ranks).prod(axis=1)
    return thin(rng, x, np.exp(6.0 * error * wave / max(wave.std(), 0.1)))


@fault
def a_join_slips(rng, x, classes, error):
    hit = some(rng, x, 2.5 * error)
    x[hit, 0] = rng.permutation(x[hit, 0])


@fault
def noise_is_added(rng, x, classes, error):
    x += np.sqrt(1.5 * error * x.shape[1] ** -0.5) * spread(x) * rng.normal(size=x.shape)


@fault
def wild_values(rng, x, classes, error):
    x[some(rng, x, 18 / len(x)), 0] += 6 * spread(x)[0]


@fault
def a_spike(rng, x, classes, error):
    x[some(rng, x, 1.0 * error), 0] = x[0, 0]


@fault
def a_cap(rng, x, classes, error):
    x[:, 0] = np.minimum(x[:, 0], np.quantile(x[:, 0], 1 - 0.8 * error))


@fault
def values_go_missing(rng, x, classes, error):
    x[some(rng, x, 12 / len(x)), 0] = np.nan


@fault
def a_subgroup_shifts(rng, x, classes, error):
    own = (rankdata(x[:, -2:], axis=0) > rng.uniform(0.6, 0.85) * len(x)).all(axis=1)
    x[own, 0] += 5.0 * error * spread(x)[0] / np.sqrt(max(own.mean(), 0.01))
