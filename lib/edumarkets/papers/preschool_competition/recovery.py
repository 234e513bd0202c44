"""One Monte Carlo run of the static estimator, on four small markets over six years."""

import pandas as pd

from edumarkets.markets.dynamics.approximate_game import inertia
from edumarkets.markets.dynamics.arena import simulate
from edumarkets.markets.dynamics.features import Catchments
from edumarkets.numerics.seeds import generator
from edumarkets.papers.dataset import Dataset
from edumarkets.papers.preschool_competition import model, twin
from edumarkets.papers.preschool_competition.assumptions import CHAPTER, YEARS
from edumarkets.papers.preschool_competition.schema import SCHEMA
from edumarkets.papers.preschool_competition.twin.records import records
from edumarkets.papers.published import published
from edumarkets.tables.folders import check_frames

MARKETS = ["Altoona", "Freeport Burrell Newkensington", "Mars Butler Seneca", "State College"]
KEY = [
    "Price (no college)",
    "Price (college)",
    "Travel (no college)",
    "Travel (college)",
    "Cost: STAR 4",
]


def quick_twin(seed: int) -> Dataset:
    """Centres move by habit here. The static estimator needs only that moves precede shocks."""
    truth = twin.planted()
    tables, towns = twin.founded(published(CHAPTER, "table-e3").loc[MARKETS], truth, seed)
    for town in towns:
        market = Catchments(town.economy, town.path[0])
        rng = generator(seed, "habit", town.economy.label)
        town.path = simulate(market, town.path[0], inertia, rng, last=YEARS[5])
    seen, hidden = records(tables, towns, truth, seed)
    return Dataset(check_frames(seen, SCHEMA), truth={"params": truth, "panel": hidden})


def trial(seed: int) -> pd.DataFrame:
    dataset = quick_twin(seed)
    fit = model.joint_gmm(dataset.tables, model.OPTIONAL_TASTES, model.COST_TERMS, 10).fit
    return fit.table.assign(truth=dataset.truth["params"]).loc[
        KEY, ["truth", "estimate", "std_error"]
    ]
