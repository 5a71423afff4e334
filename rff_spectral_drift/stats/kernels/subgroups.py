"""Changes that are confined to the rows that meet one or two conditions."""

from collections.abc import Sequence

import numpy as np
from numpy.random import RandomState

from rff_spectral_drift.stats.arrays import Array
from rff_spectral_drift.stats.defaults import Tuning
from rff_spectral_drift.stats.kernels.base import FeatureMap, Kernel, Params
from rff_spectral_drift.stats.scaler import Rows
from rff_spectral_drift.stats.sparse import Products

_FARTHEST_RESIDUAL = 2.5  # robust standard deviations
_LEAST_SPREAD = 0.01  # of a residual, in a column's; below it lies rounding


class Subgroups(Kernel):
    """Within each subgroup: its size, each numeric column's mean, and its missing fraction.

    A column is taken less what the other columns predict, which leaves far less noise. A condition
    is low < variable <= high, where the variables are the numeric columns and the category codes.
    Condition 0 holds for every row, and subgroup 0 is the whole sample.

    Parameters of the feature map:
        variables, limits, shown: Each condition's variable, and its low and high as deviations and
            in the data's own units.
        slopes, medians: Give the residuals. See `targets`.
        used, places: The conditions that some subgroup has, and each subgroup's two among those.
        means: Each subgroup's mean of each target, in the fitting rows.
    """

    description = "a change within a subgroup of the rows"

    def fit(
        self, sample: Rows, n_features: int, bandwidths: Sequence[float] | None, rng: RandomState
    ) -> list[FeatureMap]:
        tuning, width = self.tuning, sample.numbers.shape[1]
        columns = width + len(sample.scaler.n_codes)
        spare = sample.scaler.n_rows - tuning.fewest_for_subgroups
        budget = min(spare // tuning.rows_per_subgroup_test, tuning.most_subgroup_tests)
        if not 2 <= columns <= min(tuning.most_detailed_columns, budget // 4):
            return []
        params = _conditions(sample, tuning) | _regressions(sample, tuning)
        values, flags = targets(sample, params), conditions_met(sample, params)
        pairs = _choose(flags, params, max(budget // values.shape[1], 2), tuning, rng)
        members = (flags[pairs[0]] & flags[pairs[1]]).astype(np.float32)
        # Less its mean there, a column does not seem to move when only the subgroup's size does.
        means = members @ values / (members.sum(axis=1, keepdims=True) + 5)
        means[:, -1] = 0
        # There are fewer subgroups of one condition, and they are likelier.
        is_single = pairs[0] == 0
        priors = 1 / np.where(is_single, is_single.sum(), np.count_nonzero(~is_single))
        used, places = np.unique(pairs.ravel(), return_inverse=True)
        params |= {"used": used, "places": places.reshape(2, -1), "means": means}
        return [FeatureMap(params, "scan", priors=priors.repeat(values.shape[1]))]

    def features(self, rows: Rows, params: Params) -> Products:
        flags, (first, second) = conditions_met(rows, params, params["used"]), params["places"]
        return Products(flags[first] & flags[second], targets(rows, params), params["means"])


def _variables(rows: Rows) -> Array:
    """(columns, rows), NaN where a number is missing."""
    numbers = np.where(rows.missing, np.float32(np.nan), rows.deviations)
    return np.ascontiguousarray(np.vstack([numbers.T, rows.codes[..., 0].T], dtype=np.float32))


def conditions_met(rows: Rows, params: Params, chosen: Array | slice = slice(None)) -> Array:
    """Which rows meet each of the `chosen` conditions, (conditions, rows). The first must be 0."""
    limits = params["limits"][chosen]
    values = _variables(rows).take(params["variables"][chosen], axis=0)
    flags: Array = (values > limits[:, :1]) & (values <= limits[:, 1:])
    flags[0] = True
    return flags


def targets(rows: Rows, params: Params) -> Array:
    """Each numeric column's residual, the missing flags, and 1."""
    residuals = rows.centred @ params["slopes"] - params["medians"]
    np.clip(residuals, -_FARTHEST_RESIDUAL, _FARTHEST_RESIDUAL, out=residuals)
    residuals[rows.missing] = 0
    parts = [residuals, rows.missing[:, rows.scaler.often_missing], np.ones((len(rows), 1))]
    return np.ascontiguousarray(np.hstack(parts, dtype=np.float32))


def _conditions(sample: Rows, tuning: Tuning) -> Params:
    """Each category, each value of a column that has few, and the tails of the other columns.

    "shown" has the limits in the data's own units, and two equal ones for a single value.
    """
    found, width = [(0, -np.inf, np.inf, -np.inf, np.inf)], sample.numbers.shape[1]
    codes = (np.unique(column, return_counts=True) for column in _variables(sample)[width:])
    columns = [*sample.distinct, *((values, values, counts) for values, counts in codes)]
    for variable, (values, shown, counts) in enumerate(columns):
        if variable >= width or len(values) <= tuning.few_values:
            for i in np.flatnonzero(counts >= tuning.fewest_in_subgroup):
                low = np.nextafter(values[i], np.float32(-np.inf))
                found.append((variable, low, values[i], shown[i], shown[i]))
            continue
        tails, below = np.array(tuning.subgroup_tails), counts.cumsum() / counts.sum()
        for i in set(np.searchsorted(below, tails).tolist()):
            found.append((variable, -np.inf, values[i], -np.inf, shown[i]))
        for i in set(np.searchsorted(below, 1 - tails).tolist()):
            found.append((variable, values[i], np.inf, shown[i], np.inf))
    table = np.array(found, np.float64)
    limits = table[:, 1:3].astype(np.float32)
    return {"variables": table[:, 0].astype(np.int64), "limits": limits, "shown": table[:, 3:]}


def _regressions(sample: Rows, tuning: Tuning) -> Params:
    """A ridge regression of each numeric column on all others, from one inverse."""
    width, variances = sample.numbers.shape[1], sample.centred.var(axis=0)
    commonest = width + np.argsort(-variances[width:], kind="stable")
    used = np.append(np.arange(width), commonest[: tuning.most_paired_categories])
    x = sample.centred[:, used].astype(np.float64)
    ridge = np.where(used < width, 1e-3, 1.0)
    inverse = np.linalg.inv(x.T @ x + np.diag(ridge))[:, :width]
    slopes = np.zeros((len(variances), width), np.float32)
    slopes[used] = inverse / inverse.diagonal()
    # A residual's scale is that of its middle half, unless most of them are equal.
    residuals = np.sort(slopes.T @ sample.centred.T)
    low, medians, high = residuals.T[np.arange(1, 4) * len(sample) // 4]
    spreads = np.maximum(np.maximum((high - low) / 1.35, residuals.std(axis=1) / 4), _LEAST_SPREAD)
    return {"slopes": slopes / spreads, "medians": medians / spreads}


def _choose(flags: Array, params: Params, count: int, tuning: Tuning, rng: RandomState) -> Array:
    """Pairs of conditions, (2, subgroups). Where there are too many, a random choice."""
    sizes = flags.sum(axis=1)
    kept = np.argsort(-sizes, kind="stable")[: tuning.most_conditions]
    members = flags[kept].astype(np.float32)
    first, second = np.triu_indices(len(kept), 1)
    both, first, second = (members @ members.T)[first, second], kept[first], kept[second]
    variables, is_single = params["variables"], first == 0
    # A condition that removes few rows adds nothing.
    narrowed = np.where(is_single, sizes[0], np.minimum(sizes[first], sizes[second]))
    usable = (both >= tuning.fewest_in_subgroup) & (both <= 0.8 * narrowed)
    usable &= is_single | (variables[first] != variables[second])
    # Categories come first, since they define most real subgroups: a source, a store, a device.
    is_value = params["shown"][:, 0] == params["shown"][:, 1]
    merit = rng.random_sample(len(both)) + 0.5 * (is_value[second] & (is_value[first] | is_single))
    ranked = np.flatnonzero(usable)[np.argsort(-merit[usable], kind="stable")]
    singles, others = ranked[is_single[ranked]], ranked[~is_single[ranked]]
    chosen = np.append(singles[: max(count // 2, count - len(others))], others)[: count - 1]
    return np.stack([np.append(0, first[chosen]), np.append(0, second[chosen])])
