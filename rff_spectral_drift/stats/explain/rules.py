"""Where a change lies, as conditions that a person can filter by.

Rules are read off the tests of `subgroups` and `intervals`. One is given only if it is significant
within its family, and shows a larger effect than its columns do as a whole.
"""

from collections.abc import Callable, Collection, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from rff_spectral_drift.data.frame import Name
from rff_spectral_drift.data.sources import Source
from rff_spectral_drift.result import Condition, Rule
from rff_spectral_drift.stats.arrays import Array
from rff_spectral_drift.stats.comparison import Comparison, ComponentTests
from rff_spectral_drift.stats.defaults import MOST_RULES, RULE_MARGIN, RULE_ROWS
from rff_spectral_drift.stats.explain.by_rows import some_rows
from rff_spectral_drift.stats.explain.effect import component_effects
from rff_spectral_drift.stats.explain.subgroup_search import best_subgroup
from rff_spectral_drift.stats.features import Features
from rff_spectral_drift.stats.pvalues import p_values
from rff_spectral_drift.stats.scaler import Rows
from rff_spectral_drift.stats.settings import Settings

_Read = Callable[[], list[Rows]]
_CHANGES = (
    ("is lower", "is higher"),
    ("is missing less often", "is missing more often"),
    ("fewer rows", "more rows"),
)


class _Scan(NamedTuple):
    tests: ComponentTests
    p_values: Array  # (tests,) adjusted
    effects: Array  # (tests,) 0 unless significant


def find_rules(
    comparison: Comparison,
    by_rows: Comparison,
    features: Features,
    samples: Sequence[Source],
    changed: Collection[Name],
    settings: Settings,
) -> tuple[Rule, ...]:
    """The strongest rules. `samples` are rows of the reference, and the batch.

    `changed` are the columns that drifted on their own. They cannot also say where.
    """

    def rows() -> list[Rows]:
        return [features.rows(some_rows(side, settings, RULE_ROWS)[1]) for side in samples]

    scans, whole = {}, np.zeros(len(features.encoder.names))
    for tests, of_rows in zip(comparison.maps, by_rows.maps, strict=True):
        fitted = tests.samples.map
        if fitted.kernel == "columns" and fitted.subjects is not None:
            np.maximum.at(whole, fitted.subjects[:, 0], component_effects(of_rows, 1.0))
        elif fitted.kernel in ("subgroups", "intervals"):
            weighted = tests.odds * tests.priors
            p = p_values(weighted[0], weighted[1:].max(axis=1, keepdims=True), 0)
            effects = component_effects(of_rows, 1.0) * (p <= settings.level)
            scans[fitted.kernel] = _Scan(tests, p, effects * (effects >= settings.min_effect))
    rules: list[Rule] = []
    if "intervals" in scans:
        rules += _interval_rules(scans["intervals"], whole, features)
    if "subgroups" in scans:
        rules += _subgroup_rule(scans["subgroups"], whole, features, rows, changed)
    return tuple(sorted(rules, key=lambda rule: -rule.effect_size)[:MOST_RULES])


def _subgroup_rule(
    scan: _Scan, whole: Array, features: Features, rows: _Read, changed: Collection[Name]
) -> Iterator[Rule]:
    params, names = scan.tests.samples.map.params, features.encoder.names
    effects, pairs = (
        scan.effects.reshape(params["means"].shape).copy(),
        params["used"][params["places"]],
    )
    # The size of a subgroup of one condition is a matter of that column alone.
    effects[pairs[0] == 0, -1] = 0
    width = len(features.scaler.centre)
    columns = [*range(width), *features.scaler.often_missing.tolist(), None]  # of the targets
    best, target = map(int, np.unravel_index(effects.argmax(), effects.shape))
    involved = [columns[target], *(params["variables"][c] for c in pairs[:, best] if c)]
    rivals = [effects[0, target], *(whole[column] for column in involved if column is not None)]
    if effects[best, target] <= RULE_MARGIN * max(rivals):
        return

    # The scan tried only some subgroups, and related columns mirror each other's residuals.
    strongest = effects.max(axis=0)
    targets = [t for t in np.argsort(-strongest)[:MOST_RULES].tolist() if strongest[t] > 0]
    vocabularies = features.encoder.vocabularies
    # Rare labels that share a code have no name.
    last = np.r_[np.full(width, np.inf), [each.kept for each in vocabularies]]
    usable = params["shown"][:, 0] <= last[params["variables"]]
    usable[1:] &= [names[variable] not in changed for variable in params["variables"][1:]]
    target, own, has_risen = best_subgroup(rows(), params, {t: columns[t] for t in targets}, usable)
    if not own:
        return
    conditions = []
    for variable, (low, high) in zip(
        params["variables"][own], params["shown"][own].tolist(), strict=True
    ):
        if variable < width:
            conditions += _within(names[variable], low, high)
        else:
            vocabulary = vocabularies[variable - width]
            label = list(vocabulary.counts)[int(low)] if low < vocabulary.kept else None
            conditions.append(Condition(names[variable], "=", label))
    column = columns[target]
    change = _CHANGES[(target >= width) + (column is None)][has_risen]
    figures = float(scan.p_values.reshape(effects.shape)[:, target].min()), float(strongest[target])
    yield Rule(tuple(conditions), None if column is None else names[column], change, *figures)


def _interval_rules(scan: _Scan, whole: Array, features: Features) -> Iterator[Rule]:
    fitted = scan.tests.samples.map
    assert fitted.subjects is not None
    columns = fitted.subjects[:, 0]
    effects = scan.effects * (scan.effects > RULE_MARGIN * whole[columns])
    for column in np.unique(columns[effects > 0]).tolist():
        place, name = int((effects * (columns == column)).argmax()), features.encoder.names[column]
        figures = float(scan.p_values[place]), float(effects[place])
        low, high = fitted.params["bounds"][place].tolist()
        if np.isnan(low):
            yield Rule((), name, "has new values", *figures)
        else:
            change = _CHANGES[2][int(scan.tests.observed[place] > 0)]
            yield Rule(tuple(_within(name, low, high)), None, change, *figures)


def _within(name: Name, low: float, high: float) -> list[Condition]:
    if low == high:
        return [Condition(name, "=", low)]
    ends = (">", low), ("<=", high)
    return [Condition(name, operator, value) for operator, value in ends if np.isfinite(value)]
