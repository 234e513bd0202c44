"""The costs of entry, operation and upgrades, by pseudo-likelihood on an approximate value."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd
from scipy import special

from edumarkets.errors import ConvergenceError
from edumarkets.inference.bootstrap import bootstrap
from edumarkets.inference.sandwich import delta_method
from edumarkets.markets.approximate_game import ONE_HOT, Effort
from edumarkets.markets.economy import Structure
from edumarkets.markets.exact_game import GameFit
from edumarkets.markets.features import Catchments
from edumarkets.markets.grid import (
    ACTIONS,
    CostTerms,
    Grid,
    continuation,
    entrant_draws,
    next_basis,
    perturb,
    ruled_out,
    sample_moves,
)
from edumarkets.markets.network import PROFIT
from edumarkets.markets.pseudo_likelihood import (
    PseudoFit,
    expected_shock,
    fit_logit,
    nested_pseudo_likelihood,
)
from edumarkets.numerics.arrays import Floats, Ints
from edumarkets.numerics.linear import inverse
from edumarkets.numerics.parallel import parallel_map
from edumarkets.numerics.seeds import generator

SCALE = "Shock scale"
RIDGE = 1e-3  # Keeps the cost of a move finite when a sample never shows it.
DRAWS_AT_ONCE = 50


@dataclass(frozen=True)
class Observed:
    """One market in one year, with the action that each player took."""

    market: Catchments
    state: Structure
    actions: Ints


@dataclass(kw_only=True, repr=False)
class DynamicFit(GameFit):
    """``chances``, ``rating`` and ``actions`` have a row for each observed decision.

    ``cov`` comes from a bootstrap over markets if there was one, and ``inner_errors``, its
    floor, from the last logit alone. ``held_out`` is the network's test, and ``bellman_fit`` the
    R² of the Bellman equation.
    """

    rating: Ints
    actions: Ints
    inner_errors: pd.Series
    held_out: pd.DataFrame
    bellman_fit: float


def first_stage(grid: Grid, counts: Floats) -> Floats:
    """A flexible logit of actions on today's state, which gives beliefs about rivals."""
    rating, rows = grid.rating[:, None], np.arange(len(grid.rating))
    action = np.arange(ACTIONS)
    profits = grid.basis[:, :, PROFIT].astype(float)
    own = profits[rows, (grid.rating - 1).clip(0)]
    age, upgraded, crowding = (
        np.concatenate(parts)
        for parts in zip(
            *((s.age, s.upgraded, m.now(s).crowding[0, :, 0]) for m, s in grid.cells), strict=True
        )
    )
    traits = np.column_stack(
        [own, np.exp(-own), profits[:, -1] - own, np.log1p(age), upgraded, crowding]
    )
    moves = [(action == 0) & (rating > 0), (action == 1) & (rating == 0)]
    moves += [(action > rating) & (rating > 0), (action < rating) & (action > 0)]
    pairs = [(rating == r) & (action == a) for r in range(ACTIONS) for a in action if a != r]
    slopes = [move[..., None] * traits[:, None] for move in moves]
    terms = np.concatenate([np.stack(pairs, axis=-1), *slopes], axis=-1)
    found = fit_logit(terms, ruled_out(grid.rating), counts, ridge=0.02).warn("The first stage")
    return special.softmax(terms @ found.x + ruled_out(grid.rating), axis=1)


