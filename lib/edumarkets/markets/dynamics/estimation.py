"""The costs of entry, operation and upgrades, by pseudo-likelihood on an approximate value."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd
from scipy import special

from edumarkets.errors import ConvergenceError, in_range
from edumarkets.inference.bootstrap import bootstrap
from edumarkets.inference.sandwich import delta_method
from edumarkets.markets.dynamics.approximate_game import ONE_HOT, Effort
from edumarkets.markets.dynamics.economy import Structure
from edumarkets.markets.dynamics.exact_game import GameFit
from edumarkets.markets.dynamics.features import Catchments
from edumarkets.markets.dynamics.grid import (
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
from edumarkets.markets.dynamics.network import PROFIT
from edumarkets.markets.dynamics.pseudo_likelihood import (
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
COPIES = 2  # Perturbed duplicates of each observed structure, as in the paper.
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
    floor, from the last logit alone. ``held_out`` is the last network's test, and
    ``bellman_fit`` the R² of the Bellman equation.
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


class _Approximation:
    """The estimates under one grid, one network and one set of draws of rivals' moves.

    Dividing by the scale makes values linear in θ: 1 / scale, and then each cost / scale.
    """

    def __init__(
        self,
        observed: Sequence[Observed],
        costs: CostTerms,
        discount: float,
        unit: float,
        effort: Effort,
        seed: int,
    ) -> None:
        self.discount, self.unit, rng = discount, unit, generator(seed, "estimation grid")
        batches = [
            (o.market, [o.state, *(perturb(o.market.economy, o.state, rng) for _ in range(COPIES))])
            for o in observed
        ]
        self.grid = grid = Grid.build(batches, seed, effort.training)
        size = len(grid.rating)
        self.counts, self.town = np.zeros((size, ACTIONS)), np.zeros(size, int)
        towns = pd.factorize(pd.Index([o.market.economy.label for o in observed]))[0]
        originals = grid.split(np.arange(size))[:: COPIES + 1]
        for o, town, rows in zip(observed, towns, originals, strict=True):
            self.counts[rows, o.actions], self.town[rows] = 1, town
        beliefs = first_stage(grid, self.counts)
        cells = list(enumerate(zip(grid.cells, grid.split(beliefs), strict=True)))
        self.expected = np.concatenate(
            parallel_map(partial(_expect, grid, effort.draws, seed), cells, local=True)
        )
        self.now = np.concatenate([np.zeros((size, ACTIONS, 1)), -grid.terms(costs)], axis=-1)
        self.fit = nested_pseudo_likelihood(
            self.valuation, beliefs, self.counts, ridge=RIDGE, tolerance=1e-6
        )
        self.found = self.fit.optimum.warn("The dynamic game's estimator")
        if self.found.x[0] <= 0:
            raise ConvergenceError(
                "Providers' moves do not follow profits, so costs have no scale."
            )

    def flows(self, chances: Floats) -> Floats:
        paid = (chances[:, None] @ self.now)[:, 0, 1:]
        return np.column_stack([self.grid.profit / self.unit, paid, expected_shock(chances)])

    def valuation(self, chances: Floats) -> tuple[Floats, Floats]:
        weights = self.grid.evaluate(chances, self.expected, self.flows(chances), self.discount)[0]
        future = continuation(self.expected, weights, self.discount)
        return self.now + future[..., :-1], future[..., -1] + ruled_out(self.grid.rating)

    def departure(self, weights: Floats) -> pd.Series:
        """How far the estimates move when markets have these weights."""
        again = nested_pseudo_likelihood(
            self.valuation,
            self.fit.chances,
            self.counts * weights[self.town, None],
            start=self.found.x,
            ridge=RIDGE,
            tolerance=1e-2,
        )
        if not again.optimum.converged:
            raise ConvergenceError("The pseudo-likelihood did not settle.")
        return pd.Series(_structural(again.optimum.x) - _structural(self.found.x))

    def bellman_fit(self) -> float:
        chances = self.fit.chances
        flow = self.flows(chances) @ np.append(self.found.x, 1.0)
        residual = self.grid.evaluate(chances, self.expected, flow[:, None], self.discount)[1]
        return float(1 - residual.var() / flow[self.grid.rating > 0].var())


def _structural(theta: Floats) -> Floats:
    return np.append(theta[1:], 1.0) / theta[0]


def estimate_game(
    observed: Sequence[Observed],
    costs: CostTerms,
    names: Sequence[str],
    *,
    discount: float,
    unit: float,
    effort: Effort,
    networks: int = 1,
    resamples: int = 0,
    seed: int = 0,
) -> DynamicFit:
    """Estimate the ``names`` of the cost terms and the shocks' scale, in ``unit``s of profit.

    Beliefs about rivals stay at the first stage, so only a player's own strategy is iterated.
    The estimate is a mean over ``networks``, which share out the draws and the ``resamples``.
    The bootstrap redraws markets and repeats the iteration; it keeps the static estimates, the
    network and the beliefs.
    """
    in_range("networks", networks, 1, whole=True)
    towns, index = len({o.market.economy.label for o in observed}), [*names, SCALE]
    effort = replace(effort, draws=math.ceil(effort.draws / networks))
    estimates, inner, chances, fits, drawn, converged = [], [], [], [], [], True
    for own_seed in generator(seed, "networks").integers(2**31, size=networks).tolist():
        one = _Approximation(observed, costs, discount, unit, effort, own_seed)
        seen, converged = one.counts.any(axis=1), converged and one.found.converged
        estimates.append(_structural(one.found.x))
        inner.append(delta_method(_structural, one.found.x, inverse(one.found.information)))
        chances.append(one.fit.chances[seen])
        fits.append(one.bellman_fit())
        if resamples and towns > 1:
            share = max(math.ceil(resamples / networks), 2)
            drawn.append(bootstrap(one.departure, towns, share, own_seed))
    cov = last_logit = np.mean(inner, axis=0)
    errors = "last logit"
    if drawn:
        draws = pd.concat([part.values for part in drawn])
        # Resampling G clusters gives (G - 1) / G of the variance, which shows with a dozen.
        cov = _no_tighter(draws.cov().to_numpy() * towns / (towns - 1), last_logit)
        failed = sum(len(part.failures) for part in drawn)
        errors = f"bootstrap over markets, {len(draws) + failed} draws, {failed} failed"
    if networks > 1:
        cov = cov + np.cov(estimates, rowvar=False) / networks
    mean, counts = np.mean(chances, axis=0), one.counts[seen]
    return DynamicFit(
        title="Dynamic game by nested pseudo-likelihood",
        params=pd.Series(np.mean(estimates, axis=0), index, name="estimate"),
        cov=cov,
        nobs=len(counts),
        converged=converged,
        notes={"Errors": errors, "Networks": str(networks)},
        chances=mean,
        loglik=float(np.log(mean[counts > 0]).sum()),
        rating=one.grid.rating[seen],
        actions=counts.argmax(axis=1),
        inner_errors=pd.Series(np.sqrt(np.diag(last_logit)), index),
        held_out=one.grid.network.held_out,
        bellman_fit=float(np.mean(fits)),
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
