"""Monte Carlo runs of the chapter's estimators: strategic lists, and the wait for an offer."""

from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd

from edumarkets.choice.strategic.estimation import fit_lists
from edumarkets.inference.duration import SHAPE
from edumarkets.numerics.linear import inverse
from edumarkets.numerics.seeds import generator
from edumarkets.papers.daycare_matching import acceptance, behaviour, load, model, small_market
from edumarkets.papers.daycare_matching.assumptions import GROUPS
from edumarkets.papers.daycare_matching.city import City
from edumarkets.papers.daycare_matching.prices import possible_prices
from edumarkets.papers.daycare_matching.tastes import MINUS_COST, SCALE, SHARES, Report, Tastes

COLUMNS = ["truth", "estimate", "std_error"]
TASTES = ["travel time", "travel time × type B", "sibling", SCALE, MINUS_COST, *SHARES]
HAZARDS = ["free share", "rank 2", "rank 2 × disadvantaged", "sibling", SHAPE]
HELD = "Strategic lists, with the classes' weights held fixed"


def trial(seed: int) -> pd.DataFrame:
    """Fit 3,000 lists from the small market, half of them written by exact backward induction."""
    market = small_market.simulate(3000, 0.5, seed)
    return small_market.estimate(market).assign(truth=market.truth)[COLUMNS]


@cache
def _twin() -> tuple[City, pd.Series, list[pd.Series]]:
    twin = load("paper", 0)
    return model.city_of(twin.tables), twin.truth["acceptance"], twin.truth["preferences"]


@cache
def _tastes() -> Tastes:
    city, _, planted = _twin()
    return Tastes(planted, *possible_prices(city))


def lists_trial(seed: int) -> pd.DataFrame:
    """New types, prices and lists for one twin's advantaged. Chances and price odds are known.

    The second set of errors is what the paper's bootstrap gives with many draws.
    """
    (city, hazards, _), tastes, group = _twin(), _tastes(), GROUPS[0]
    rng, chance = generator(seed, "lists trial"), acceptance.chances(city, hazards)
    type_b, price, strategic = tastes.draw(city, rng)
    utility = sum(tastes.parts(city, type_b, price).values(), np.zeros(city.available.shape))
    ranked = behaviour.lists(city, tastes, utility, chance, strategic, behaviour.caps(city), rng)
    city = replace(city, ranked=ranked)
    lists = model.lists_of(city, group, chance, tastes.prices, tastes.price_odds)
    fit, report = fit_lists(lists, model.specification(city, group)), Report(city, group)

    bread = inverse(fit.complete_information)
    held = bread @ inverse(fit.cov.to_numpy()) @ bread
    tables = []
    for cov in (fit.cov, pd.DataFrame(held, fit.cov.index, fit.cov.columns)):
        estimate, spread = model.with_errors(report.scaled, fit.params, cov)
        columns = [report.scaled(tastes.params[0]), estimate, np.sqrt(np.diag(spread))]
        table = pd.DataFrame(dict(zip(COLUMNS, columns, strict=True))).loc[TASTES]
        tables.append(table.rename({SCALE: "1 / σ"}))
    return pd.concat(
        [tables[0].assign(estimator="Strategic lists"), tables[1].assign(estimator=HELD)]
    )


def waits_trial(seed: int) -> pd.DataFrame:
    """New waits for one twin's applications, fitted by column 3 of Table A19."""
    city, hazards, _ = _twin()
    hazard = behaviour.listed_chances(acceptance.hazards(city, hazards), city.ranked) + 1e-300
    needed = generator(seed, "waits trial").exponential(size=hazard.shape)
    share = np.minimum(needed / hazard, 1) ** np.exp(-hazards[SHAPE])
    waited = city.traits[["weeks left"]].to_numpy() * share
    city = replace(city, offered=needed < hazard, waited=waited)
    fit = acceptance.estimate(city, acceptance.specification(city, 3))
    return fit.table.assign(truth=hazards).loc[HAZARDS, COLUMNS]
