"""The chapter's stored studies."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import pandas as pd

from edumarkets.papers.daycare_matching import (
    SCHEMA,
    load,
    model,
    policies,
    real_lists,
    recovery,
    twin,
)
from edumarkets.papers.daycare_matching.assumptions import ASSUMED, Assumptions
from edumarkets.papers.daycare_matching.city import City
from edumarkets.papers.daycare_matching.claims import COMPARED, measures
from edumarkets.papers.daycare_matching.simulation import Policy
from edumarkets.papers.studies import (
    Input,
    coverage_study,
    inputs_of,
    seeds_study,
    sensitivity_study,
)
from edumarkets.tables.folders import check_frames

CHAPTER = "daycare_matching"
RANGES = {
    "other_map": ("another map of nurseries that fits Table 1", False, True),
    "home_spread": ("the spread of advantaged families' homes, in km", 2.4, 3.6),
    "in_poor_districts": ("the share of the disadvantaged in two inner districts", 0.0, 0.6),
    "travel_power": ("the power of distance in travel time", 0.5, 1.0),
    "size_appeal": ("the starting appeal of a nursery's size", 0.3, 1.1),
    "even_gaps": ("a group term for distance to the centre in acceptance", False, True),
    "earlier_fill": ("earlier children for each seat", 1.0, 1.3),
    "earlier_months": ("the months in which earlier children leave", 18, 30),
}
# Where the paper's text can be read two ways.
READINGS = {
    "of_intake": "the quota as a share of the last intake",
    "drawn_waits": "today's priorities as drawn waits",
    "unplaced_stop": "the paper's rule for when a list stops",
}
INPUTS = [
    *inputs_of(ASSUMED, RANGES),
    *(Input(name, text, False, False, True) for name, text in READINGS.items()),
]
VARIED_RUNS = 10


def _measures(
    city: City, fit: model.Fit, runs: int, seed: int, readings: Mapping[str, float]
) -> pd.Series:
    def as_read(policy: Policy | None) -> Policy:
        assert policy is not None
        waits = policy.priority == "acceptance" and readings.get("drawn_waits")
        policy = replace(policy, priority="waits") if waits else policy
        return replace(policy, quota_of="intake") if readings.get("of_intake") else policy

    chosen = {
        table: {name: as_read(policies.TABLES[table][name]) for name in names}
        for table, names in COMPARED.items()
    }
    tables = policies.paper_tables(city, fit, runs, seed, chosen)

    def value(table: str, quantity: str) -> float:
        column, _, row = quantity.partition(": ")
        return tables[table].at[row, column]

    return pd.Series(measures(value))


def measure(
    size: str, seed: int, given: Assumptions = ASSUMED, runs: int = 0, **readings: float
) -> pd.Series:
    """Every claim's measure, from a new twin, as the scorecard page computes it."""
    tables = check_frames(twin.simulate(size, seed, given).tables, SCHEMA)
    city = model.city_of(tables, "unplaced" if readings.get("unplaced_stop") else "recorded")
    fit = policies.with_usable_scale(model.fit(city))[0]
    return _measures(city, fit, runs or policies.RUNS[size], seed, readings)


def _varied(changes: Mapping[str, float]) -> pd.Series:
    inputs: dict[str, Any] = {name: changes[name] for name in changes if name in RANGES}
    readings = {name: changes[name] for name in changes if name in READINGS}
    return measure("paper", 0, replace(ASSUMED, **inputs), VARIED_RUNS, **readings)


def _check() -> pd.Series:
    """At the planted tastes, so that no iteration can stop a step sooner on another processor."""
    small = load("small", 0)
    city = model.city_of(small.tables)
    return _measures(city, model.as_planted(city, small.truth["preferences"]), 1, 0, {})


STUDIES = [
    seeds_study(CHAPTER, measure, _check),
    sensitivity_study(
        CHAPTER,
        INPUTS,
        _varied,
        f"a twin of the paper's size, tuned and estimated afresh, with {VARIED_RUNS} runs",
        _check,
    ),
    coverage_study(
        "daycare_small_market",
        recovery.trial,
        "Strategic lists, against exact induction",
        "3,000 families, half strategic, and 8 nurseries",
    ),
    coverage_study(
        "daycare_lists", recovery.lists_trial, "Strategic lists", "3,613 families and 45 nurseries"
    ),
    coverage_study(
        "daycare_waits", recovery.waits_trial, "Weibull waits", "about 24,000 applications"
    ),
    *real_lists.STUDIES,
]
