"""The dynamic model of sections 4.2 and 5.2, on the estimated static model."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from sklearn.linear_model import PoissonRegressor

from edumarkets.errors import InputError, one_of
from edumarkets.markets.dynamics.arena import Structure
from edumarkets.markets.dynamics.competition import Competition
from edumarkets.markets.dynamics.fit import DynamicFit, dynamic_game
from edumarkets.markets.dynamics.game import Game
from edumarkets.markets.pricing.subsidies import Subsidy
from edumarkets.numerics.cache import cached
from edumarkets.numerics.seeds import generator
from edumarkets.papers.preschool_competition import costs, families
from edumarkets.papers.preschool_competition.assumptions import DAYS, DISCOUNT, MINUTES_A_MILE, UNIT
from edumarkets.papers.preschool_competition.families import Tables
from edumarkets.papers.preschool_competition.model import StaticFit

BANDS = ("low", "middle", "high")
LAYOUT: dict[str, Any] = {
    "provider": "centre_id",
    "state": "rating",
    "states": list(costs.RATINGS),
    "entry": [1],
    "opened": "opened",
}
MEDIUM = (200, 330)  # Block groups.
LOW_ACCESS_WEIGHT = 1.5
PRECISION = {
    "paper": {"draws": 500, "networks": 4, "resamples": 48},
    "small": {"draws": 25, "networks": 1, "resamples": 15},
}


def choose_markets(tables: Tables, names: Sequence[str] = ("medium",)) -> list[str]:
    """``["medium"]``, ``["all"]``, or markets by name.

    Medium markets have 200 to 330 areas. If fewer than eight do, all markets are used.
    """
    areas = tables["areas"]["market"].astype(str).value_counts()
    served = sorted(set(tables["centres"]["market"].astype(str)))
    medium = [name for name in served if MEDIUM[0] <= areas[name] <= MEDIUM[1]]
    groups = {"all": served, "medium": medium if len(medium) >= 8 else served}
    chosen = [groups.get(one_of("market", name, [*groups, *served]), [name]) for name in names]
    if not chosen:
        raise InputError("Name at least one market, or give medium or all.")
    return sorted({name for group in chosen for name in group})


def potential_entrants(tables: Tables, panel: pd.DataFrame, by_rule: bool = False) -> pd.DataFrame:
    """Those who stayed out: the data's or, with none or ``by_rule``, drawn as in Appendix F.1.

    With those who came in, each market has twice its largest yearly number of entries. Places
    follow a Poisson model of entries, tilted toward areas with few places for their children.
    """
    if "entrants" in tables and not by_rule:
        return tables["entrants"].astype({"market": str})
    areas, first = tables["areas"], panel.drop_duplicates("centre_id")
    entered = first[first["year"] > panel["year"].min()]
    counts = areas["area_id"].map(entered["area_id"].value_counts()).fillna(0)
    by_market, drawn = areas.groupby(areas["market"].astype(str)), []
    nearby = pd.concat(
        pd.Series((families.miles(own, own) < 1) @ own["preschoolers"].to_numpy(), own.index)
        for _, own in by_market
    )
    traits = np.log1p(np.column_stack([areas["preschoolers"], nearby[areas.index]]))
    rate = pd.Series(
        PoissonRegressor(alpha=1e-6).fit(traits, counts + 1e-6).predict(traits), areas.index
    )
    for market, own in by_market:
        centres = panel[(panel["market"] == market) & (panel["year"] == panel["year"].min())]
        access = (
            (families.miles(own, centres) < 1)
            @ centres["capacity"].to_numpy()
            / (1 + nearby[own.index])
        )
        weights = rate[own.index] * np.where(access <= access.quantile(0.25), LOW_ACCESS_WEIGHT, 1)
        entries = entered.loc[entered["market"] == market, "year"].value_counts()
        for year in sorted(panel["year"].unique())[:-1]:
            count = 2 * max(entries, default=0) - entries.get(year + 1, 0)
            spots = families.scatter(own, weights, count, generator(0, "entrants", market, year))
            drawn.append(spots.assign(market=market, year=year))
    return pd.concat(drawn, ignore_index=True)


def structure(rows: pd.DataFrame, lasting: bool = True) -> Structure:
    """One market-year of the estimated panel, with or without that year's shocks."""
    quality, cost = ("lasting_quality", "lasting_cost") if lasting else ("quality", "base_cost")
    columns = (
        rows[name].to_numpy() for name in ("site", "rating", quality, cost, "age", "upgraded")
    )
    return Structure(int(rows["year"].iloc[0]), *columns)


