"""The chapter's stored studies."""

from collections.abc import Mapping
from dataclasses import fields, replace
from functools import partial

import pandas as pd

from edumarkets.papers.claims import lookup
from edumarkets.papers.site_planning import policies, recovery
from edumarkets.papers.site_planning.assumptions import ASSUMED
from edumarkets.papers.site_planning.claims import measures
from edumarkets.papers.site_planning.exhibits.scorecard import conclusions
from edumarkets.papers.site_planning.schema import CHAPTER
from edumarkets.papers.site_planning.twin import simulate
from edumarkets.papers.studies import (
    Input,
    coverage_study,
    inputs_of,
    seeds_study,
    sensitivity_study,
)

RANGES = {
    "families_slope": ("the rise of log families with vulnerability", 0.5, 3.0),
    "families_spread": ("the SD of tracts' log families", 0.25, 0.9),
    "supply_follows": ("the elasticity of programmes to families", 0.0, 1.0),
    "rating_gap": ("the fall in the odds of a rating with vulnerability", 0.0, 1.5),
    "centres_rated": ("centres' lead over homes in ratings", 0.0, 2.0),
    "urban_mid": ("large cities' lead in two and three stars", 0.0, 2.0),
}
INPUTS = [
    *inputs_of(ASSUMED, RANGES),
    Input("quality", "a new programme's quantile of quality", 0.9, 0.5, 0.95),
    Input("vulnerable", "the SVI from which a tract is vulnerable", policies.VULNERABLE, 0.5, 0.9),
    Input("county_b", "planning for County B", False, False, True),
]


def measure(size: str, seed: int, county_b: float = False, **changes: float) -> pd.Series:
    of_twin = {
        each.name: changes.pop(each.name) for each in fields(ASSUMED) if each.name in changes
    }
    twin = simulate(size, seed, assumed=replace(ASSUMED, **of_twin))
    return pd.Series(measures(lookup(conclusions(twin, seed, "AB"[bool(county_b)], **changes))))


def varied(changes: Mapping[str, float]) -> pd.Series:
    return measure("paper", 0, **changes)


STUDIES = [
    seeds_study(CHAPTER, measure),
    sensitivity_study(
        CHAPTER,
        INPUTS,
        varied,
        "a synthetic twin of the paper's size, estimated afresh",
        partial(measure, "small", 0),
    ),
    coverage_study(
        CHAPTER, recovery.both_second_steps, "", "113,368 families and 11,445 programmes"
    ),
]
