"""Which columns, or pairs of columns, drifted, with family-wise error control."""

from dataclasses import dataclass

import numpy as np

from rff_spectral_drift.stats.arrays import Array, summing_matrix
from rff_spectral_drift.stats.calibration import step_down
from rff_spectral_drift.stats.comparison import Comparison
from rff_spectral_drift.stats.effect import cell_effects
from rff_spectral_drift.stats.evidence import log_odds

# A subject's effect comes from the cells that hold at least this share of its best cell's odds.
_STRONG = 1e-3


@dataclass(frozen=True)
class Attribution:
    subjects: Array  # (subjects, 1 or 2) encoded column numbers
    p_values: Array  # (subjects,) adjusted
    effects: Array  # (subjects,)
    evidence: Array  # (subjects,)

    def ranking(self) -> Array:
        """Strongest first. Where the p-values tie at their floor, the larger effect leads."""
        return np.lexsort((-self.evidence, -self.effects, self.p_values))


def attribute(comparison: Comparison, index: int, dependence: float) -> Attribution:
    """Pool one scan's cells by subject, and step down over the subjects."""
    cells = comparison.cells[index]
    labels = cells.block.subjects
    assert labels is not None
    keys = labels[:, 0] * (labels.max() + 1) + labels[:, -1]
    _, first, groups = np.unique(keys, return_index=True, return_inverse=True)
    totals = np.bincount(groups, cells.priors)
    priors = (cells.priors / np.where(totals > 0, totals, 1)[groups]).astype(np.float32)
    evidence = log_odds((summing_matrix(groups, len(first), priors) @ cells.odds.T).T)

    observed, best = cells.odds[0] * (priors > 0), np.zeros(len(first))
    np.maximum.at(best, groups, observed)
    strong = observed >= np.maximum(_STRONG * best, np.minimum(best, 1 / _STRONG))[groups]
    effects = np.zeros(len(first))
    np.maximum.at(effects, groups, cell_effects(comparison, index, dependence) * strong)
    return Attribution(labels[first], step_down(evidence), effects, evidence[0])
