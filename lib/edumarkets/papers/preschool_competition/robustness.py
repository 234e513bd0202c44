"""The paper's conclusions on other twins: under other seeds, and under other assumptions."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, cast

import numpy as np
import pandas as pd

from edumarkets.choice.aggregate.results import DemandResults
from edumarkets.inference.results import Estimates
from edumarkets.papers import preschool_competition as paper
from edumarkets.papers.claims import lookup
from edumarkets.papers.dataset import Dataset
from edumarkets.papers.preschool_competition import (
    accounts,
    claims,
    game,
    model,
    policies,
    recovery,
    twin,
)
from edumarkets.papers.preschool_competition.assumptions import (
    ASSUMED,
    LABELS,
    MINUTES_A_MILE,
    YEARS,
)
from edumarkets.papers.preschool_competition.exhibits import scorecard
from edumarkets.papers.preschool_competition.model import StaticFit
from edumarkets.papers.preschool_competition.panel import centre_years
from edumarkets.papers.studies import Input
from edumarkets.report.scorecard import Scorecard

RANGES = {
    "allowance_share": (0.7, 1.0),
    "copay_scale": (0.5, 1.5),
    "first_add_on": (0.0, 5.0),
    "star_2_add_on": (0.0, 0.3),
    "star_3_add_on": (0.4, 0.9),
    "graduate_shift": (-0.4, 0.6),
    "income_gap": (0.0, 0.6),
    "mean_age": (5.0, 15.0),
    "star_1_profit": (220.0, 360.0),
    "entrant_ratio": (0.25, 0.75),
    "downgrade_cost": (1.2, 2.2),
    "quality_sd": (0.2, 0.6),
    "cost_sd": (1.5, 4.5),
}
INPUTS = [
    *(Input(name, LABELS[name], getattr(ASSUMED, name), *ends) for name, ends in RANGES.items()),
    Input("minutes_a_mile", "Minutes a mile", MINUTES_A_MILE, 2.0, 4.0),
    Input("papers_game", "Table 6's terms alone, with free downgrades", False, False, True),
]
PAPERS_GAME: dict[str, Any] = {"downgrade_cost": 0.0, "rating_worth": (0.0, 0.0, 0.0)}
PAPERS_GAME |= {"exit_gradient": 0.0, "upgrade_gradient": 0.0}
# Medium markets whose incomes run from the poorest of those to the richest.
MARKETS = ("Erie", "Lancaster", "Norristown", "Pitt North", "York")
RUNS = 3


def estimated(size: str, seed: int) -> pd.Series:
    """Every claim's measure, on a new twin, from new estimates."""
    dataset = paper.load(size, seed)
    tables, card = dataset.tables, Scorecard()
    static, care = model.estimate(tables), game.PRECISION[size]
    markets = game.choose_markets(tables)
    dynamic = game.estimate(
        tables,
        static,
        markets,
        draws=care["draws"],
        networks=care["networks"],
        resamples=0,
        seed=seed,
    )
    options, runs = policies.environments(tables), policies.RUNS[size]
    scorecard.add_responses(card, dataset, static)
    scorecard.add_policies(
        card, policies.compare(tables, static, dynamic, options, runs=runs, seed=seed)
    )
    return pd.Series(claims.measures(lookup(card.frame())))


def varied(changes: Mapping[str, float]) -> pd.Series:
    """The predicted claims' measures at the planted parameters, with some inputs changed."""
    own: dict[str, Any] = dict(changes)
    pace = own.pop("minutes_a_mile", MINUTES_A_MILE) / MINUTES_A_MILE
    own |= PAPERS_GAME if own.pop("papers_game", False) else {}
    assumed = replace(ASSUMED, **own)
    truth = twin.planted(assumed)
    truth[truth.index.str.startswith("Travel")] *= pace
    # Policies start from 2010, so the twin's own later years need not be an equilibrium.
    dataset = recovery.quick_twin(0, assumed, MARKETS, YEARS[-1], truth)
    options, card = policies.environments(dataset.tables), Scorecard()
    paths = policies.all_paths(dataset.tables, known(dataset), truth, MARKETS, options, runs=RUNS)
    scorecard.add_policies(card, paths)
    return pd.Series(claims.measures(lookup(card.frame()))).drop(claims.PLANTED)


def known(dataset: Dataset) -> StaticFit:
    """A twin's planted tastes, qualities and costs, in the place of estimates."""
    truth, keys = dataset.truth["params"], ["centre_id", "year"]
    hidden = dataset.truth["panel"][[*keys, "quality", "base_cost"]]
    panel = centre_years(dataset.tables).merge(hidden, on=keys)
    panel = panel.assign(lasting_quality=panel["quality"], lasting_cost=panel["base_cost"])
    fit = Estimates(title="Planted", params=truth, cov=np.zeros((len(truth),) * 2), nobs=len(panel))
    return StaticFit(cast(DemandResults, fit), panel, pd.DataFrame(), np.nan, 0.0)


def short_run_check() -> pd.Series:
    """The policies' costs with centres fixed. With no network, they are alike on any processor."""
    dataset = recovery.quick_twin(0, markets=recovery.MARKETS[:2])
    options = policies.environments(dataset.tables)
    table = accounts.short_run(dataset.tables, known(dataset), recovery.MARKETS[:2], options)
    return table["$ a child"].add_suffix(": $ a child, in the short run")
