"""Where a change lies, as conditions that a person can filter by.

Rules are read off the tests of `subgroups` and `intervals`. One is given only if it is significant
within its family, and shows a larger effect than its columns do as a whole.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from rff_spectral_drift.data.frame import Name
from rff_spectral_drift.result import Condition, Rule
from rff_spectral_drift.stats.arrays import Array
from rff_spectral_drift.stats.comparison import Comparison, ComponentTests
from rff_spectral_drift.stats.defaults import MOST_RULES, RULE_MARGIN
from rff_spectral_drift.stats.explain.effect import component_effects
from rff_spectral_drift.stats.features import Features
from rff_spectral_drift.stats.pvalues import p_values
from rff_spectral_drift.stats.settings import Settings


class _Scan(NamedTuple):
    tests: ComponentTests
    p_values: Array  # (tests,) adjusted
    effects: Array  # (tests,) 0 unless significant


def find_rules(
    comparison: Comparison, by_rows: Comparison, features: Features, settings: Settings
) -> tuple[Rule, ...]:
    """The strongest rules. Effect sizes come from `by_rows`."""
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
    rules = []
    if "subgroups" in scans:
        rules += _subgroup_rule(scans["subgroups"], whole, features)
    if "intervals" in scans:
        rules += _interval_rules(scans["intervals"], whole, features)
    return tuple(sorted(rules, key=lambda rule: -rule.effect_size)[:MOST_RULES])


def _subgroup_rule(scan: _Scan, whole: Array, features: Features) -> Iterator[Rule]:
    params, names = scan.tests.samples.map.params, features.encoder.names
    effects = scan.effects.reshape(params["means"].shape).copy()
    # The size of a subgroup of one condition is a matter of that column alone.
    effects[params["pairs"][0] == 0, -1] = 0
    subgroup, target = map(int, np.unravel_index(effects.argmax(), effects.shape))
    place = subgroup * effects.shape[1] + target
    own = [condition for condition in params["pairs"][:, subgroup].tolist() if condition]
    width, involved = len(features.scaler.centre), params["variables"][own].tolist()
    changes, column = ("fewer rows", "more rows"), None
    if target < width:
        changes, column = ("is lower", "is higher"), target
    elif target < effects.shape[1] - 1:
        changes = "is missing less often", "is missing more often"
        column = int(features.scaler.often_missing[target - width])
    rivals = [effects[0, target], *whole[involved + [column] * (column is not None)]]
    if effects[subgroup, target] <= RULE_MARGIN * max(rivals):
        return
    conditions = []
    for variable, (low, high) in sorted(zip(involved, params["shown"][own].tolist(), strict=True)):
        if variable < width:
            conditions += _within(names[variable], low, high)
            continue
        vocabulary = features.encoder.vocabularies[variable - width]
        labels = [*list(vocabulary.counts)[: vocabulary.kept], None]
        if low >= len(labels):
            return  # rare labels that share a code
        conditions.append(Condition(names[variable], "=", labels[int(low)]))
    change = changes[int(scan.tests.observed[place] > 0)]
    figures = float(scan.p_values[place]), float(scan.effects[place])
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
            change = "more rows" if scan.tests.observed[place] > 0 else "fewer rows"
            yield Rule(tuple(_within(name, low, high)), None, change, *figures)


def _within(name: Name, low: float, high: float) -> list[Condition]:
    if low == high:
        return [Condition(name, "=", low)]
    ends = (">", low), ("<=", high)
    return [Condition(name, operator, value) for operator, value in ends if np.isfinite(value)]
