"""Once a scan has shown that some subgroup changed: the one that describes the change best."""

from collections.abc import Mapping, Sequence

import numpy as np

from rff_spectral_drift.stats.arrays import Array
from rff_spectral_drift.stats.defaults import CONDITION_COST, TUNING
from rff_spectral_drift.stats.kernels.base import Params
from rff_spectral_drift.stats.kernels.subgroups import conditions_met, targets
from rff_spectral_drift.stats.scaler import Rows


def best_subgroup(
    sides: Sequence[Rows], params: Params, candidates: Mapping[int, int | None], usable: Array
) -> tuple[int, list[int], bool]:
    """Try all pairs of the `usable` conditions of `subgroups`, for each candidate target.

    `candidates` gives each target's column. Returns the target, the conditions, and whether the
    target rose there. A column counts by its residual and by its own values together.
    """
    flags = [conditions_met(rows, params) for rows in sides]
    kept = np.sort(
        np.argsort(-(flags[0].sum(axis=1) * usable), kind="stable")[
            : min(usable.sum(), TUNING.most_conditions)
        ]
    )
    flags = [each[kept].astype(np.float32) for each in flags]
    sizes, values = [each @ each.T for each in flags], [targets(rows, params) for rows in sides]
    totals = [len(rows) for rows in sides]

    def z_scores(own: Sequence[Array]) -> Array:
        n, m = (np.maximum(size, 1) for size in sizes)
        sums, squares = (
            [(f * v**power) @ f.T for f, v in zip(flags, own, strict=True)] for power in (1, 2)
        )
        variance = (squares[0] + squares[1] - (sums[0] + sums[1]) ** 2 / (n + m)) / (n + m)
        z = (sums[1] / m - sums[0] / n) / np.sqrt(
            (np.maximum(variance, 0) + 1e-3) * (1 / n + 1 / m)
        )
        return np.asarray(z * (np.minimum(*sizes) >= 3))

    found = []
    for target, column in candidates.items():
        if column is None:
            share = (sizes[0] + sizes[1] + 1) / (sum(totals) + 2)
            z = sizes[1] / totals[1] - sizes[0] / totals[0]
            z /= np.sqrt(share * (1 - share) * (1 / totals[0] + 1 / totals[1]))
            scores = z**2
        else:
            z = plain = z_scores([each[:, target] for each in values])
            if target == column:
                plain = z_scores([rows.ranks[:, column] for rows in sides])
            scores = z**2 + np.maximum(plain * np.sign(z), 0) ** 2
            # A column that changed cannot also say where.
            is_own = (params["variables"][kept] == column) & (kept > 0)
            scores[is_own] = scores[:, is_own] = 0
        costs = CONDITION_COST * (kept > 0)
        scores = np.triu(scores - costs - costs[:, None])
        pair = np.unravel_index(scores.argmax(), scores.shape)
        found.append(
            (scores[pair], target, sorted({*kept[[*pair]].tolist()} - {0}), bool(z[pair] > 0))
        )
    return max(found)[1:]
