"""Which columns, or pairs of columns, drifted, with family-wise error control."""

from typing import NamedTuple

import numpy as np

from rff_spectral_drift.stats.arrays import Array, summing_matrix
from rff_spectral_drift.stats.comparison import ComponentTests
from rff_spectral_drift.stats.defaults import STRONG_ODDS
from rff_spectral_drift.stats.evidence import log_odds
from rff_spectral_drift.stats.explain.effect import component_effects
from rff_spectral_drift.stats.pvalues import step_down


class Attribution(NamedTuple):
    """A subject is a column or a pair of columns."""

    subjects: Array  # (subjects, 1 or 2) encoded column numbers
    p_values: Array  # (subjects,) adjusted
    effects: Array  # (subjects,)
    ranking: Array  # strongest first; where p-values tie at their floor, the larger effect leads


def attribute(
    tests: ComponentTests, by_rows: ComponentTests, dependence: float, temperature: float
) -> Attribution:
    """Pool one scan's component tests by subject, and step down over the subjects.

    `by_rows` is the same scan with rows relabelled, which gives the effect sizes.
    """
    subjects = tests.samples.map.subjects
    assert subjects is not None
    keys = subjects[:, 0] * (subjects.max() + 1) + subjects[:, -1]
    _, first, owners = np.unique(keys, return_index=True, return_inverse=True)
    totals = np.bincount(owners, tests.priors)
    priors = (tests.priors / np.where(totals > 0, totals, 1)[owners]).astype(np.float32)
    evidence = log_odds((summing_matrix(owners, len(first), priors) @ tests.odds.T).T, temperature)

    observed, best = by_rows.odds[0] * (by_rows.priors > 0), np.zeros(len(first))
    np.maximum.at(best, owners, observed)
    strong = observed >= np.maximum(STRONG_ODDS * best, np.minimum(best, 1 / STRONG_ODDS))[owners]
    effects, p_values = np.zeros(len(first)), step_down(evidence)
    np.maximum.at(effects, owners, component_effects(by_rows, dependence) * strong)
    ranking = np.lexsort((-evidence[0], -effects, p_values))
    return Attribution(subjects[first], p_values, effects, ranking)
