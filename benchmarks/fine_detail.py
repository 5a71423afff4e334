"""Scenarios with one or two columns, small bumps in a density, and samples of equal size."""

from collections.abc import Callable

import numpy as np
from numpy.random import Generator
from scenarios import Pair, Suite

scenario = FINE_DETAIL = Suite()


def perturbed(rng: Generator, rows: int, width: int, change: Callable, height: float) -> Pair:
    """Uniform rows, and rows of density 1 + height * change(x), where |change| <= 1."""
    x = rng.random((4 * rows, width))
    kept = 2 * rng.random(len(x)) < 1 + height * change(x)
    return rng.random((rows, width)), x[kept][:rows]


def bumps(count: int) -> Callable:
    """Along each axis, `count` smooth bumps up, each followed by one down."""

    def change(x: np.ndarray) -> np.ndarray:
        half, within = np.divmod(2 * count * x, 1)
        bump = np.exp(1 - 1 / np.maximum(1 - (2 * within - 1) ** 2, 1e-9))
        return (bump * (1 - 2 * (half % 2))).prod(axis=1)

    return change


def far_clusters(rng: Generator, rows: int, spread: float) -> np.ndarray:
    centres = rng.choice([-15.0, 15.0], (rows, 2))
    is_last = (centres > 0).all(axis=1, keepdims=True)
    return centres + rng.normal(size=(rows, 2)) * np.where(is_last, spread, 1)


@scenario
def two_bumps_on_a_line(rng: Generator, drifted: bool) -> Pair:
    return perturbed(rng, 500, 1, bumps(2), 0.3 * drifted)


@scenario
def eight_bumps_on_a_line(rng: Generator, drifted: bool) -> Pair:
    return perturbed(rng, 1000, 1, bumps(8), 0.3 * drifted)


@scenario
def one_bump_on_a_square(rng: Generator, drifted: bool) -> Pair:
    return perturbed(rng, 500, 2, bumps(1), 0.45 * drifted)


@scenario
def two_bumps_on_a_square(rng: Generator, drifted: bool) -> Pair:
    return perturbed(rng, 1500, 2, bumps(2), 0.34 * drifted)


@scenario
def three_bumps_on_a_square(rng: Generator, drifted: bool) -> Pair:
    return perturbed(rng, 500, 2, bumps(3), 0.7 * drifted)


@scenario
def one_far_cluster_spreads(rng: Generator, drifted: bool) -> Pair:
    return far_clusters(rng, 500, 1), far_clusters(rng, 500, 1 + 0.35 * drifted)


@scenario
def one_far_cluster_tightens(rng: Generator, drifted: bool) -> Pair:
    return far_clusters(rng, 1000, 1), far_clusters(rng, 1000, 1 - 0.19 * drifted)


@scenario
def a_narrow_peak_appears(rng: Generator, drifted: bool) -> Pair:
    reference, batch = rng.normal(size=(2, 700, 1))
    moved = rng.random(700) < 0.045 * drifted
    batch[moved] = 0.6 + 0.05 * batch[moved]
    return reference, batch
