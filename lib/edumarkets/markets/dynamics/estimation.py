"""The costs of entry, operation and upgrades, by pseudo-likelihood on an approximate value."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from edumarkets.errors import ConvergenceError, InputError
from edumarkets.inference.bootstrap import bootstrap
from edumarkets.inference.sandwich import delta_method
from edumarkets.markets.dynamics import pseudo_likelihood as pseudo
from edumarkets.markets.dynamics.approximate_game import Effort, Payoffs, Strategy
from edumarkets.markets.dynamics.arena import SINGLE, Market, Structure
from edumarkets.markets.dynamics.exact_game import GameFit
from edumarkets.markets.dynamics.grid import (
    CostTerms,
    Grid,
    continuation,
    expected_basis,
    sample_moves,
)
from edumarkets.markets.dynamics.kernels import fill_dots, fill_means
from edumarkets.numerics.arrays import Floats, Ints
from edumarkets.numerics.lanes import aligned, padded
from edumarkets.numerics.linear import inverse
from edumarkets.numerics.parallel import parallel_map
from edumarkets.numerics.products import multiply
from edumarkets.numerics.seeds import generator

SCALE = "Shock scale"
RIDGE = 1e-3  # Keeps the cost of a move finite when a sample never shows it.
PREDICTION_DRAWS = 16


@dataclass(frozen=True)
class Observed:
    """One market in one year, with the action that each player took."""

    market: Market
    state: Structure
    actions: Ints


@dataclass(frozen=True)
class Model:
    """What is estimated: the named ``profits`` and ``costs``, whose terms the markets and ``terms``
    give. Profit that is known in money has no names, and a ``unit``; the shocks' scale is then
    estimated in its place. The grid has perturbed ``copies`` of each observed structure."""

    profits: Sequence[str]
    costs: Sequence[str]
    terms: CostTerms
    discount: float
    unit: float = 1.0
    copies: int = 2

    @property
    def names(self) -> list[str]:
        return [*self.profits, *self.costs] if self.profits else [*self.costs, SCALE]

    def structural(self, theta: Floats) -> Floats:
        """From the logit's coefficients, which are all divided by the shocks' scale."""
        return theta if self.profits else np.append(theta[1:], 1.0) / theta[0]

    def payoffs(self, params: pd.Series) -> Payoffs:
        profits = params[list(self.profits)].to_numpy() if self.profits else np.ones(1)
        costs, scale = params[list(self.costs)].to_numpy(), params.get(SCALE, 1.0)
        return Payoffs(self.terms, costs, scale, self.discount, profits / self.unit)


@dataclass(kw_only=True, repr=False)
class ApproximateFit(GameFit):
    """``chances``, ``rating`` and ``actions`` have a row for each observed decision.

    ``cov`` comes from a bootstrap over markets if there was one, and ``inner_errors``, its
    floor, from the last logit alone. ``held_out`` is the last network's test, and
    ``bellman_fit`` the R² of the Bellman equation. Each approximation leaves a strategy.
    """

    rating: Ints
    actions: Ints
    inner_errors: pd.Series
    held_out: pd.DataFrame
    bellman_fit: float
    strategies: list[Strategy]


def first_stage(grid: Grid, seen: Ints, counts: Floats) -> Floats:
    """A flexible logit of actions on today's state, which gives beliefs about rivals.

    Each move has a constant, and exits, entries, upgrades and downgrades each have their slopes.
    """
    actions = counts.shape[1]
    rating, action = np.indices((actions, actions))
    kinds = [(action == 0) & (rating > 0), (action > 0) & (rating == 0)]
    kinds += [(action > rating) & (rating > 0), (action < rating) & (action > 0)]
    kind = np.stack(kinds, axis=-1).astype(float)
    pair = np.eye(actions**2)[:, (rating != action).ravel()].reshape(actions, actions, -1)
    held, moves = pseudo.in_blocks(grid.rating[seen], int), pair.shape[-1]
    signals = pseudo.in_blocks(grid.signals[seen]).mT
    terms = np.empty((len(held), moves + len(kinds) * signals.shape[1], actions, pseudo.BLOCK))
    is_held = np.equal(held[:, None], np.arange(actions)[:, None]).astype(float)
    multiply(
        pair.T.reshape(-1, actions), is_held, terms[:, :moves].reshape(len(held), -1, pseudo.BLOCK)
    )
    for number, own in enumerate(np.split(terms[:, moves:], len(kinds), axis=1)):
        np.multiply((kind[..., number].T @ is_held)[:, None], signals[:, :, None], out=own)
    data = (
        terms.transpose(0, 3, 2, 1),
        pseudo.in_blocks(grid.ruled_out[seen]),
        pseudo.in_blocks(counts),
    )
    found = pseudo.fit_logit(*data, ridge=0.02)
    constants, slopes = np.split(found.warn("The first stage").x, [moves])
    by_kind = grid.signals @ slopes.reshape(len(kinds), -1).T
    values = (pair @ constants)[grid.rating] + np.einsum("nak,nk->na", kind[grid.rating], by_kind)
    return pseudo.choose(values + grid.ruled_out)


class _Approximation:
    """The estimates under one grid, one basis and one set of draws of rivals' moves.

    Dividing by the shocks' scale makes values linear in θ: profit's coefficients, then costs'.
    """

    def __init__(
        self, observed: Sequence[Observed], model: Model, effort: Effort, seed: int
    ) -> None:
        self.model, self.seed, rng = model, seed, generator(seed, "estimation grid")
        batches = []
        for year in observed:
            copies = [year.market.arena.perturb(year.state, rng) for _ in range(model.copies)]
            batches.append((year.market, [year.state, *copies]))
        self.grid = grid = Grid.build(batches, seed, effort.training)
        if (rows := np.count_nonzero(grid.rating)) < 2 * grid.values[0].size:
            raise InputError(
                f"The value function has {grid.values[0].size} weights, which {rows} states cannot "
                "pin down. Add markets or years; or, with few players, use FiniteGame."
            )
        self.seen = np.concatenate(grid.split(np.arange(len(grid.rating)))[:: model.copies + 1])
        actions = np.concatenate([year.actions for year in observed])
        counts = np.eye(grid.ruled_out.shape[1])[actions]
        towns = pd.factorize(pd.Index([year.market.arena.label for year in observed]))[0]
        self.town = pseudo.in_blocks(towns.repeat([len(year.actions) for year in observed]), int)
        self.counts, self.beliefs = pseudo.in_blocks(counts), first_stage(grid, self.seen, counts)
        self.expected = self._expect(effort.draws)
        self.profit, self.costs = grid.profit / model.unit, grid.terms(model.terms, SINGLE)
        self.seen_expected = [
            pseudo.in_blocks(x[self.seen]).mT for x in self.expected.swapaxes(0, 1)
        ]
        self.seen_costs = pseudo.in_blocks(self.costs[self.seen])
        self.seen_ruled_out = pseudo.in_blocks(grid.ruled_out[self.seen])
        self.sizes = np.concatenate([pseudo.typical_sizes(x) for x in (self.profit, self.costs)])
        self.ridge = RIDGE * 100 ** np.ceil(np.log10(self.sizes.clip(1e-150)))  # Free of units.
        self.fit = self._estimate()
        self.found = self.fit.optimum.warn("The dynamic game's estimator")

    def _expect(self, draws: int) -> Floats:
        """Next year's expected basis for each own action, under fixed beliefs."""
        grid, expected = self.grid, np.empty(self.grid.values.shape, SINGLE)
        beliefs, parts = grid.split(self.beliefs), grid.split(expected)

        def fill(cell: int) -> None:
            moves = sample_moves(beliefs[cell], draws, generator(self.seed, "beliefs", cell))
            parts[cell][:] = expected_basis(grid.basis, *grid.cells[cell], moves)

        parallel_map(fill, range(len(parts)), local=True)
        return expected

    def _estimate(self) -> pseudo.PseudoFit:
        first = self.valuation(self.beliefs)
        pseudo.require_identified(first.terms, first.offset, self.counts, self.labels)
        fit = pseudo.nested_pseudo_likelihood(
            lambda chances: first if chances is self.beliefs else self.valuation(chances),
            self.beliefs,
            self.counts,
            ridge=self.ridge,
            tolerance=1e-6,
            accelerate=True,
        )
        if not self.model.profits and fit.optimum.x[0] <= 0:
            raise ConvergenceError(
                "Providers' moves do not follow profits, so costs have no scale."
            )
        return fit

    @property
    def labels(self) -> list[str]:
        return [*(self.model.profits or [SCALE]), *self.model.costs]

    def flows(self, chances: Floats) -> Floats:
        """Today's profit, costs and shock, which the weights of the value function follow."""
        first, chances = self.profit.shape[1], np.ascontiguousarray(chances)
        flows = np.empty((len(chances), first + self.costs.shape[-1] + 1))
        fill_means(-chances, self.costs, flows[:, first:-1])
        flows[:, :first], flows[:, -1] = self.profit, pseudo.expected_shock(chances)
        return flows

    def valuation(self, chances: Floats) -> pseudo.Values:
        grid, discount, first = self.grid, self.model.discount, self.profit.shape[1]
        weights = grid.evaluate(chances, self.expected, self.flows(chances), discount)
        blocks, rows, actions = self.counts.shape
        terms, shocks = (
            aligned((blocks, len(self.labels), actions, rows)),
            np.zeros((blocks, actions, rows)),
        )
        terms[:, :, 0] = 0.0
        for rating, own in enumerate(discount * weights.mT):
            basis = self.seen_expected[rating]
            multiply(own[:-1], basis, terms[:, :, 1 + rating])
            multiply(own[-1:], basis, shocks[:, None, 1 + rating])
        terms = terms.transpose(0, 3, 2, 1)
        terms[..., first:] -= self.seen_costs

        expected, costs, ruled_out = self.expected, self.costs, grid.ruled_out

        def respond(theta: Floats) -> Floats:  # It must not hold `self`, which may hold it.
            later = continuation(expected, weights @ np.append(theta, 1)[:, None], discount)
            paid = np.empty(later.shape)
            fill_dots(costs, padded(np.tile(theta[first:], (actions, 1))), paid)
            return pseudo.choose(later - paid + ruled_out)

        return pseudo.Values(terms, shocks.mT + self.seen_ruled_out, respond)

    @cached_property
    def _at_estimate(self) -> pseudo.Values:
        return self.valuation(self.fit.chances)

    def departure(self, weights: Floats) -> pd.Series:
        """How far the estimates move when markets have these weights."""
        start = self.fit.chances
        again = pseudo.nested_pseudo_likelihood(
            lambda chances: self._at_estimate if chances is start else self.valuation(chances),
            start,
            self.counts * weights[self.town, None],
            start=self.found.x,
            ridge=self.ridge,
            tolerance=1e-2,
        )
        if not again.optimum.converged:
            raise ConvergenceError("The pseudo-likelihood did not settle.")
        structural = self.model.structural
        return pd.Series(structural(again.optimum.x) - structural(self.found.x))

    def strategy(self) -> Strategy:
        """The estimated play, for any structure."""
        model, chances = self.model, self.fit.chances
        payoffs = model.payoffs(pd.Series(model.structural(self.found.x), model.names))
        flow = payoffs.scale * self.flows(chances) @ np.append(self.found.x, 1.0)
        weights = self.grid.evaluate(chances, self.expected, flow[:, None], model.discount)
        future = continuation(self.expected, weights, model.discount)
        fit = self.grid.bellman_fit(chances, weights, future, flow)
        return Strategy(payoffs, self.grid.basis, weights, PREDICTION_DRAWS, fit)


