"""The states on which a value function is fitted, and the Bellman equation on them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from edumarkets.markets.dynamics.economy import Economy, Structure
from edumarkets.markets.dynamics.exact_game import draw
from edumarkets.markets.dynamics.features import SINGLE, Catchments
from edumarkets.markets.dynamics.network import ProfitNetwork, train
from edumarkets.markets.pricing.subsidies import RATINGS
from edumarkets.numerics.arrays import Floats, Ints
from edumarkets.numerics.seeds import generator

ACTIONS = RATINGS + 1  # Action 0 is to leave or stay out; the others are next year's rating.
RIDGE = 1e-7
NEAREST_RIVALS, RIVAL_MILES = 5, 0.621

# What each action costs, as terms that are linear in the parameters (J, 5, K).
CostTerms = Callable[[Economy, Structure], Floats]


def ruled_out(rating: Ints) -> Floats:
    """Minus infinity for the actions that a player lacks: an entrant starts at the first rating."""
    return np.where((rating[:, None] == 0) & (np.arange(ACTIONS) > 1), -np.inf, 0.0)


def perturb(economy: Economy, state: Structure, rng: np.random.Generator) -> Structure:
    """A duplicate with other ratings, rivals and demand, to widen the grid beyond the data."""
    size, opened = len(state.sites), state.rating > 0
    rating = np.where(rng.random(size) < 0.25, rng.integers(1, ACTIONS, size), state.rating)
    rating = np.where(opened, rating, rng.random(size) < rng.uniform(0, 0.5))
    surprise = economy.surprises[rng.integers(len(economy.surprises), size=size)]
    quality = state.quality + np.where(opened, rng.normal(0, 0.2, size), surprise[:, 0])
    changed = replace(
        state,
        rating=rating,
        quality=np.where(rating > 0, quality, state.quality),
        cost=state.cost + np.where(opened, 0, surprise[:, 1]) * (rating > 0),
        upgraded=(rating > 1) & (rng.random(size) < 0.3),
    )
    return changed.take((rng.random(size) > rng.uniform(0, 0.2)) | ~opened | (np.arange(size) == 0))


def entrant_draws(economy: Economy, draws: int) -> Floats:
    """Surprises spread evenly from the least to the most profitable, with the right mean."""
    surprises = economy.surprises
    order = np.argsort(surprises[:, 0] + np.median(economy.alpha) * surprises[:, 1], kind="stable")
    picked = surprises[order[((np.arange(draws) + 0.5) * len(order) / draws).astype(int)]]
    return picked - picked.mean(axis=0) + surprises.mean(axis=0)


def sample_moves(chances: Floats, draws: int, rng: np.random.Generator) -> Ints:
    """Actions (J, H), stratified so that each player's draws match its probabilities closely."""
    strata = rng.permuted(np.tile(np.arange(draws), (len(chances), 1)), axis=1)
    return draw(chances[:, None], (strata + rng.random((len(chances), 1))) / draws)


def next_basis(
    network: ProfitNetwork,
    market: Catchments,
    state: Structure,
    moves: Floats,
    surprises: Floats | None = None,
) -> Floats:
    """Next year's basis (J, H, 4, B), for each draw of rivals' moves and each own rating."""
    surprises = entrant_draws(market.economy, moves.shape[1]) if surprises is None else surprises
    return network.basis(market.next_year(state, moves, surprises)).transpose(2, 3, 1, 0)


@dataclass(frozen=True)
class Grid:
    """Structures with solved profits. Arrays have a row for each player in each structure."""

    cells: list[tuple[Catchments, Structure]]
    network: ProfitNetwork
    rating: Ints
    profit: Floats
    basis: Floats

    @classmethod
    def build(
        cls, batches: Sequence[tuple[Catchments, Sequence[Structure]]], seed: int, steps: int
    ) -> "Grid":
        """Solve each batch's prices, and train a network on four structures in five."""
        cells = [(market, state) for market, states in batches for state in states]
        solved = [o for market, states in batches for o in market.economy.equilibria(states, 0.1)]
        profit = np.concatenate([outcome.profit for outcome in solved])
        rating = np.concatenate([state.rating for _, state in cells])
        features = [market.now(state) for market, state in cells]
        own = rating[rating > 0] - 1, np.flatnonzero(rating > 0), 0
        inputs = np.concatenate([f.inputs for f in features], axis=2)[:, *own]
        enrolment = np.concatenate([f.enrolment for f in features], axis=1)[own]
        rng = generator(seed, "network")
        test = np.repeat(rng.permutation(len(cells)) % 5 == 0, [len(s.sites) for _, s in cells])
        network = train(
            inputs, enrolment, profit[rating > 0].clip(1e-9), test[rating > 0], rng, steps
        )
        basis = np.concatenate([network.basis(f)[..., 0].T for f in features])
        return cls(cells, network, rating, profit, basis)

    def split(self, rows: np.ndarray) -> list[np.ndarray]:
        return np.split(rows, np.cumsum([len(state.sites) for _, state in self.cells])[:-1])

    def terms(self, costs: CostTerms) -> Floats:
        return np.concatenate([costs(market.economy, state) for market, state in self.cells])

    def neighbours(self) -> sparse.csr_array:
        """Each player's nearest rivals, and all those within a kilometre."""
        blocks = []
        for market, state in self.cells:
            miles = market.economy.miles[np.ix_(state.sites, state.sites)].copy()
            np.fill_diagonal(miles, np.inf)
            cut = np.sort(miles, axis=1)[:, :NEAREST_RIVALS][:, -1:].clip(RIVAL_MILES)
            blocks.append(sparse.csr_array((miles <= cut) & np.isfinite(miles), dtype=SINGLE))
        return sparse.block_diag(blocks, format="csr")

    def evaluate(
        self, chances: Floats, expected: Floats, flows: Floats, discount: float
    ) -> tuple[Floats, Floats]:
        """Ridge regression of ``flows`` (N, M) on Φ - ρ E[Φ], where E[Φ] is ``expected`` (N, 4, B)
        for each action. Returns the weights (4, B, M), and the residual of each incumbent."""
        rows = np.flatnonzero(self.rating)
        held = self.rating[rows] - 1
        design = expected[rows] * (-discount * chances[rows, 1:, None])
        design[np.arange(len(rows)), held] += self.basis[rows, held]
        design = design.reshape(len(rows), -1)
        gram = design.T @ design
        gram[np.diag_indices_from(gram)] += RIDGE * len(rows)
        weights = np.linalg.solve(gram, design.T @ flows[rows])
        return weights.reshape(RATINGS, -1, flows.shape[1]), flows[rows] - design @ weights


def continuation(expected: Floats, weights: Floats, discount: float) -> Floats:
    """The discounted value of each action (N, 5, M). Leaving has none."""
    future = discount * (expected.swapaxes(0, 1) @ weights).swapaxes(0, 1)
    return np.concatenate([np.zeros_like(future[:, :1]), future], axis=1)
