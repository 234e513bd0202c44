"""Entry, exit and upgrades among many providers, by parametric policy iteration.

The method is Sweeting's, as Bodéré adapts it: the value function is linear in a basis that the
model of profit supplies, and expectations are taken over sampled moves of rivals.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from edumarkets.errors import IterationLimitError
from edumarkets.markets.dynamics.arena import SINGLE, Basis, Market, Play, Structure, simulate
from edumarkets.markets.dynamics.grid import CostTerms, Grid, continuation, sample_moves
from edumarkets.markets.dynamics.pseudo_likelihood import choose, expected_shock
from edumarkets.numerics.arrays import Floats, Ints
from edumarkets.numerics.seeds import generator

ROUNDS, STEPS = 20, 12
SETTLED = 0.02  # The mean change at which players' answers to each other count as agreeing.
MOST_DRAWS = 64


@dataclass(frozen=True)
class Payoffs:
    """A year's payoff is the profit terms times ``profits``, less ``terms`` times ``costs``, plus
    a logit shock of this ``scale``."""

    terms: CostTerms
    costs: Floats
    scale: float
    discount: float
    profits: Floats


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
    basis: Basis
    weights: Floats
    draws: int
    fit: float

    def chances(self, market: Market, state: Structure) -> Floats:
        """Each player's chance of each action, in any structure.

        Players first answer their rivals' average move, and then sampled moves.
        """
        arena, payoffs = market.arena, self.payoffs
        cost = payoffs.terms(arena, state) @ payoffs.costs
        after = self.basis.ahead(market, state)

        def answer(moves: Floats) -> Floats:
            expected = after(moves) / moves.shape[1]
            future = continuation(expected, self.weights, payoffs.discount)
            return choose((future - cost) / payoffs.scale + arena.ruled_out[state.rating])

        beliefs = answer(inertia(market, state)[:, None])
        chances = answer(beliefs[:, None])
        for _ in range(STEPS):  # Among a few close rivals, answers overshoot.
            if _distance(chances, beliefs) < SETTLED:
                break
            beliefs = (beliefs + chances) / 2
            chances = answer(beliefs[:, None])
        return answer(arena.as_moves(sample_moves(chances, self.draws, np.random.default_rng(0))))


def inertia(market: Market, state: Structure) -> Floats:
    """A first guess at strategies that knows nothing of payoffs: most stay as they are."""
    arena = market.arena
    habit = np.log(0.04 + 0.8 * arena.one_hot.astype(float))
    habit[0, 1:] = np.log(0.25 / len(arena.entry))
    return choose(habit + arena.ruled_out)[state.rating]


def solve_on_grid(
    grid: Grid, payoffs: Payoffs, effort: Effort, seed: int, start: Play = inertia
) -> Strategy:
    """Iterate best responses until strategies and beliefs agree.

    Where rivals matter much, responses overshoot and steps are shortened. Where a single draw of
    their moves matters much, strategies cannot settle, and the draws are doubled.
    """
    responder = _Responder(grid, payoffs, effort.tolerance, seed)
    beliefs = np.concatenate([start(*cell) for cell in grid.cells])
    for doubling in range(1 + max(int(np.log2(MOST_DRAWS / effort.draws)), 0)):
        draws, length, last = effort.draws * 2**doubling, 1 / (1 + bool(doubling)), np.inf
        for number in range(ROUNDS):
            chances, strategy = responder.respond(beliefs, draws)
            gap = _distance(chances, beliefs)
            if gap < effort.tolerance:
                return strategy
            if number > 3 and gap > 0.8 * last:
                length = max(length / 2, 1 / 8)
            beliefs, last = (1 - length) * beliefs + length * chances, gap
    raise IterationLimitError(
        f"Best responses in the dynamic game did not settle, even with {draws} draws of rivals' "
        "moves. Take more draws, or a smaller change from the estimates."
    )


class _Responder:
    """Best responses on one grid."""

    def __init__(self, grid: Grid, payoffs: Payoffs, tolerance: float, seed: int) -> None:
        self.grid, self.payoffs, self.tolerance, self.seed = grid, payoffs, tolerance, seed
        self.cost, self.neighbours = grid.terms(payoffs.terms) @ payoffs.costs, grid.neighbours()
        self.profit = grid.profit @ payoffs.profits
        self._drawn = np.empty((0, 0), SINGLE)  # Kept between rounds: new memory is slow.

    def respond(self, beliefs: Floats, draws: int) -> tuple[Floats, Strategy]:
        """Draw rivals' moves from ``beliefs``, and improve strategies against them. Importance
        weights follow the changing strategies of nearby rivals, so the basis is computed once."""
        grid, payoffs, chances = self.grid, self.payoffs, beliefs
        moves = sample_moves(beliefs, draws, generator(self.seed, "moves"))
        drawn, expected = self._next_basis(moves), np.empty(grid.values.shape, SINGLE)
        for step in range(STEPS):
            odds = np.take_along_axis((chances + 1e-9) / (beliefs + 1e-9), moves, axis=1)
            weight = special.softmax(self.neighbours @ np.log(odds).astype(SINGLE), axis=1)
            np.matmul(weight[:, None], drawn, out=expected.reshape(len(drawn), 1, -1))
            flow = self.profit - (chances * self.cost).sum(axis=1)
            flow += payoffs.scale * expected_shock(chances)
            weights = grid.evaluate(chances, expected, flow[:, None], payoffs.discount)
            future = continuation(expected, weights, payoffs.discount)
            best = choose((future - self.cost) / payoffs.scale + grid.ruled_out)
            valued, chances = chances, chances + (best - chances) * (1.0 if step < 4 else 0.5)
            if _distance(best, valued) < self.tolerance / 2:
                break
        fit = grid.bellman_fit(valued, weights, future, flow)
        return chances, Strategy(payoffs, grid.basis, weights, draws, fit)

    def _next_basis(self, moves: Ints) -> Floats:
        """By player and draw, the basis at every own rating."""
        grid = self.grid
        if self._drawn.shape[:2] != moves.shape:
            del self._drawn
            self._drawn = np.empty((*moves.shape, *grid.values.shape[1:]), SINGLE)
        drawn = self._drawn
        cells = zip(grid.cells, grid.split(moves), grid.split(drawn), strict=True)
        for (market, state), own, out in cells:
            after = grid.basis.ahead(market, state)
            out[:] = after(market.arena.as_moves(own), each=True)
        return drawn.reshape(*moves.shape, -1)


def _distance(chances: Floats, others: Floats) -> float:
    return float(np.abs(chances - others).max(axis=1).mean())


def solve(
    markets: Sequence[Market],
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
            rng = generator(seed, "grid", market.arena.label, stage)
            path = simulate(market, start, play, rng)[:-1]
            for state in path[:1] + path[:0:-stride]:
                duplicates = [market.arena.perturb(state, rng) for _ in range(copies)]
                batches.append((market, [state, *duplicates]))
        grid = Grid.build(batches, seed, care.training)
        strategy = solve_on_grid(grid, payoffs, care, seed, play)
        play = replace(strategy, draws=2).chances
    return strategy
