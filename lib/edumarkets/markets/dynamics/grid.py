"""The states on which a value function is fitted, and the Bellman equation on them."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from edumarkets.markets.dynamics.arena import (
    SINGLE,
    Arena,
    Basis,
    Batches,
    Lesson,
    Market,
    Structure,
)
from edumarkets.markets.dynamics.exact_game import draw
from edumarkets.markets.dynamics.kernels import BLOCK, bellman_rows, blocks, fill_dots
from edumarkets.markets.dynamics.terms import Costs
from edumarkets.numerics.arrays import Floats, Ints
from edumarkets.numerics.lanes import LANES, aligned, padded, whole
from edumarkets.numerics.products import add_products, mirrored

RIDGE = 1e-7
MOST_AT_ONCE = 50  # Draws.
CELLS_AT_ONCE = 16  # Their terms of cost then stay in the cache.

# What each action costs, as terms that are linear in the parameters (J, A, K).
CostTerms = Callable[[Arena, Structure], Floats]


def sample_moves(chances: Floats, draws: int, rng: np.random.Generator) -> Ints:
    """Actions (J, H), stratified so that each player's draws match its probabilities closely."""
    strata = rng.permuted(np.tile(np.arange(draws), (len(chances), 1)), axis=1)
    return draw(chances[:, None], (strata + rng.random((len(chances), 1))) / draws)


def expected_basis(basis: Basis, market: Market, state: Structure, moves: Ints) -> Floats:
    """Next year's basis at each own rating (J, R, B), as a mean over rivals' ``moves`` (J, H)."""
    after, draws = basis.ahead(market, state), moves.shape[1]
    total = np.zeros(())
    for first in range(0, draws, MOST_AT_ONCE):
        some = market.arena.as_moves(moves[:, first : first + MOST_AT_ONCE])
        total = total + after(some, first, draws).astype(float)
    return total / draws


@dataclass(frozen=True)
class Grid(Lesson):
    """Structures with a basis fitted to them. Arrays have a row for each player in each."""

    cells: list[tuple[Market, Structure]]

    @classmethod
    def build(cls, batches: Batches, seed: int, steps: int) -> "Grid":
        batches = [(market, [s for s in states if len(s.sites)]) for market, states in batches]
        cells = [(market, state) for market, states in batches for state in states]
        return cls(**vars(cells[0][0].learn(batches, seed, steps)), cells=cells)

    @cached_property
    def rating(self) -> Ints:
        return np.concatenate([state.rating for _, state in self.cells])

    @cached_property
    def ruled_out(self) -> Floats:
        return self.cells[0][0].arena.ruled_out[self.rating]

    def split(self, rows: np.ndarray) -> list[np.ndarray]:
        return np.split(rows, np.cumsum([len(state.sites) for _, state in self.cells])[:-1])

    def terms(self, costs: CostTerms, dtype: type = float) -> Floats:
        cells = [(market.arena, state) for market, state in self.cells]
        if not isinstance(costs, Costs):
            return np.concatenate([costs(*cell) for cell in cells], dtype=dtype)
        some = [
            cells[first : first + CELLS_AT_ONCE] for first in range(0, len(cells), CELLS_AT_ONCE)
        ]
        return np.concatenate([costs.of_many(part) for part in some], dtype=dtype)

    def neighbours(self) -> sparse.csr_array:
        return sparse.block_diag([m.neighbours(state) for m, state in self.cells], format="csr")

    def evaluate(self, chances: Floats, expected: Floats, flows: Floats, discount: float) -> Floats:
        """The weights (R, B, M) of a ridge regression of incumbents' ``flows`` (N, M) on
        Φ - ρ E[Φ], where E[Φ] is ``expected`` (N, R, B) for each action."""
        incumbents, held, today = self._incumbents
        width, count = expected[0].size, flows.shape[1]
        given = (
            np.ascontiguousarray(expected, SINGLE),
            np.ascontiguousarray(chances),
            float(discount),
        )
        flows, space = np.ascontiguousarray(flows), aligned((BLOCK, whole(width + count) + LANES))
        sums = aligned((width + count, width))
        sums[:] = 0.0
        for some in blocks(len(held)):
            design = space[: len(held[some])]
            bellman_rows(*given, flows, incumbents[some], held[some], today[some], design)
            add_products(design[:, : width + count], design[:, :width], sums, lower=True)
        gram = mirrored(sums[:width]) + len(held) * np.diag(RIDGE + np.resize(self.ridge, width))
        return np.linalg.solve(gram, sums[width:].T).reshape(*expected.shape[1:], -1)

    def bellman_fit(self, chances: Floats, weights: Floats, future: Floats, flow: Floats) -> float:
        """The R² of the Bellman equation, given each action's discounted ``future`` (N, A)."""
        rows, held, today = self._incumbents
        value = (today * weights[held, :, 0]).sum(axis=1)
        residual = flow[rows] + (chances * future).sum(axis=1)[rows] - value
        return float(1 - residual.var() / flow[rows].var())

    @cached_property
    def _incumbents(self) -> tuple[Ints, Ints, Floats]:
        """Their rows, their ratings from zero, and their basis at those."""
        rows = np.flatnonzero(self.rating)
        held = self.rating[rows] - 1
        return rows, held, np.ascontiguousarray(self.values[rows, held], SINGLE)


def continuation(expected: Floats, weights: Floats, discount: float) -> Floats:
    """The discounted value of each action (N, A), from ``weights`` (R, B, 1). Leaving has none."""
    future = np.zeros((len(expected), len(weights) + 1))
    by_rating = padded(discount * weights[..., 0])
    fill_dots(np.ascontiguousarray(expected, SINGLE), by_rating, future)
    return future