def estimate_game(
    observed: Sequence[Observed],
    model: Model,
    effort: Effort,
    networks: int = 1,
    resamples: int = 0,
    seed: int = 0,
) -> ApproximateFit:
    """Beliefs about rivals stay at the first stage, so only a player's own strategy is iterated.

    The estimate is a mean over ``networks``, which share out the draws and the ``resamples``.
    The bootstrap redraws markets and repeats the iteration; it keeps the basis and the beliefs.
    """
    towns = len({year.market.arena.label for year in observed})
    effort = replace(effort, draws=math.ceil(effort.draws / networks))
    optima, chances, strategies, drawn = [], [], [], []
    for own_seed in generator(seed, "networks").integers(2**31, size=networks).tolist():
        one = _Approximation(observed, model, effort, own_seed)
        optima.append(one.found)
        chances.append(one.fit.chances[one.seen])
        strategies.append(one.strategy())
        if resamples and towns > 1:
            share = max(math.ceil(resamples / networks), 2)
            drawn.append(bootstrap(one.departure, towns, share, own_seed))
        sizes, labels = one.sizes, one.labels
        del one  # Or two grids would be in memory at once.
    estimates = [model.structural(found.x) for found in optima]
    inner = [delta_method(model.structural, f.x, inverse(f.information)) for f in optima]
    cov = last_logit = np.mean(inner, axis=0)
    notes = {"Errors": "last logit", "Approximations": str(networks)}
    if drawn:
        draws = pd.concat([part.values for part in drawn])
        # Resampling G clusters gives (G - 1) / G of the variance, which shows with a dozen.
        cov = _no_tighter(draws.cov().to_numpy() * towns / (towns - 1), last_logit)
        failed = sum(len(part.failures) for part in drawn)
        notes["Errors"] = f"bootstrap over markets, {len(draws) + failed} draws, {failed} failed"
    if networks > 1:
        cov = cov + np.cov(estimates, rowvar=False) / networks
    if loose := pseudo.loose_terms(optima[-1], sizes, labels):
        notes["Not identified"] = loose
    mean, actions = np.mean(chances, axis=0), np.concatenate([year.actions for year in observed])
    return ApproximateFit(
        title="Dynamic game by nested pseudo-likelihood",
        params=pd.Series(np.mean(estimates, axis=0), model.names, name="estimate"),
        cov=cov,
        nobs=len(actions),
        converged=all(found.converged for found in optima),
        notes=notes,
        chances=mean,
        loglik=float(np.log(mean[np.arange(len(actions)), actions]).sum()),
        rating=np.concatenate([year.state.rating for year in observed]),
        actions=actions,
        inner_errors=pd.Series(np.sqrt(np.diag(last_logit)), model.names),
        held_out=strategies[-1].basis.held_out,
        bellman_fit=float(np.mean([strategy.fit for strategy in strategies])),
        strategies=strategies,
    )


def _no_tighter(resampled: Floats, inner: Floats) -> Floats:
    """A bootstrap over a dozen markets is noisy, and can claim more precision than independent
    decisions would give. Each error is therefore raised to the last logit's if it falls short."""
    if not np.diag(resampled).all():  # Two draws of a few markets can be the same.
        return inner
    stretch = np.sqrt(np.maximum(np.diag(inner) / np.diag(resampled), 1))
    return resampled * np.outer(stretch, stretch)