def estimate_game(
    observed: Sequence[Observed],
    costs: CostTerms,
    names: Sequence[str],
    *,
    discount: float,
    unit: float,
    effort: Effort,
    copies: int = 2,
    resamples: int = 0,
    seed: int = 0,
) -> DynamicFit:
    """Estimate the ``names`` of the cost terms and the shocks' scale, in ``unit``s of profit.

    Beliefs about rivals stay at the first stage, so only a player's own strategy is iterated.
    The bootstrap redraws markets and repeats that iteration; it keeps the static estimates, the
    network and the beliefs.
    """
    rng = generator(seed, "estimation grid")
    batches = [
        (o.market, [o.state, *(perturb(o.market.economy, o.state, rng) for _ in range(copies))])
        for o in observed
    ]
    grid = Grid.build(batches, seed, effort.training)
    counts, town = np.zeros((len(grid.rating), ACTIONS)), np.zeros(len(grid.rating), int)
    labels = list(dict.fromkeys(o.market.economy.label for o in observed))
    for o, rows in zip(observed, grid.split(np.arange(len(town)))[:: copies + 1], strict=True):
        counts[rows, o.actions], town[rows] = 1, labels.index(o.market.economy.label)
    beliefs = first_stage(grid, counts)
    cells = list(enumerate(zip(grid.cells, grid.split(beliefs), strict=True)))
    expected = np.concatenate(
        parallel_map(partial(_expect, grid, effort.draws, seed), cells, local=True)
    )
    # Dividing by the scale makes values linear in 1 / scale and in each cost / scale.
    now = np.concatenate([np.zeros((len(town), ACTIONS, 1)), -grid.terms(costs)], axis=-1)

    def flows(chances: Floats) -> Floats:
        paid = (chances[:, None] @ now)[:, 0, 1:]
        return np.column_stack([grid.profit / unit, paid, expected_shock(chances)])

    def valuation(chances: Floats) -> tuple[Floats, Floats]:
        weights = grid.evaluate(chances, expected, flows(chances), discount)[0]
        future = continuation(expected, weights, discount)
        return now + future[..., :-1], future[..., -1] + ruled_out(grid.rating)

    def structural(theta: Floats) -> Floats:
        return np.append(theta[1:], 1.0) / theta[0]

    fit = nested_pseudo_likelihood(valuation, beliefs, counts, ridge=RIDGE, tolerance=1e-6)
    found, index = fit.optimum.warn("The dynamic game's estimator"), [*names, SCALE]
    if found.x[0] <= 0:
        raise ConvergenceError("Providers' moves do not follow profits, so costs have no scale.")
    inner = delta_method(structural, found.x, inverse(found.information))

    def resample(weights: Floats) -> pd.Series:
        again: PseudoFit = nested_pseudo_likelihood(
            valuation,
            fit.chances,
            counts * weights[town, None],
            start=found.x,
            ridge=RIDGE,
            tolerance=1e-2,
        )
        if not again.optimum.converged:
            raise ConvergenceError("The pseudo-likelihood did not settle.")
        return pd.Series(structural(again.optimum.x), index)

    draws = bootstrap(resample, len(labels), resamples, seed) if resamples else None
    flow = flows(fit.chances) @ np.append(found.x, 1.0)
    residual = grid.evaluate(fit.chances, expected, flow[:, None], discount)[1]
    seen = counts.any(axis=1)
    return DynamicFit(
        title="Dynamic game by nested pseudo-likelihood",
        params=pd.Series(structural(found.x), index, name="estimate"),
        cov=_no_tighter(draws.cov.to_numpy(), inner) if draws else inner,
        nobs=int(seen.sum()),
        converged=found.converged,
        notes={"Errors": f"bootstrap over markets, {draws.describe()}" if draws else "last logit"},
        chances=fit.chances[seen],
        loglik=float(np.log(fit.chances[counts > 0]).sum()),
        rating=grid.rating[seen],
        actions=counts[seen].argmax(axis=1),
        inner_errors=pd.Series(np.sqrt(np.diag(inner)), index),
        held_out=grid.network.held_out,
        bellman_fit=float(1 - residual.var() / flow[grid.rating > 0].var()),
    )


def _no_tighter(resampled: Floats, inner: Floats) -> Floats:
    """A bootstrap over a dozen markets is noisy, and can claim more precision than independent
    decisions would give. Each error is therefore raised to the last logit's if it falls short."""
    stretch = np.sqrt(np.maximum(np.diag(inner) / np.diag(resampled), 1))
    return resampled * np.outer(stretch, stretch)


def _expect(
    grid: Grid, draws: int, seed: int, item: tuple[int, tuple[tuple[Catchments, Structure], Floats]]
) -> Floats:
    """Next year's expected basis for each own action, under fixed beliefs."""
    number, ((market, state), beliefs) = item
    moves = sample_moves(beliefs, draws, generator(seed, "beliefs", number))
    surprises = entrant_draws(market.economy, draws)
    total = np.zeros((len(beliefs), *grid.basis.shape[1:]))
    for first in range(0, draws, DRAWS_AT_ONCE):
        some = slice(first, first + DRAWS_AT_ONCE)
        basis = next_basis(grid.network, market, state, ONE_HOT[moves[:, some]], surprises[some])
        total += basis.sum(axis=1)
    return total / draws
