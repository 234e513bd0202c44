"""A synthetic Pennsylvania, whose centres play the paper's game at its published estimates."""

from dataclasses import replace

import numpy as np
import pandas as pd

from edumarkets.markets.dynamics import approximate_game as game
from edumarkets.markets.dynamics import arena
from edumarkets.markets.dynamics.arena import Structure
from edumarkets.markets.dynamics.economy import Economy
from edumarkets.markets.dynamics.features import Catchments
from edumarkets.markets.pricing.subsidies import Subsidy
from edumarkets.numerics.seeds import generator
from edumarkets.papers.dataset import Dataset
from edumarkets.papers.preschool_competition import assumptions as assumed
from edumarkets.papers.preschool_competition import costs, families
from edumarkets.papers.preschool_competition.twin import towns as twin_towns
from edumarkets.papers.preschool_competition.twin.records import Town, records
from edumarkets.papers.published import published

SMALL = ["Erie", "Pitt North", "Reading", "Scranton", "Wilkes Barre", "York"]
EFFORT = game.Effort(draws=8, training=600, tolerance=3e-3)


def planted() -> pd.Series:
    """The paper's estimates, and the one cost shifter that it mentions without a value."""
    parts = [published(assumed.CHAPTER, f"table-{number}")["estimate"] for number in (4, 5, 6)]
    return pd.concat([*parts, pd.Series({"Cost: wage": assumed.WAGE_COST})])


def simulate(size: str, seed: int) -> Dataset:
    targets = published(assumed.CHAPTER, "table-e3")
    targets, truth = targets.loc[SMALL] if size == "small" else targets, planted()
    tables, towns = founded(targets, truth, seed)
    starts = [town.path[0] for town in towns]
    markets = [Catchments(town.economy, town.path[0]) for town in towns]
    payoffs = costs.payoffs(truth, assumed.DISCOUNT)
    strategy = game.solve(markets, starts, payoffs, EFFORT, seed, copies=1)
    for town, market in zip(towns, markets, strict=True):
        rng = generator(seed, "history", town.economy.label)
        town.path = arena.simulate(market, town.path[0], strategy.chances, rng)
    seen, hidden = records(tables, towns, truth, seed)
    return Dataset(seen, truth={"params": truth, "panel": hidden})


def founded(
    targets: pd.DataFrame, truth: pd.Series, seed: int
) -> tuple[dict[str, pd.DataFrame], list[Town]]:
    """The tables that describe places and policy, and each market as it stands in 2010."""
    tables = {**twin_towns.policy(targets), **twin_towns.towns(targets, seed)}
    rules = families.subsidy(tables)
    return tables, [
        _found(people, targets.loc[label], truth, rules, generator(seed, "centres", label))
        for label, people in families.families(tables).items()
    ]


def _found(
    people: families.Families,
    target: pd.Series,
    truth: pd.Series,
    rules: Subsidy,
    rng: np.random.Generator,
) -> Town:
    areas, count = people.areas, int(target[families.STARS].sum())
    yearly, years = round(assumed.ENTRANT_RATIO * count), assumed.YEARS[:-1]
    incumbents = families.scatter(
        areas, areas["preschoolers"] * np.exp(areas["college_share"]), count, rng
    )
    hopefuls = families.scatter(areas, areas["preschoolers"], yearly * len(years), rng)
    sites = pd.concat([incumbents, hopefuls], ignore_index=True)
    rating = 1 + np.searchsorted(
        np.cumsum(assumed.FIRST_RATINGS), (rng.permutation(count) + 0.5) / count
    )
    # Centres that never report must share one ξ, as the paper's estimator assumes.
    distinct = (rating > 1) | (rng.random(count) < assumed.VOLUNTEERS)
    quality = np.array(assumed.FIRST_QUALITY)[rating - 1] + rng.normal(0, assumed.QUALITY_SD, count)
    start = Structure(
        year=years[0],
        sites=np.arange(count),
        rating=rating,
        quality=distinct * quality,
        cost=rng.normal(0, assumed.COST_SD, count),
        age=np.ceil(rng.exponential(assumed.MEAN_AGE, count)),
        upgraded=np.zeros(count, bool),
    )
    economy = families.economy(people, sites, truth, rules)
    level, cost = _levels(economy, start, target["Mean price"])
    surprises = rng.normal(0, [assumed.QUALITY_SD, assumed.COST_SD], (500, 2))
    surprises[:, 0] *= np.arange(500) < 500 * assumed.VOLUNTEERS
    economy = replace(
        economy,
        entrants={year: count + n * yearly + np.arange(yearly) for n, year in enumerate(years)},
        newcomer=(level, cost),
        surprises=np.vstack([surprises, -surprises]),
    )
    start = replace(start, quality=start.quality + level, cost=start.cost + cost)
    return Town(people, sites, economy, [start])


def _levels(economy: Economy, start: Structure, price: float) -> tuple[float, float]:
    """The market's mean quality and cost that give the wanted profit and mean price."""

    def gaps(levels: np.ndarray) -> np.ndarray:
        states = [replace(start, quality=start.quality + q, cost=start.cost + c) for q, c in levels]
        return np.array(
            [
                [
                    np.log(o.profit[start.rating == 1].mean() / assumed.STAR_1_PROFIT),
                    o.price.mean() - price,
                ]
                for o in economy.equilibria(states, 1e-2)
            ]
        )

    levels, steps = np.array([-4.0, price - 15]), np.array([[0, 0], [0.05, 0], [0, 0.3]])
    for _ in range(15):
        gap = gaps(levels + steps)
        slopes = (gap[1:] - gap[0]).T / steps.sum(axis=0)
        levels -= np.linalg.solve(slopes, gap[0]).clip([-1.5, -8], [1.5, 8])
        if (np.abs(gap[0]) < [0.05, 0.5]).all():
            break
    return float(levels[0]), float(levels[1])
