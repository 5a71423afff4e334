"""Once a scan has shown that some subgroup changed: the one that describes the change best."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from rff_spectral_drift.stats.arrays import Array
from rff_spectral_drift.stats.defaults import (
    CONDITION_COST,
    OPPOSITE_CHANGE,
    SECOND_CONDITION_GAIN,
    TUNING,
)
from rff_spectral_drift.stats.kernels.base import Params
from rff_spectral_drift.stats.kernels.subgroups import conditions_met, targets
from rff_spectral_drift.stats.scaler import Rows


class Subgroup(NamedTuple):
    """Conditions and targets are numbered as in kernels/subgroups.py."""

    score: float
    target: int
    conditions: list[int]  # none if the change is not confined to a subgroup
    has_risen: bool


def best_subgroup(
    sides: Sequence[Rows], params: Params, candidates: Mapping[int, int | None], usable: Array
) -> Subgroup:
    """Try all pairs of the `usable` conditions of `subgroups`, for each candidate target.

    `sides` are rows of the reference and of the batch. `candidates` gives each target's column,
    or None for the subgroup's size. A column counts by its residual and its own values together.
    """
    kept = np.flatnonzero(usable)
    counts = conditions_met(sides[0], params, kept).sum(axis=1)
    kept = np.sort(kept[np.argsort(-counts, kind="stable")[: TUNING.most_conditions]])
    pairs = _Pairs([conditions_met(rows, params, kept) for rows in sides])
    values = [targets(rows, params) for rows in sides]
    # Condition 0 holds for every row. It is free, and speaks of no variable.
    costs, variables = CONDITION_COST * (kept > 0), params["variables"][kept] - (kept == 0)

    def best_for(target: int, column: int | None) -> Subgroup:
        if column is None:
            z = pairs.z_of_sizes()
            scores = z**2
        else:
            z = plain = pairs.z_of_means([each[:, target] for each in values])
            if target == column:  # a residual, and not a missing flag
                plain = pairs.z_of_means([rows.ranks[:, column] for rows in sides])
            scores = z**2 + np.maximum(plain * np.sign(z), 0) ** 2
            # A column that changed cannot also say where.
            scores[variables == column] = scores[:, variables == column] = 0
        scores[1:] /= SECOND_CONDITION_GAIN
        scores = np.triu(scores - costs - costs[:, None])
        pair = np.unravel_index(scores.argmax(), scores.shape)
        conditions = sorted({*kept[[*pair]].tolist()} - {0})
        if target == column:
            numeric = [v for v in variables[[*pair]] if 0 <= v < sides[0].numbers.shape[1]]
            clearer = plain if plain[pair] * np.sign(z[pair]) > abs(z[pair]) else z
            if _is_reversed(float(clearer[pair]), clearer[0, np.isin(variables, numeric)]):
                conditions = []
        return Subgroup(float(scores[pair]), target, conditions, bool(z[pair] > 0))

    return max(best_for(*candidate) for candidate in candidates.items())


def _is_reversed(z: float, elsewhere: Array) -> bool:
    """Whether the opposite change shows in another range of the subgroup's numeric columns.

    Then a slope has changed in all rows, as when a whole column is rescaled, shuffled or made
    noisy. That raises residuals at one end of a related column, and lowers them at the other.
    """
    least, fraction = OPPOSITE_CHANGE
    return bool((-np.sign(z) * elsewhere > max(least, fraction * abs(z))).any())


class _Pairs:
    """Compares the two sides within each pair of conditions, as (conditions, conditions)."""

    def __init__(self, flags: Sequence[Array]) -> None:
        self.flags = [each.astype(np.float32) for each in flags]
        self.sizes = [each @ each.T for each in self.flags]

    def z_of_sizes(self) -> Array:
        """The z-scores of the change in the fraction of rows that meet both conditions."""
        (before, after), (n, m) = self.sizes, (each.shape[1] for each in self.flags)
        share = (before + after + 1) / (n + m + 2)
        return np.asarray((after / m - before / n) / np.sqrt(share * (1 - share) * (1 / n + 1 / m)))

    def z_of_means(self, values: Sequence[Array]) -> Array:
        """The z-scores of the change in their mean of each side's `values`; 0 for too few rows."""
        n, m = (np.maximum(size, 1) for size in self.sizes)
        before, after = self._sums(values)
        squares = sum(self._sums([each**2 for each in values]))
        variance = np.maximum(squares - (before + after) ** 2 / (n + m), 0) / (n + m) + 1e-3
        z = (after / m - before / n) / np.sqrt(variance * (1 / n + 1 / m))
        return np.asarray(z * (np.minimum(*self.sizes) >= 3))

    def _sums(self, values: Sequence[Array]) -> list[Array]:
        return [(flags * own) @ flags.T for flags, own in zip(self.flags, values, strict=True)]
