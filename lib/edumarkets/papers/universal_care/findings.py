"""The chapter's stored studies."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial

import pandas as pd

from edumarkets.papers.studies import (
    coverage_study,
    inputs_of,
    seeds_study,
    sensitivity_study,
)
from edumarkets.papers.universal_care import elsewhere, model, recovery
from edumarkets.papers.universal_care.assumptions import ASSUMED, Assumptions
from edumarkets.papers.universal_care.claims import measured
from edumarkets.papers.universal_care.twin import simulate
from edumarkets.papers.universal_care.twin.towns import CHAPTER

RANGES = {
    "initial_coverage_sd": ("the SD of initial coverage", 0.07, 0.15),
    "expansion_sd": ("the SD of towns' expansion", 0.03, 0.12),
    "town_effect_sd": ("the SD of towns' attendance index", 0.25, 0.6),
    "age_slope": ("the effect of a month of age on that index", 0.035, 0.1),
    "outcome_shock": ("the reach of towns' outcome shocks", 0.0, 0.04),
    "clipped_share": ("the share of chances clipped to 0 or 1", 0.001, 0.1),
}
INPUTS = inputs_of(ASSUMED, RANGES)


def measure(size: str, seed: int, assumed: Assumptions = ASSUMED) -> pd.Series:
    children = model.main_sample(simulate(size, seed, assumed))
    return pd.Series(measured(model.Specification(draws=0).fit(children), children))


def varied(changes: Mapping[str, float]) -> pd.Series:
    return measure("paper", 0, replace(ASSUMED, **changes))


STUDIES = [
    seeds_study(CHAPTER, measure),
    sensitivity_study(
        CHAPTER,
        INPUTS,
        varied,
        "a synthetic twin of the paper's size, estimated afresh",
        partial(measure, "small", 0),
    ),
    coverage_study(CHAPTER, recovery.trial, "Local IV", "17,000 children in 80 towns, 99 draws"),
    elsewhere.STUDY,
]
