"""The null of whole groups: without drift, any of the groups could have been the batch's.

Both functions take a table whose last rows are the batch's groups, and treat all its rows alike.
"""

from rff_spectral_drift.stats.groups.measures import EXPLAINED, ROWS
from typing import Any, NamedTuple

import numpy as np

from rff_spectral_drift.data.frame import Array
from rff_spectral_drift.stats.arrays import summing_matrix
from rff_spectral_drift.stats.defaults import Tuning
from rff_spectral_drift.stats.evidence import gamma_evidence, log_odds, odds
from rff_spectral_drift.stats.groups.table import ProfileTable
from rff_spectral_drift.stats.randomness import relabellings, stream
from rff_spectral_drift.stats.settings import Settings

# A score below this is rounding, and all such scores tie.
_LEAST_SCORE = 1e-2


class Scores(NamedTuple):
    """Row 0 is the observed labelling."""

    statistics: Array  # (labellings,)
    evidence: Array  # (labellings, subjects): each column, its relations, row count, repeated rows
    measures: Array  # (measures,) how unusual each is in the batch, about a squared z-score


def rank_one_group(table: ProfileTable, tuning: Tuning) -> Scores:
    """Each group takes its turn as the batch, and is scored against all the others.

    Real days form clusters, such as weekends, and have outliers, such as storms. So a measure
    counts by its gap to the nearest other groups, more than by its distance from their median.
    """
    values, noise = table.scaled, _noise(table, tuning)
    # Small groups are noisy, and have less say in a measure's spread.
    weights = np.minimum(table.rows / np.median(table.rows), 1)[:, None]
    total = weights.sum()
    squares = weights * (values - (weights * values).sum(axis=0) / total) ** 2
    spread = squares.sum(axis=0)
    of_others = np.maximum(spread - squares * total / (total - weights), 0) / (total - weights)
    gaps = (_gaps(values) ** 2 + tuning.median_weight * values**2) / (of_others + noise)
    gaps[:, [kind is EXPLAINED for kind in table.kinds]] *= tuning.explained_weight

    evidence = np.log((_subjects(table) @ gaps.T).T + _LEAST_SCORE)
    distances = _leave_one_out_distances(values / np.sqrt(spread / total + noise), tuning)
    statistics = evidence.max(axis=1) + tuning.distance_weight * np.log(distances + _LEAST_SCORE)
    return Scores(np.roll(statistics, 1), np.roll(evidence, 1, axis=0), gaps[-1])


def relabel_groups(table: ProfileTable, k: int, settings: Settings) -> Scores:
    """For a batch of k groups: random sets of k are compared with the rest, by their means."""
    values, tuning = table.scaled, settings.tuning
    low, high = np.quantile(values, [0.1, 0.9], axis=0)
    values = np.arcsinh(values / np.sqrt(((high - low) / 2.5) ** 2 + _noise(table, tuning)))
    values -= values.mean(axis=0)
    values /= np.sqrt(values.var(axis=0) + 0.1)
    n, rng = len(values), stream(settings.seed, "relabellings")
    labels = relabellings(n - k, k, settings.n_permutations, rng) / np.sqrt(k * (n - k) / n)
    shifts = (labels @ values) ** 2

    # Three views: each subject's measures together, its strongest alone, and all of them whitened.
    subjects = _subjects(table)
    together = gamma_evidence(np.round((subjects @ shifts.T).T, 2))
    alone = (subjects @ odds(shifts / 2, tuning.temperature).T).T
    alone /= np.maximum(subjects @ np.ones(shifts.shape[1]), 1)
    each = (odds(together, tuning.temperature) + alone) / 2
    whitened = np.einsum("ij,ij->i", labels @ _hat_matrix(values, tuning), labels) * n
    overall = odds(gamma_evidence(np.round(whitened, 2)[:, None]), tuning.temperature)[:, 0]
    pooled = (1 - tuning.distance_weight) * each.mean(axis=1) + tuning.distance_weight * overall
    return Scores(
        log_odds(pooled, tuning.temperature), log_odds(each, tuning.temperature), shifts[0]
    )


def subject_members(table: ProfileTable) -> tuple[Array, Array]:
    """Pairs of a subject and one of its measures. A measure of two columns belongs to both."""
    first, second = table.columns.T
    width, places = first.max() + 1, np.arange(len(first))
    subjects = np.where(first < 0, 2 * width + (places > 0), first + width * table.is_relation)
    paired = second >= 0
    return np.append(subjects, width + second[paired]), np.append(places, places[paired])


def _subjects(table: ProfileTable) -> Any:
    """A sparse (subjects, measures) matrix that adds up each subject's measures."""
    subjects, places = subject_members(table)
    return summing_matrix(subjects, subjects.max() + 1) @ summing_matrix(places, len(table.kinds)).T


def _noise(table: ProfileTable, tuning: Tuning) -> Array:
    """The sampling variance that is added to each measure's spread, (groups, measures).

    The spread holds that of a typical group already, and a smaller group has more. The row count
    is exact, so it is given the least.
    """
    rows = table.rows[:, None]
    noise = tuning.noise_floor / rows + np.maximum(1 / rows - 1 / np.median(rows), 0)
    return np.where([kind is ROWS for kind in table.kinds], 0.1 * noise, noise)


def _gaps(values: Array) -> Array:
    """The mean distance of each value to the two nearest in its column."""
    order = np.argsort(values, axis=0)
    ordered = np.take_along_axis(values, order, axis=0)
    padded = np.pad(ordered, ((2, 2), (0, 0)), constant_values=np.inf)
    far_left, left, right, far_right = (
        np.abs(padded[start : start + len(values)] - ordered) for start in (0, 1, 3, 4)
    )
    both = np.minimum(left + right, np.minimum(left + far_left, right + far_right))
    gaps = np.empty_like(values)
    np.put_along_axis(gaps, order, np.where(np.isinf(both), np.minimum(left, right), both / 2), 0)
    return gaps


def _hat_matrix(values: Array, tuning: Tuning) -> Array:
    """X g(S) X' / n, for centred rows X with covariance S, and Tikhonov's g."""
    centred = values - values.mean(axis=0)
    gram = centred @ centred.T
    return np.asarray(
        np.linalg.solve(gram + tuning.group_lambda * len(gram) * np.eye(len(gram)), gram)
    )


def _leave_one_out_distances(values: Array, tuning: Tuning) -> Array:
    """Each group's squared distance from the others' mean, whitened by the others' covariance."""
    n = len(values)
    leverage = _hat_matrix(values, tuning).diagonal() * n / (n - 1)
    return np.asarray(n * leverage / np.maximum(1 - leverage, 1e-12))
