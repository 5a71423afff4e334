"""Which columns, or pairs of columns, drifted, with family-wise error control."""

from collections.abc import Sequence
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
    maps: Sequence[ComponentTests],
    by_rows: Sequence[ComponentTests],
    dependence: float,
    temperature: float,
) -> Attribution:
    """Pool some feature maps' component tests by subject, and step down over the subjects.

    `by_rows` are the same maps with rows relabelled, which gives the effect sizes.
    """
    subjects, odds, priors = np.vstack(list(map(_subjects, maps))), maps[0].odds, maps[0].priors
    if len(maps) > 1:  # Where they share a subject, they count as in the verdict.
        odds = np.hstack([m.odds for m in maps])
        priors = np.hstack([m.priors * ((m.samples.map.weight or 1) / m.rise) for m in maps])
    keys = subjects[:, 0] * (subjects.max() + 1) + subjects[:, -1]
    _, first, owners = np.unique(keys, return_index=True, return_inverse=True)
    totals = np.bincount(owners, priors)
    priors = (priors / np.where(totals > 0, totals, 1)[owners]).astype(np.float32)
    evidence = log_odds((summing_matrix(owners, len(first), priors) @ odds.T).T, temperature)

    observed, best = np.hstack([m.odds[0] * (m.priors > 0) for m in by_rows]), np.zeros(len(first))
    np.maximum.at(best, owners, observed)
    strong = observed >= np.maximum(STRONG_ODDS * best, np.minimum(best, 1 / STRONG_ODDS))[owners]
    effects, p_values = np.zeros(len(first)), step_down(evidence)
    each = np.hstack([component_effects(m, dependence) for m in by_rows])
    np.maximum.at(effects, owners, each * strong)
    ranking = np.lexsort((-evidence[0], -effects, p_values))
    return Attribution(subjects[first], p_values, effects, ranking)


def _subjects(tests: ComponentTests) -> Array:
    """A map may give one subject for all its tests."""
    subjects = tests.samples.map.subjects
    assert subjects is not None
    return np.broadcast_to(subjects, (len(tests.priors), subjects.shape[1]))
