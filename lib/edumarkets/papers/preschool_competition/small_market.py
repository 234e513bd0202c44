"""A market small enough to solve exactly, as a test of the approximate solution."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from edumarkets.markets.dynamics import accuracy
from edumarkets.markets.dynamics.approximate_game import Effort
from edumarkets.markets.dynamics.economy import Economy
from edumarkets.markets.dynamics.game import TOLERANCE, TRAINING
from edumarkets.markets.dynamics.terms import MOVES
from edumarkets.markets.expressions import names_in
from edumarkets.numerics.cache import cached
from edumarkets.papers.preschool_competition import costs, families, game
from edumarkets.papers.preschool_competition.assumptions import ASSUMED, DISCOUNT
from edumarkets.papers.preschool_competition.families import Tables
from edumarkets.papers.preschool_competition.model import StaticFit
from edumarkets.papers.preschool_competition.policies import DRAWS, Policy

YEARS = 7
EFFORT = Effort(DRAWS, TRAINING, TOLERANCE)


@dataclass(frozen=True)
class Comparison:
    """Both solutions' ``chances`` of every action, and the ``outcomes`` that they lead to."""

    chances: pd.DataFrame
    outcomes: pd.DataFrame


def _corner(
    people: families.Families, sites: int, centres: int
) -> tuple[families.Families, pd.DataFrame]:
    """The areas nearest the first that hold the children of so many sites, and those sites."""
    nearest = np.argsort(families.miles(people.areas.iloc[:1], people.areas)[0])
    children = people.children.sum(axis=(0, 1))[nearest].cumsum()
    kept = nearest[: max(np.searchsorted(children, children[-1] * sites / centres), sites)]
    people = replace(people, areas=people.areas.iloc[kept], children=people.children[..., kept])
    return people, people.areas.iloc[np.linspace(0, len(kept) - 1, sites).astype(int)]


def _typical_centre(corner: Economy, year: int, pupils: float) -> tuple[float, float]:
    """The quality and cost at which a full corner's centres are as large as the market's.

    With so few centres to choose from, the market's own quality would leave most families at home.
    Rivals would then hardly matter, and the test would be easy.
    """
    quality, cost = corner.newcomer
    cost += corner.age_cost * np.log1p(ASSUMED.mean_age)
    corner = replace(corner, age_cost=0.0, newcomer=(quality, cost))
    full = accuracy.every_state(corner, year)[accuracy.all_open(corner)]
    shifts = np.arange(0, 5.1, 0.25)
    solved = corner.equilibria([replace(full, quality=full.quality + s) for s in shifts], 1e-2)
    sizes = [outcome.enrolment.sum() / corner.size for outcome in solved]
    return quality + float(np.interp(pupils, sizes, shifts)), cost


@cached
def compare(
    tables: Tables,
    static: StaticFit,
    params: pd.Series,
    market: str,
    policies: Mapping[str, Policy],
    sites: int = 4,
    discount: float = DISCOUNT,
    seed: int = 0,
    terms: Mapping[str, str] = costs.TERMS,
) -> Comparison:
    """Cut a corner out of ``market``, with its share of the children, and solve it both ways.

    Costs that read more than the rating are left out, so that the state has 5^sites values.
    """
    (town,) = game.as_published(tables, static, [market]).towns()
    first, year = town.history.path[0], town.history.path[-1].year
    people, spots = _corner(families.families(tables)[market], sites, len(first.sites))
    corner = families.economy(people, spots, static.fit.params, families.subsidy(tables))
    typical = static.panel.loc[static.panel["market"] == market, "filled"].mean()
    level = _typical_centre(replace(corner, newcomer=town.market.arena.newcomer), year, typical)
    known = {"rating", "next_rating", *MOVES}
    terms = {name: term for name, term in terms.items() if names_in(term) <= known}
    chances, outcomes = [], {}
    for name, policy in policies.items():
        economy = replace(corner, subsidy=policy.subsidy, age_cost=0.0, newcomer=level)
        states = accuracy.every_state(economy, year)
        payoffs = costs.payoffs(costs.with_grant(params, policy.grant), discount, terms)
        solved = economy.equilibria(states, 1e-5)
        profit = np.array([outcome.profit for outcome in solved])[..., None]
        finite, exact = accuracy.exact_solution(economy, states, profit, payoffs)
        rough = accuracy.approximate_solution(
            economy, states, payoffs, EFFORT, ASSUMED.mean_age, seed
        )
        both = {"exact": exact, "approximate": rough}
        shown = both | {"ignoring rivals": accuracy.ignoring_rivals(states, exact)}
        possible = {method: values[finite.allowed] for method, values in shown.items()}
        chances.append(pd.DataFrame(possible).assign(policy=name))
        ratings = np.array([state.rating for state in states])
        measures = {
            "Centres": (ratings > 0).sum(axis=1),
            "STAR 3 or 4 centres": (ratings > 2).sum(axis=1),
            "Children": [outcome.enrolment.sum() for outcome in solved],
        }
        for method, strategy in both.items():
            later = np.linalg.matrix_power(finite.chain(strategy), YEARS)
            outcomes[name, method] = later[accuracy.all_open(economy)] @ pd.DataFrame(measures)
    return Comparison(pd.concat(chances, ignore_index=True), pd.DataFrame(outcomes).T)
