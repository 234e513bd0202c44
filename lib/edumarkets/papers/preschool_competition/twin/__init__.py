"""A synthetic Pennsylvania, whose centres play the paper's game at its published estimates."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from edumarkets.markets.dynamics import approximate_game as game
from edumarkets.markets.dynamics import arena
from edumarkets.markets.dynamics.approximate_game import Strategy
from edumarkets.markets.dynamics.arena import Structure
from edumarkets.markets.dynamics.economy import Economy
from edumarkets.markets.dynamics.features import Catchments
from edumarkets.markets.pricing.subsidies import Subsidy
from edumarkets.numerics.seeds import generator
from edumarkets.papers.dataset import Dataset
from edumarkets.papers.preschool_competition import costs, families
from edumarkets.papers.preschool_competition.assumptions import (
    ASSUMED,
    CHAPTER,
    DISCOUNT,
    YEARS,
    Assumptions,
)
from edumarkets.papers.preschool_competition.twin import towns as twin_towns
from edumarkets.papers.preschool_competition.twin.records import Town, records
from edumarkets.papers.published import published

SMALL = ["Erie", "Pitt North", "Reading", "Scranton", "Wilkes Barre", "York"]
EFFORT = game.Effort(draws=8, training=600, tolerance=3e-3)


def planted(assumed: Assumptions = ASSUMED) -> pd.Series:
    """The paper's estimates, with the wage's cost and the terms that Table 6 lacks."""
    parts = [published(CHAPTER, f"table-{number}")["estimate"] for number in (4, 5, 6)]
    truth = pd.concat(parts)
    truth["Cost: wage"], truth["Downgrade"] = assumed.wage_cost, assumed.downgrade_cost
    truth["Exit × income"] = assumed.exit_gradient
    truth["Upgrade × income"] = -assumed.upgrade_gradient
    for rating, worth in enumerate(assumed.rating_worth, 1):
        name = f"Fixed cost above STAR {rating}"
        truth[name] = truth.get(name, 0.0) - worth
    return truth


def simulate(size: str, seed: int, assumed: Assumptions = ASSUMED) -> Dataset:
    targets, truth = published(CHAPTER, "table-e3"), planted(assumed)
    targets = targets.loc[SMALL] if size == "small" else targets
    tables, towns = founded(targets, truth, seed, assumed)
    markets, strategy = equilibrium(towns, truth, seed)
    for town, market in zip(towns, markets, strict=True):
        rng = generator(seed, "history", town.economy.label)
        town.path = arena.simulate(market, town.path[0], strategy.chances, rng)
    seen, hidden = records(tables, towns, truth, seed, assumed)
    return Dataset(seen, truth={"params": truth, "panel": hidden})


def equilibrium(
    towns: Sequence[Town], truth: pd.Series, seed: int
) -> tuple[list[Catchments], Strategy]:
    markets = [Catchments(town.economy, town.path[0]) for town in towns]
    starts, payoffs = [town.path[0] for town in towns], costs.payoffs(truth, DISCOUNT)
    return markets, game.solve(markets, starts, payoffs, EFFORT, seed, copies=1)


def founded(
    targets: pd.DataFrame, truth: pd.Series, seed: int, assumed: Assumptions = ASSUMED
) -> tuple[dict[str, pd.DataFrame], list[Town]]:
    """The tables that describe places and policy, and each market as it stands in 2010."""
    tables = {**twin_towns.policy(targets, assumed), **twin_towns.towns(targets, seed, assumed)}
    rules = families.subsidy(tables)
    return tables, [
        _found(people, targets.loc[label], truth, rules, assumed, generator(seed, "centres", label))
        for label, people in families.families(tables).items()
    ]


def _found(
    people: families.Families,
    target: pd.Series,
    truth: pd.Series,
    rules: Subsidy,
    assumed: Assumptions,
    rng: np.random.Generator,
) -> Town:
    areas, count = people.areas, int(target[families.STARS].sum())
    yearly, years = round(assumed.entrant_ratio * count), YEARS[:-1]
    entrant_rng, surprise_rng = rng.spawn(2)  # So that more entrants leave the incumbents alone.
    incumbents = families.scatter(
        areas, areas["preschoolers"] * np.exp(areas["college_share"]), count, rng
    )
    hopefuls = families.scatter(areas, areas["preschoolers"], yearly * len(years), entrant_rng)
    sites = pd.concat([incumbents, hopefuls], ignore_index=True)
    rating = 1 + np.searchsorted(
        np.cumsum(assumed.first_ratings), (rng.permutation(count) + 0.5) / count
    )
    # Centres that never report must share one ξ, as the paper's estimator assumes.
    distinct = (rating > 1) | (rng.random(count) < assumed.volunteers)
    quality = np.array(assumed.first_quality)[rating - 1] + rng.normal(0, assumed.quality_sd, count)
    start = Structure(
        year=years[0],
        sites=np.arange(count),
        rating=rating,
        quality=distinct * quality,
        cost=rng.normal(0, assumed.cost_sd, count),
        age=np.ceil(rng.exponential(assumed.mean_age, count)),
        upgraded=np.zeros(count, bool),
    )
    economy = families.economy(people, sites, truth, rules)
    price = target["Mean price"] - assumed.price_drift
    level, cost = _levels(economy, start, assumed.star_1_profit, price)
    surprises = surprise_rng.normal(0, [assumed.quality_sd, assumed.cost_sd], (500, 2))
    surprises[:, 0] *= np.arange(500) < 500 * assumed.volunteers
    economy = replace(
        economy,
        entrants={year: count + n * yearly + np.arange(yearly) for n, year in enumerate(years)},
        newcomer=(level, cost),
        traits={years[0]: {"affluence": families.affluence(families.nearest_area(areas, sites))}},
        surprises=np.vstack([surprises, -surprises]),
    )
    start = replace(start, quality=start.quality + level, cost=start.cost + cost)
    return Town(people, sites, economy, [start])


def _levels(economy: Economy, start: Structure, profit: float, price: float) -> tuple[float, float]:
    """The market's mean quality and cost that give the wanted profit and mean price."""

    def gaps(levels: np.ndarray) -> np.ndarray:
        states = [replace(start, quality=start.quality + q, cost=start.cost + c) for q, c in levels]
        return np.array(
            [
                [
                    np.log(o.profit[start.rating == 1].mean() / profit),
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
    # Rounding hides the last digits of single precision, which differ between processors.
    return round(float(levels[0]), 2), round(float(levels[1]), 1)
