"""Entry, exit and upgrades among many providers, by parametric policy iteration.

The method is Sweeting's, as Bodéré adapts it: the value function is linear in a basis that a
profit network supplies, and expectations are taken over sampled moves of rivals.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from edumarkets.errors import IterationLimitError
from edumarkets.markets.dynamics.economy import Economy, Structure
from edumarkets.markets.dynamics.features import SINGLE, Catchments
from edumarkets.markets.dynamics.grid import (
    ACTIONS,
    CostTerms,
    Grid,
    continuation,
    next_basis,
    perturb,
    ruled_out,
    sample_moves,
)
from edumarkets.markets.dynamics.network import ProfitNetwork
from edumarkets.markets.dynamics.pseudo_likelihood import expected_shock
from edumarkets.numerics.arrays import Floats, Ints
from edumarkets.numerics.seeds import generator

ONE_HOT = np.eye(ACTIONS, dtype=SINGLE)
Play = Callable[[Catchments, Structure], Floats]


@dataclass(frozen=True)
class Payoffs:
    """Costs are ``terms`` times ``costs``, and shocks have this ``scale``. Both are in ``unit``s
    of profit."""

    terms: CostTerms
    costs: Floats
    scale: float
    discount: float
    unit: float = 1.0

    def chances(self, cost: Floats, future: Floats, rating: Ints) -> Floats:
        return special.softmax((future - cost) / self.scale + ruled_out(rating), axis=1)


@dataclass(frozen=True)
class Effort:
    """Draws of rivals' moves, training steps of the network, and the most that strategies may
    still change, on average, when a solution is accepted."""

    draws: int = 16
    training: int = 200
    tolerance: float = 2e-3


@dataclass(frozen=True)
class Strategy:
    """A solved game. ``fit`` is the R² of its Bellman equation."""

    payoffs: Payoffs
    network: ProfitNetwork
    weights: Floats
    draws: int
    fit: float

    def chances(self, market: Catchments, state: Structure) -> Floats:
        """Each player's chance of each action, in any structure.

        Players first answer their rivals' average move, and then sampled moves.
        """
        cost = self.payoffs.terms(market.economy, state) @ self.payoffs.costs

        def answer(moves: Floats) -> Floats:
            expected = next_basis(self.network, market, state, moves).mean(axis=1)
            future = continuation(expected, self.weights, self.payoffs.discount)[..., 0]
            return self.payoffs.chances(cost, future, state.rating)

        chances = answer(inertia(market, state)[:, None])
        chances = answer(chances[:, None])
        return answer(ONE_HOT[sample_moves(chances, self.draws, np.random.default_rng(0))])


def inertia(market: Catchments, state: Structure) -> Floats:
    """A first guess at strategies that knows nothing of payoffs: most stay as they are."""
    habit = np.log(0.04 + 0.8 * ONE_HOT[state.rating].astype(float))
    habit[state.rating == 0, 1] = np.log(0.25)
    return special.softmax(habit + ruled_out(state.rating), axis=1)


def solve_on_grid(
    grid: Grid, payoffs: Payoffs, effort: Effort, seed: int, start: Play = inertia
) -> Strategy:
    """Iterate best responses until strategies and beliefs agree.

    Each round draws rivals' moves from the current strategies. Within it, importance weights
    follow the changing strategies of nearby rivals, so the network is not called again.
    """
    cost, neighbours = grid.terms(payoffs.terms) @ payoffs.costs, grid.neighbours()
    chances = np.concatenate([start(*cell) for cell in grid.cells])
    basis = np.empty((len(chances), effort.draws, *grid.basis.shape[1:]), SINGLE)
    for _ in range(20):
        proposal = chances
        moves = sample_moves(proposal, effort.draws, generator(seed, "moves"))
        for cell, own, out in zip(grid.cells, grid.split(moves), grid.split(basis), strict=True):
            out[:] = next_basis(grid.network, *cell, ONE_HOT[own])
        for step in range(12):
            odds = np.take_along_axis((chances + 1e-9) / (proposal + 1e-9), moves, axis=1)
            weight = special.softmax(neighbours @ np.log(odds).astype(SINGLE), axis=1)
            expected = (weight[:, None] @ basis.reshape(*moves.shape, -1)).reshape(grid.basis.shape)
            flow = grid.profit / payoffs.unit - (chances * cost).sum(axis=1)
            flow += payoffs.scale * expected_shock(chances)
            weights, residual = grid.evaluate(chances, expected, flow[:, None], payoffs.discount)
            future = continuation(expected, weights, payoffs.discount)[..., 0]
            change = payoffs.chances(cost, future, grid.rating) - chances
            chances = chances + change * (1.0 if step < 4 else 0.5)
            if np.abs(change).max(axis=1).mean() < effort.tolerance / 2:
                break
        if np.abs(chances - proposal).max(axis=1).mean() < effort.tolerance:
            fit = 1 - residual.var() / flow[grid.rating > 0].var()
            return Strategy(payoffs, grid.network, weights, effort.draws, float(fit))
    raise IterationLimitError("Best responses in the dynamic game did not settle in 20 rounds.")


def solve(
    markets: Sequence[Catchments],
    starts: Sequence[Structure],
    payoffs: Payoffs,
    effort: Effort,
    seed: int,
    copies: int = 2,
) -> Strategy:
    """Solve on a grid of the structures that the solution itself leads to.

    A rough solution on paths of habit comes first. Its paths, each with perturbed ``copies``,
    make the final grid.
    """
    play: Play = inertia
    rough = Effort(4, effort.training // 3, 5 * effort.tolerance)
    for stage, (care, stride) in enumerate([(rough, 3), (effort, 2)]):
        batches = []
        for market, start in zip(markets, starts, strict=True):
            rng = generator(seed, "grid", market.economy.label, stage)
            path = simulate(market, start, play, rng)[:-1]
            for state in path[:1] + path[:0:-stride]:
                duplicates = [perturb(market.economy, state, rng) for _ in range(copies)]
                batches.append((market, [state, *duplicates]))
        strategy = solve_on_grid(
            Grid.build(batches, seed, care.training), payoffs, care, seed, play
        )
        play = replace(strategy, draws=2).chances
    return strategy


def with_entrants(economy: Economy, state: Structure) -> Structure:
    """Add the year's potential entrants to its incumbents."""
    sites = economy.entrants.get(state.year, np.zeros(0, int))
    (quality, cost), zeros = economy.newcomer, np.zeros(len(sites), int)
    return Structure(
        state.year,
        np.append(state.sites, sites),
        np.append(state.rating, zeros),
        np.append(state.quality, zeros + quality),
        np.append(state.cost, zeros + cost),
        np.append(state.age, zeros),
        np.append(state.upgraded, zeros > 0),
    )


def simulate(
    market: Catchments,
    start: Structure,
    play: Play,
    rng: np.random.Generator,
    last: int | None = None,
) -> list[Structure]:
    """The structure in each year to ``last``, by default the year after the last entrants.

    Shocks belong to sites and years, so one stream gives every policy the same luck.
    """
    economy, sites = market.economy, len(market.economy.miles)
    surprises = economy.surprises[rng.integers(len(economy.surprises), size=sites)]
    path = [with_entrants(economy, start)]
    for year in range(start.year, max(economy.entrants) + 1 if last is None else last):
        state = path[-1]
        with np.errstate(divide="ignore"):
            appeal = np.log(play(market, state)) + rng.gumbel(size=(sites, ACTIONS))[state.sites]
        action, new = appeal.argmax(axis=1), state.rating == 0
        moved = Structure(
            year + 1,
            state.sites,
            action,
            state.quality + new * surprises[state.sites, 0],
            state.cost + new * surprises[state.sites, 1],
            np.where(new, 0, state.age + 1),
            (action > state.rating) & ~new,
        )
        path.append(with_entrants(economy, moved.take(action > 0)))
    return path