def competition(
    tables: Tables, static: StaticFit, markets: Sequence[str], rules: Subsidy | None = None
) -> Competition:
    """Tables 4 and 5 as the game's model of profit, under the data's subsidy or other ``rules``."""
    rules, params = rules or families.subsidy(tables), static.fit.params
    people = families.families(tables, rules.eligibility)
    slopes = {
        "price": families.by_education(params, "Price"),
        "price_over_income": DAYS * families.by_education(params, "Price / income"),
        "distance": MINUTES_A_MILE * families.by_education(params, "Travel"),
    }
    some = people[markets[0]]
    economy = families.economy(some, some.areas.iloc[:1], params, rules)
    tastes = pd.DataFrame(economy.taste, families.EDUCATION, costs.RATINGS)
    return Competition(
        pd.concat([_family_rows(people[market]) for market in markets], ignore_index=True),
        tastes.assign(**{name: values.ravel() for name, values in slopes.items()}),
        state_costs=dict(zip(costs.RATINGS, economy.rating_cost.tolist(), strict=True)),
        age_cost=economy.age_cost,
        subsidy=rules,
        unit=UNIT,
        profit_error=static.profit_error,
    )


def _family_rows(people: families.Families) -> pd.DataFrame:
    group, income, area = np.indices(people.children.shape).reshape(3, -1)
    return pd.DataFrame(
        {
            "market": people.label,
            "area": area,
            **{name: people.areas[name].to_numpy()[area] for name in ("lat", "lon")},
            "group": pd.Categorical.from_codes(group, families.EDUCATION),
            "income": people.incomes[income],
            "band": pd.Categorical.from_codes(people.bands[income], BANDS),
            "children": people.children.ravel(),
        }
    )


def inputs(
    tables: Tables,
    static: StaticFit,
    markets: Sequence[str],
    rules: Subsidy | None = None,
    *,
    by_rule: bool = False,
) -> tuple[pd.DataFrame, Competition, pd.DataFrame]:
    """What `dynamic_game` takes: the centres, their `competition`, and those who stayed out.

    Profit in the game is at a centre's lasting quality and cost, without its yearly shocks.
    """
    panel = static.panel[static.panel["market"].isin(markets)]
    centres = panel.assign(quality=panel["lasting_quality"], cost=panel["lasting_cost"])
    entrants = potential_entrants(tables, static.panel, by_rule)
    return centres, competition(tables, static, markets, rules), entrants


def as_published(
    tables: Tables,
    static: StaticFit,
    markets: Sequence[str],
    discount: float = DISCOUNT,
    rules: Subsidy | None = None,
) -> Game:
    """The game with the chapter's usual terms, for solving at any parameters."""
    centres, profit, entrants = inputs(tables, static, markets, rules)
    return Game.of(centres, profit, costs.TERMS, discount, entrants=entrants, **LAYOUT)


def estimate(
    tables: Tables,
    static: StaticFit,
    markets: Sequence[str],
    discount: float = DISCOUNT,
    draws: int = 500,
    networks: int = 4,
    resamples: int = 48,
    seed: int = 0,
) -> DynamicFit:
    """Table 6, with the chapter's usual terms."""
    centres, profit, entrants = inputs(tables, static, markets)
    options = dict(LAYOUT)
    options.update(draws=draws, approximations=networks, bootstrap=resamples)
    return cached(dynamic_game)(
        centres, profit, costs.TERMS, discount=discount, entrants=entrants, seed=seed, **options
    )
