"""From statistics under relabelling to p-values. Row 0 is always the observed labelling."""

import math
from typing import NamedTuple

import numpy as np

from rff_spectral_drift.stats.arrays import Array
from rff_spectral_drift.stats.defaults import TUNING
from rff_spectral_drift.stats.evidence import gamma_evidence, log_odds, odds, require_finite

# Evidence this close counts as tied, against rejection. It is above float32 rounding.
TIE = 1e-3


class Decision(NamedTuple):
    """A calibrated test: p_value <= level exactly when statistic > threshold."""

    statistic: float
    p_value: float
    threshold: float
    null_distribution: Array


def p_values(observed: Array, permuted: Array, tolerance: Array | float = TIE) -> Array:
    """(1 + #{permuted >= observed}) / (B + 1), counted along the first axis."""
    return np.asarray((1 + (permuted + tolerance >= observed).sum(axis=0)) / (len(permuted) + 1))


def decide(statistics: Array, level: float, tolerance: float = TIE) -> Decision:
    """The permutation test on one number per labelling."""
    require_finite(statistics)
    observed, permuted = statistics[0], statistics[1:]
    reachable = int((np.arange(1, len(statistics)) / len(statistics) <= level).sum())
    threshold = np.sort(permuted)[-reachable] + tolerance if reachable else math.inf
    p_value = p_values(observed, permuted, tolerance)
    return Decision(float(observed), float(p_value), float(threshold), permuted)


def joint_test(table: Array, level: float, temperature: float = TUNING.temperature) -> Decision:
    """One permutation test of a whole grid, (labellings, component tests)."""
    if table.shape[1] == 1:
        return decide(table[:, 0], level, float(_tolerances(table)[0]))
    pooled = odds(gamma_evidence(table), temperature).mean(axis=1)
    return decide(log_odds(pooled, temperature), level)


def union_test(table: Array, level: float) -> Decision:
    """The paper's rule: reject if any of k component tests does at level / k. Reports the best."""
    require_finite(table)
    count, tolerances = table.shape[1], _tolerances(table)
    best = int(p_values(table[0], table[1:], tolerances).argmin())
    test = decide(table[:, best], level / count, float(tolerances[best]))
    p_value = min(1.0, test.p_value * count)
    return Decision(test.statistic, p_value, test.threshold, test.null_distribution)


def step_down(evidence: Array) -> Array:
    """Westfall and Young's max-statistic p-values for (labellings, hypotheses).

    They control the chance of rejecting any true hypothesis.
    """
    order = np.argsort(evidence[0], kind="stable")
    ascending = evidence[:, order]
    raw = p_values(ascending[0], np.maximum.accumulate(ascending[1:], axis=1))
    adjusted = np.empty(len(order))
    adjusted[order] = np.maximum.accumulate(raw[::-1])[::-1]
    return adjusted


def fewest_permutations(level: float) -> int:
    """The smallest B whose best p-value, 1 / (B + 1), reaches `level`."""
    count = max(1, math.floor(1 / level) - 1)
    return count if 1 / (count + 1) <= level else count + 1


def _tolerances(table: Array) -> Array:
    return np.asarray(1e-7 * np.ptp(table, axis=0))
