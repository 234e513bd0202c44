"""The supply side of joint GMM, and instruments from providers' isolation."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from edumarkets.choice.aggregate.response import Response, jet, product, ratio
from edumarkets.errors import ConvergenceError
from edumarkets.inference.gmm import Conditions
from edumarkets.numerics.arrays import Floats, Ints
from edumarkets.numerics.linear import independent


@dataclass(frozen=True)
class Priced:
    """One market's prices. ``slopes`` is each term's derivative in price, and ``add_on`` the
    extra revenue on a child; both broadcast to (G, K, J)."""

    rows: Ints
    prices: Floats
    slopes: Mapping[str, Floats]
    add_on: Floats | float = 0.0


@dataclass(frozen=True)
class CostMoments:
    """Marginal costs from the pricing conditions of one-provider firms, explained by
    ``conditions`` in these ``rows`` of the product table."""

    conditions: Conditions
    markets: Sequence[Priced]
    rows: Ints

    def measure(self, market: int, response: Response, theta: Mapping[str, float]) -> Floats:
        priced = self.markets[market]
        slopes = np.zeros(response.flows[1:].shape)
        for position, name in enumerate(theta):
            slopes[position] = priced.slopes.get(name, 0.0)
        utility = jet(np.tensordot(list(theta.values()), slopes, 1), slopes)
        lost = product(utility, response.flows - response.squares)
        own = lost.sum(axis=(1, 2))
        if not (own[0] < 0).all():
            raise ConvergenceError("Demand rises with price, so no cost explains the prices.")
        cost = ratio((response.flows + lost * priced.add_on).sum(axis=(1, 2)), own)
        cost[0] += priced.prices
        return cost

    def combine(self, parts: Sequence[Floats]) -> Floats:
        order = np.argsort(np.concatenate([market.rows for market in self.markets]))
        return np.hstack(parts)[:, order[self.rows]]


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
