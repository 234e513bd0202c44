"""A market small enough to solve exactly, as a test of the approximate solution."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy import sparse

from edumarkets.markets.dynamics.approximate_game import Payoffs, solve_on_grid
from edumarkets.markets.dynamics.economy import Economy, Structure
from edumarkets.markets.dynamics.exact_game import FiniteGame
from edumarkets.markets.dynamics.features import Catchments
from edumarkets.markets.dynamics.grid import ACTIONS, Grid, ruled_out
from edumarkets.numerics.arrays import Floats
from edumarkets.numerics.cache import cached
from edumarkets.numerics.seeds import generator
from edumarkets.papers.preschool_competition import costs, families, game
from edumarkets.papers.preschool_competition.assumptions import DISCOUNT, MEAN_AGE
from edumarkets.papers.preschool_competition.families import Tables
from edumarkets.papers.preschool_competition.model import StaticFit
from edumarkets.papers.preschool_competition.policies import EFFORT, Policy

YEARS = 7
MOST_ON_GRID = 300


@dataclass(frozen=True)
class Comparison:
    """Both solutions' ``chances`` of every action, and the ``outcomes`` that they lead to."""

    chances: pd.DataFrame
    outcomes: pd.DataFrame


def every_state(economy: Economy, year: int) -> list[Structure]:
    """Each site is empty or holds a rating. When its centre leaves, a newcomer may open there."""
    sites = len(economy.miles)
    quality, cost = (np.full(sites, level) for level in economy.newcomer)
    return [
        Structure(
            year,
            np.arange(sites),
            np.array(rating),
            quality,
            cost,
            np.zeros(sites),
            np.zeros(sites, bool),
        )
        for rating in np.ndindex((ACTIONS,) * sites)
    ]


def exact_solution(
    economy: Economy, states: list[Structure], profit: Floats, payoffs: Payoffs
) -> tuple[FiniteGame, Floats]:
    """The game on all ``states``, in which this year's actions are next year's state."""
    cost = np.array([payoffs.terms(economy, state) @ payoffs.costs for state in states])
    flow = (profit[..., None] / payoffs.unit - cost).swapaxes(0, 1) / payoffs.scale
    moves = sparse.vstack([sparse.eye_array(len(states))] * len(states), format="csr")
    allowed = np.array([ruled_out(state.rating) == 0 for state in states]).swapaxes(0, 1)
    finite = FiniteGame(
        ["payoff"], flow[..., None], moves, payoffs.discount, allowed=allowed, final=[0]
    )
    return finite, finite.equilibrium({"payoff": 1.0}, tolerance=1e-8)


def approximate_solution(
    economy: Economy, states: list[Structure], payoffs: Payoffs, seed: int
) -> Floats:
    """The chapter's method, fitted on a sample of the states and then asked about them all.

    Age and last year's upgrade change no payoff here, but the basis holds them and moves them on.
    They must vary on the grid, or the regression could tell today from tomorrow and fit anything.
    """
    rng, sites = generator(seed, "small grid"), len(economy.miles)
    states = [
        replace(
            state,
            age=np.where(state.rating > 0, np.floor(rng.exponential(MEAN_AGE, sites)), 0.0),
            upgraded=(state.rating > 1) & (rng.random(sites) < 0.3),
        )
        for state in states
    ]
    market = Catchments(economy, replace(states[0], rating=states[0].rating + 1))
    picks = 1 + rng.permutation(len(states) - 1)
    sample = [states[n] for n in picks[: min(len(states) * 2 // 3, MOST_ON_GRID)]]
    grid = Grid.build([(market, sample)], seed, EFFORT.training)
    strategy = solve_on_grid(grid, payoffs, EFFORT, seed)
    return np.array([strategy.chances(market, state) for state in states]).swapaxes(0, 1)


def _typical_centre(corner: Economy, history: game.History, pupils: float) -> tuple[float, float]:
    """The quality and cost at which a full corner's centres are as large as the market's.

    With so few centres to choose from, the market's own quality would leave most families at home.
    Rivals would then hardly matter, and the test would be easy.
    """
    quality, cost = history.economy.newcomer
    cost += corner.age_cost * np.log1p(MEAN_AGE)
    corner, sites = replace(corner, age_cost=0.0, newcomer=(quality, cost)), len(corner.miles)
    full = every_state(corner, history.path[-1].year)[_all_open(sites)]
    shifts = np.arange(0, 5.1, 0.25)
    solved = corner.equilibria([replace(full, quality=full.quality + s) for s in shifts], 1e-2)
    sizes = [outcome.enrolment.sum() / sites for outcome in solved]
    return quality + float(np.interp(pupils, sizes, shifts)), cost


def _all_open(sites: int) -> int:
    """The number of the state in which every site holds a STAR 1 centre."""
    return int(np.ravel_multi_index((1,) * sites, (ACTIONS,) * sites))


def _ignoring_rivals(states: list[Structure], chances: Floats) -> Floats:
    """Each player's chances, averaged over the states in which it has the same rating."""
    ratings = np.array([state.rating for state in states]).T
    by_player = zip(chances, ratings, strict=True)
    return np.array([pd.DataFrame(own).groupby(r).transform("mean") for own, r in by_player])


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
) -> Comparison:
    """Cut a corner out of ``market``, with its share of the children, and solve it both ways.

    Age and last year's upgrade are left out of payoffs, so that the state has 5^sites values.
    """
    (history,) = game.histories(tables, static, [market])
    people, first = families.families(tables)[market], history.path[0]
    nearest = np.argsort(families.miles(people.areas.iloc[:1], people.areas)[0])
    children = people.children.sum(axis=(0, 1))[nearest].cumsum()
    kept = nearest[: max(np.searchsorted(children, children[-1] * sites / len(first.sites)), sites)]
    people = replace(people, areas=people.areas.iloc[kept], children=people.children[..., kept])
    spots = people.areas.iloc[np.linspace(0, len(kept) - 1, sites).astype(int)]
    corner = families.economy(people, spots, static.fit.params, history.economy.subsidy)
    typical = static.panel.loc[static.panel["market"] == market, "filled"].mean()
    level = _typical_centre(corner, history, typical)
    params = params.mask(params.index == "Upgrade after an upgrade", 0.0)
    chances, outcomes = [], {}
    for name, policy in policies.items():
        economy = families.economy(people, spots, static.fit.params, policy.subsidy)
        economy = replace(economy, age_cost=0.0, newcomer=level)
        states, payoffs = (
            every_state(economy, history.path[-1].year),
            costs.payoffs(params, discount, policy.grant),
        )
        solved = economy.equilibria(states, 1e-5)
        finite, exact = exact_solution(
            economy, states, np.array([o.profit for o in solved]), payoffs
        )
        both = {"exact": exact, "approximate": approximate_solution(economy, states, payoffs, seed)}
        shown = both | {"ignoring rivals": _ignoring_rivals(states, exact)}
        chances.append(
            pd.DataFrame({k: v[finite.allowed] for k, v in shown.items()}).assign(policy=name)
        )
        ratings, enrolment = (
            np.array([s.rating for s in states]),
            np.array([o.enrolment.sum(axis=0) for o in solved]),
        )
        measures = {
            "Centres": ratings > 0,
            "STAR 3 or 4 centres": ratings > 2,
            "Children": enrolment,
        }
        for method, strategy in both.items():
            later = np.linalg.matrix_power(finite.chain(strategy), YEARS)[_all_open(sites)]
            outcomes[name, method] = {k: later @ v.sum(axis=1) for k, v in measures.items()}
    return Comparison(pd.concat(chances, ignore_index=True), pd.DataFrame(outcomes).T)
