"""Monte Carlo runs of the static estimator and of the game's, on a few markets."""

import functools
from collections.abc import Sequence
from itertools import pairwise

import numpy as np
import pandas as pd

from edumarkets.markets.dynamics.approximate_game import Effort, Strategy, inertia
from edumarkets.markets.dynamics.arena import Structure, simulate
from edumarkets.markets.dynamics.estimation import Observed, estimate_game
from edumarkets.markets.dynamics.features import Catchments
from edumarkets.markets.dynamics.game import TRAINING
from edumarkets.numerics.seeds import generator
from edumarkets.papers.dataset import Dataset
from edumarkets.papers.preschool_competition import costs, model, twin
from edumarkets.papers.preschool_competition.assumptions import (
    ASSUMED,
    CHAPTER,
    DISCOUNT,
    YEARS,
    Assumptions,
)
from edumarkets.papers.preschool_competition.game import PRECISION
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
GAME_MARKETS = [*MARKETS, "Rochester Aliquippa", "Stroudsborg Pocono"]
GAME_KEY = ["Fixed cost", "Entry", "Upgrade 1 to 2", "Upgrade 3 to 4", "Shock scale"]
LAST_LOGIT = "Preschool dynamic game, the paper's errors"
BOOTSTRAP = "Preschool dynamic game, bootstrap over markets"


def quick_twin(
    seed: int,
    assumed: Assumptions = ASSUMED,
    markets: Sequence[str] = tuple(MARKETS),
    last: int = YEARS[5],
    truth: pd.Series | None = None,
) -> Dataset:
    """Centres move by habit here. The static estimator needs only that moves precede shocks."""
    truth = twin.planted(assumed) if truth is None else truth
    targets = published(CHAPTER, "table-e3").loc[list(markets)]
    tables, towns = twin.founded(targets, truth, seed, assumed)
    for town in towns:
        market = Catchments(town.economy, town.path[0])
        rng = generator(seed, "habit", town.economy.label)
        town.path = simulate(market, town.path[0], inertia, rng, last=last)
    seen, hidden = records(tables, towns, truth, seed, assumed)
    return Dataset(check_frames(seen, SCHEMA), truth={"params": truth, "panel": hidden})


def trial(seed: int) -> pd.DataFrame:
    return _static(quick_twin(seed))


def many_markets_trial(seed: int) -> pd.DataFrame:
    """The smallest markets, and just enough of them to cluster the errors by market."""
    centres = published(CHAPTER, "table-e3").filter(like="STAR").sum(axis=1)
    markets = list(centres.nsmallest(model.MANY_MARKETS).index)
    return _static(quick_twin(seed, markets=markets, last=YEARS[4]))


def _static(dataset: Dataset) -> pd.DataFrame:
    fit = model.joint_gmm(dataset.tables, model.OPTIONAL_TASTES, model.COST_TERMS, 10).fit
    return fit.table.assign(truth=dataset.truth["params"]).loc[
        KEY, ["truth", "estimate", "std_error"]
    ]


@functools.cache
def _solved_towns() -> tuple[list[Catchments], list[Structure], Strategy]:
    truth = twin.planted()
    towns = twin.founded(published(CHAPTER, "table-e3").loc[GAME_MARKETS], truth, 0)[1]
    markets, strategy = twin.equilibrium(towns, truth, 0)
    return markets, [town.path[0] for town in towns], strategy


def game_trial(seed: int) -> pd.DataFrame:
    """A new history of six small markets, estimated with their profits known."""
    markets, starts, strategy = _solved_towns()
    observed = []
    for market, start in zip(markets, starts, strict=True):
        rng = generator(seed, "history", market.arena.label)
        for state, following in pairwise(simulate(market, start, strategy.chances, rng)):
            rating = np.zeros(market.arena.size, int)
            rating[following.sites] = following.rating
            observed.append(Observed(market, state, rating[state.sites]))
    care = PRECISION["small"]
    effort, terms = Effort(care["draws"], TRAINING), costs.model(DISCOUNT)
    fit = estimate_game(observed, terms, effort, care["networks"], care["resamples"], seed)
    table = fit.table.assign(truth=twin.planted()).loc[GAME_KEY, ["truth", "estimate", "std_error"]]
    papers = table.assign(std_error=fit.inner_errors, estimator=LAST_LOGIT)
    return pd.concat([papers, table.assign(estimator=BOOTSTRAP)])
