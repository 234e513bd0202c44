"""The supply side of joint GMM, and instruments from providers' isolation."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from edumarkets.choice.aggregate.response import Response, jet, ratio
from edumarkets.choice.aggregate.terms import Outer, Terms, flat
from edumarkets.errors import ConvergenceError
from edumarkets.inference.conditions import Conditions
from edumarkets.numerics.arrays import Floats, Ints
from edumarkets.numerics.linear import independent


@dataclass(frozen=True)
class Priced:
    """One market's prices. ``slopes`` is each term's derivative in price, and ``add_on`` the
    extra revenue on a child; both broadcast to (G, K, J). ``owners`` has a code for each firm."""

    rows: Ints
    prices: Floats
    slopes: Mapping[str, Floats | Outer]
    add_on: Floats | float = 0.0
    owners: Ints | None = None


@dataclass(frozen=True)
class CostMoments:
    """Marginal costs from the pricing conditions, explained by ``conditions`` in these ``rows`` of
    the product table. Costs are held above ``lowest``, and may be in ``logs``."""

    conditions: Conditions
    markets: Sequence[Priced]
    rows: Ints
    logs: bool = False
    lowest: float | None = None

    def measure(self, market: int, response: Response, theta: Mapping[str, float]) -> Floats:
        priced, values = self.markets[market], np.array(list(theta.values()))
        slopes = Terms.of(priced.slopes, list(theta), response.choices.pull.shape)
        solve = _markups_of_firms if response.placeless else _markups_alone
        cost = -solve(priced, response, slopes, slopes.at(values))
        cost[0] += priced.prices
        return cost

    def combine(self, parts: Sequence[Floats]) -> Floats:
        order = np.argsort(np.concatenate([market.rows for market in self.markets]))
        cost = np.hstack(parts)[:, order[self.rows]]
        if self.lowest is not None:
            low = cost[0] < self.lowest
            cost[0, low], cost[1:, low] = self.lowest, 0.0
        if not self.logs:
            return cost
        if (cost[0] <= 0).any():
            raise ConvergenceError(
                "Some implied costs are negative, and have no logarithm. Start with demand that "
                "is more elastic, or set lowest= in the Supply."
            )
        return jet(np.log(cost[0]), cost[1:] / cost[0])


def _require_sloping(own: Floats) -> None:
    if not (own < 0).all():
        raise ConvergenceError(
            "Demand rises with price, so no cost explains the prices. Start a taste for price "
            "below zero."
        )


def _markups_alone(priced: Priced, response: Response, slopes: Terms, slope: Floats) -> Floats:
    """For one-provider firms, as a jet. ``slope`` is ∂u/∂p, and ``slopes`` its derivatives."""
    moving = response.flows - response.squares
    moving = moving.reshape(len(moving), *slope.shape)
    add_on = flat(np.broadcast_to(priced.add_on, response.choices.pull.shape))

    def lost(weights: Floats | float) -> Floats:
        sums = np.einsum("pij,ij->pj", moving, slope * weights)
        sums[1:] += slopes.over_types(moving[0] * weights)
        return sums

    own = lost(1.0)
    _require_sloping(own[0])
    return -ratio(response.shares + lost(add_on), own)


def _markups_of_firms(priced: Priced, response: Response, slopes: Terms, slope: Floats) -> Floats:
    """For any owners, from Σ w P·(1 + slope·(margin - the firm's expected margin)) = 0."""
    chances, people = response.chances, response.people
    owners = np.arange(len(priced.rows)) if priced.owners is None else priced.owners
    _, firm, sizes = np.unique(owners, return_inverse=True, return_counts=True)
    member, moved = np.eye(len(sizes))[firm], people * slope
    alone = np.flatnonzero(sizes[firm] == 1)
    groups = [_span(np.flatnonzero(firm == code)) for code in np.flatnonzero(sizes > 1)]
    diagonal = moved.sum(axis=0)
    own = diagonal - np.einsum("ij,ij->j", moved, chances)
    _require_sloping(own)
    # Each firm's conditions are a system of their own.
    inverses = [np.linalg.inv(np.diag(diagonal[g]) - moved[:, g].T @ chances[:, g]) for g in groups]

    def solved(values: Floats) -> Floats:
        found = values / own
        for group, inverse in zip(groups, inverses, strict=True):
            found[..., group] = values[..., group] @ inverse.T
        return found

    target = people.sum(axis=0)
    add_on: Floats = np.zeros(1)
    if np.any(priced.add_on):
        add_on = flat(np.broadcast_to(priced.add_on, response.choices.pull.shape))
        target += (moved * (add_on - (chances * add_on) @ member @ member.T)).sum(axis=0)
    markup = -solved(target)
    earned = chances * (markup + add_on)
    kept = earned @ member @ member.T
    excess = markup + add_on - kept
    change = response.moved(people + moved * excess) + slopes.over_types(people * excess)
    change += response.mean_shift @ (moved * kept)
    change[:, alone] -= response.terms.take(alone).over_types(moved[:, alone] * earned[:, alone])
    for group in groups:
        rivals = response.terms.take(group).over_providers(earned[:, group])
        change[:, group] -= rivals @ moved[:, group]
    return jet(markup, -solved(change))


def _span(columns: Ints) -> Ints | slice:
    """Neighbouring columns as a slice, which takes them without a copy."""
    first, last = columns[0], columns[-1]
    return slice(first, last + 1) if last - first + 1 == len(columns) else columns


def isolation(traits: pd.DataFrame, nearness: Sequence[tuple[Ints, Floats]]) -> pd.DataFrame:
    """Gandhi and Houde's differentiation instruments in space: Σ_k (x_j - x_k)² / d_jk.

    ``nearness`` has each market's rows and its matrix of 1 / d, with zeros on the diagonal.
    """
    values = traits.to_numpy(dtype=float)
    sums = np.zeros(values.shape)
    for rows, near in nearness:
        x = values[rows]
        sums[rows] = x**2 * near.sum(axis=1)[:, None] - 2 * x * (near @ x) + near @ x**2
    return pd.DataFrame(sums, traits.index, [f"isolation in {name}" for name in traits.columns])


def strongest(
    target: Floats, controls: Floats, candidates: Floats, count: int
) -> tuple[Ints, float]:
    """The ``count`` candidates that add most to a regression, chosen one by one, and their F."""
    columns = np.column_stack([controls, candidates, target])
    columns = columns / np.maximum(np.linalg.norm(columns, axis=0), 1e-300)
    gram, first = columns.T @ columns, controls.shape[1]

    def sweep(pivot: int) -> Floats:
        return gram - np.outer(gram[pivot], gram[pivot]) / gram[pivot, pivot]

    for control in np.flatnonzero(independent(gram[:first, :first])).tolist():
        gram = sweep(control)
    before, chosen = gram[-1, -1], []
    for _ in range(count):
        left = np.diag(gram)[first:-1]
        gain = np.where(left > 1e-6, gram[-1, first:-1] ** 2 / np.maximum(left, 1e-6), -1)
        if gain.max() < 0:
            break
        chosen.append(int(gain.argmax()))
        gram = sweep(first + chosen[-1])
    spare = len(target) - first - len(chosen)
    return np.array(chosen, int), float((before / gram[-1, -1] - 1) * spare / max(len(chosen), 1))
