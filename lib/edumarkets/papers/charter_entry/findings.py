"""The chapter's stored studies."""

from collections.abc import Mapping
from dataclasses import replace

import pandas as pd

from edumarkets.papers.charter_entry import distances, load, model, policies, recovery, twin
from edumarkets.papers.charter_entry.assumptions import ASSUMED, Assumptions
from edumarkets.papers.charter_entry.city import build
from edumarkets.papers.charter_entry.claims import claims
from edumarkets.papers.charter_entry.exhibits.results import Outcomes
from edumarkets.papers.charter_entry.exhibits.scorecard import scorecard
from edumarkets.papers.charter_entry.game import Fits
from edumarkets.papers.charter_entry.schema import CHAPTER
from edumarkets.papers.dataset import Dataset
from edumarkets.papers.studies import (
    coverage_study,
    inputs_of,
    seeds_study,
    sensitivity_study,
)

RANGES = {
    "affordable": ("the share of income that can go on tuition", 0.18, 0.35),
    "road": ("road miles for each straight mile", 1.1, 1.45),
    "high_school_premium": ("the extra reimbursement in high school", 0.0, 0.3),
    "multicampus": ("the share of charters in a chain", 0.25, 0.55),
    "quality_sd": ("the SD of entrants' quality", 0.3, 0.8),
    "size_sd": ("the SD of older campuses' log size", 0.2, 0.5),
    "productivity_sd": ("the SD of productivity", 0.3, 0.8),
    "year_shock_sd": ("the SD of yearly demand shocks", 0.06, 0.2),
    "entrant_size": ("an entrant's expected size, against its level's", 0.5, 0.9),
}
INPUTS = inputs_of(ASSUMED, RANGES)
VARIED_ROUNDS, CHECKED_ROUNDS = 300, 5


def measure(size: str, seed: int, given: Assumptions = ASSUMED, rounds: int = 0) -> pd.Series:
    """Every claim's measure, from a new twin, as the scorecard page computes it."""
    dataset = twin.simulate(size, seed, given=given)
    demand = model.fit(build(dataset.tables), given.specification)
    fits = policies.fits(demand, resort=size == "paper")
    outcomes = policies.compare(fits, policies.the_papers(), rounds or policies.ROUNDS[size], seed)
    return _measures(dataset, fits, outcomes)


def _measures(dataset: Dataset, fits: Fits, outcomes: Outcomes) -> pd.Series:
    card = scorecard(dataset, fits.demand, fits.proficiency, fits, outcomes)
    return claims(card, outcomes, policies.dollars(fits.demand))["estimate"]


def _varied(changes: Mapping[str, float]) -> pd.Series:
    return measure("small", 0, replace(ASSUMED, **changes), VARIED_ROUNDS)  # type: ignore[arg-type]


def _check() -> pd.Series:
    """With peers held still, so that no iteration can stop a step sooner on another processor."""
    dataset = load("small", 0)
    demand = model.estimate(build(dataset.tables), ASSUMED.specification)
    fits = policies.fits(demand, band=0.0, resort=False)
    return _measures(
        dataset, fits, policies.compare(fits, policies.the_papers(), CHECKED_ROUNDS, 0)
    )


STUDIES = [
    seeds_study(CHAPTER, measure, _check),
    sensitivity_study(
        CHAPTER,
        INPUTS,
        _varied,
        f"a small twin, estimated afresh, with {VARIED_ROUNDS} rounds",
        _check,
    ),
    coverage_study(
        "charter_demand",
        recovery.trial,
        "Demand with peer effects",
        "20 markets, and half of the paper's campuses",
    ),
    coverage_study(
        "charter_regulator",
        recovery.entry_trial,
        "Regulated entry",
        "3,900 entry points, 70 applications and 64 budgets",
        runs=400,
    ),
    *distances.STUDIES,
]
