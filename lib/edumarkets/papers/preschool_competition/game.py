"""The dynamic model of sections 4.2 and 5.2, on the estimated static model."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd
from sklearn.linear_model import PoissonRegressor

from edumarkets.errors import InputError, one_of
from edumarkets.markets.dynamics.approximate_game import Effort, with_entrants
from edumarkets.markets.dynamics.economy import Economy, Structure
from edumarkets.markets.dynamics.estimation import DynamicFit, Observed, estimate_game
from edumarkets.markets.dynamics.features import Catchments
from edumarkets.numerics.cache import cached
from edumarkets.numerics.seeds import generator
from edumarkets.papers.preschool_competition import costs, families
from edumarkets.papers.preschool_competition.assumptions import DISCOUNT, UNIT
from edumarkets.papers.preschool_competition.families import Tables
from edumarkets.papers.preschool_competition.model import StaticFit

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


def potential_entrants(tables: Tables, panel: pd.DataFrame) -> pd.DataFrame:
    """Those who stayed out: the data's, or else drawn by the rule of Appendix F.1.

    With those who came in, each market has twice its largest yearly number of entries. Places
    follow a Poisson model of entries, tilted toward areas with few places for their children.
    """
    if "entrants" in tables:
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


@dataclass(frozen=True)
class History:
    """A market as estimated: its sites, its economy, and its structure in each year."""

    sites: pd.DataFrame
    economy: Economy
    path: list[Structure]


def structure(rows: pd.DataFrame, lasting: bool = True) -> Structure:
    """One market-year of the estimated panel, with or without that year's shocks."""
    quality, cost = ("lasting_quality", "lasting_cost") if lasting else ("quality", "base_cost")
    columns = (
        rows[name].to_numpy() for name in ("site", "rating", quality, cost, "age", "upgraded")
    )
    return Structure(int(rows["year"].iloc[0]), *columns)


def histories(
    tables: Tables, static: StaticFit, markets: Sequence[str], eligibility: float | None = None
) -> list[History]:
    people, rules = families.families(tables, eligibility), families.subsidy(tables)
    outsiders, found = potential_entrants(tables, static.panel), []
    years = range(static.panel["year"].min(), static.panel["year"].max() + 1)
    for market in markets:
        panel = static.panel[static.panel["market"] == market]
        panel = panel.assign(site=pd.factorize(panel["centre_id"])[0])
        if empty := set(years) - set(panel["year"]):
            raise InputError(
                f"Market {market} has no centre in {min(empty)}. Leave it out of the game."
            )
        first = panel.drop_duplicates("centre_id")
        waiting = outsiders.loc[outsiders["market"] == market, ["lat", "lon", "year"]]
        sites = pd.concat(
            [first[["lat", "lon"]].assign(year=first["year"] - 1), waiting], ignore_index=True
        )
        traits, new = first[["lasting_quality", "lasting_cost"]], first["year"] > years[0]
        lowest = first[first["rating"] == first["rating"].min()]
        level = lowest["lasting_quality"].median(), first["lasting_cost"].mean()
        economy = replace(
            families.economy(people[market], sites, static.fit.params, rules),
            entrants={year: np.flatnonzero(sites["year"] == year) for year in years[:-1]},
            newcomer=level,
            surprises=(traits[new] if new.sum() >= 5 else traits).to_numpy() - level,
        )
        found.append(
            History(sites, economy, [structure(rows) for _, rows in panel.groupby("year")])
        )
    return found


@cached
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
    """Estimate Table 6. The ``networks`` share ``draws`` of next year and ``resamples``."""
    if static.panel["year"].nunique() < 2:
        raise InputError("The dynamic game needs at least two years in the panel.")
    observed = []
    for history in histories(tables, static, markets):
        market = Catchments(history.economy, history.path[0])
        for state, following in zip(history.path, history.path[1:], strict=False):
            players = with_entrants(history.economy, state)
            rating = np.zeros(len(history.sites), int)
            rating[following.sites] = following.rating
            # A centre that first appears above STAR 1 counts as an entry like any other.
            actions = rating[players.sites].clip(max=np.where(players.rating == 0, 1, 4))
            observed.append(Observed(market, players, actions))
    fit = estimate_game(
        observed,
        partial(costs.cost_terms, discount),
        costs.NAMES,
        discount=discount,
        unit=UNIT,
        effort=Effort(draws=draws, training=300),
        networks=networks,
        resamples=resamples,
        seed=seed,
    )
    # Costs are measured in profits, so an error in the level of profit scales them all.
    return replace(fit, cov=fit.cov + static.profit_error**2 * np.outer(fit.params, fit.params))
