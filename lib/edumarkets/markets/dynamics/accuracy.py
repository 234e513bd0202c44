"""A market of a few sites, solved both exactly and approximately, to test the approximation."""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import sparse

from edumarkets.markets.dynamics.approximate_game import Effort, Payoffs, solve_on_grid
from edumarkets.markets.dynamics.arena import Arena, Structure
from edumarkets.markets.dynamics.economy import Economy
from edumarkets.markets.dynamics.exact_game import ArrayGame
from edumarkets.markets.dynamics.features import Catchments
from edumarkets.markets.dynamics.grid import Grid
from edumarkets.numerics.arrays import Floats
from edumarkets.numerics.seeds import generator

MOST_ON_GRID = 300


def every_state(arena: Arena, year: int) -> list[Structure]:
    """Each site is empty or holds a rating. When its provider leaves, a newcomer may open there."""
    sites, zeros = np.arange(arena.size), np.zeros(arena.size)
    quality, cost = (zeros + level for level in arena.newcomer)
    return [
        Structure(year, sites, np.array(rating), quality, cost, zeros, zeros > 0)
        for rating in np.ndindex((arena.ratings + 1,) * arena.size)
    ]


def all_open(arena: Arena) -> int:
    """The number of the state in which every site holds the lowest rating."""
    return int(np.ravel_multi_index((1,) * arena.size, (arena.ratings + 1,) * arena.size))


def exact_solution(
    arena: Arena, states: list[Structure], profit: Floats, payoffs: Payoffs
) -> tuple[ArrayGame, Floats]:
    """The game on all ``states``, in which this year's actions are next year's state.

    ``profit`` holds its terms, by state and player.
    """
    cost = np.array([payoffs.terms(arena, state) @ payoffs.costs for state in states])
    flow = ((profit @ payoffs.profits)[..., None] - cost).swapaxes(0, 1) / payoffs.scale
    moves = sparse.vstack([sparse.eye_array(len(states))] * len(states), format="csr")
    allowed = np.array([arena.ruled_out[state.rating] == 0 for state in states]).swapaxes(0, 1)
    game = ArrayGame(
        ["payoff"], flow[..., None], moves, payoffs.discount, allowed=allowed, final=[0]
    )
    return game, game.equilibrium({"payoff": 1.0}, tolerance=1e-8)


def approximate_solution(
    economy: Economy,
    states: list[Structure],
    payoffs: Payoffs,
    effort: Effort,
    mean_age: float,
    seed: int,
) -> Floats:
    """The method for large markets, fitted on a sample of the states and asked about them all.

    Age and last year's upgrade change no payoff here, but the basis holds them and moves them on.
    They must vary on the grid, or the regression could tell today from tomorrow and fit anything.
    """
    rng, sites = generator(seed, "small grid"), economy.size
    states = [
        replace(
            state,
            age=np.where(state.rating > 0, np.floor(rng.exponential(mean_age, sites)), 0.0),
            upgraded=(state.rating > 1) & (rng.random(sites) < 0.3),
        )
        for state in states
    ]
    market = Catchments(economy, replace(states[0], rating=states[0].rating + 1))
    picks = 1 + rng.permutation(len(states) - 1)
    sample = [states[n] for n in picks[: min(len(states) * 2 // 3, MOST_ON_GRID)]]
    grid = Grid.build([(market, sample)], seed, effort.training)
    strategy = solve_on_grid(grid, payoffs, effort, seed)
    return np.array([strategy.chances(market, state) for state in states]).swapaxes(0, 1)


def ignoring_rivals(states: list[Structure], chances: Floats) -> Floats:
    """Each player's chances, averaged over the states in which it has the same rating."""
    ratings = np.array([state.rating for state in states]).T
    by_player = zip(chances, ratings, strict=True)
    return np.array([pd.DataFrame(own).groupby(r).transform("mean") for own, r in by_player])
