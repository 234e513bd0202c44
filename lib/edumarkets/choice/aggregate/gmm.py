"""Demand from market shares, by GMM with the share inversion nested inside."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from edumarkets.choice.aggregate.inversion import Inversion
from edumarkets.choice.aggregate.market import Market, stack_alike
from edumarkets.choice.aggregate.moments import Moments
from edumarkets.choice.aggregate.shares import Choices
from edumarkets.errors import InputError, one_of
from edumarkets.inference.conditions import Conditions
from edumarkets.inference.gmm import GMM, GMMFit
from edumarkets.numerics.arrays import Floats, Ints
from edumarkets.numerics.parallel import parallel_map

THREADED_CELLS = 200_000  # Below this, threads wait on the interpreter more than they gain.


@dataclass(kw_only=True, repr=False)
class DemandFit(GMMFit):
    """Demand estimates, with the mean utility ``delta`` of every row of the product table."""

    delta: Any


class DemandProblem:
    """The moments of Berry, Levinsohn and Pakes, and any others.

    ``shares`` has an entry for each row of the product table. ``conditions`` explains δ in the
    table's ``rows``, by default all of them. Nested inversion has the same solution as the
    constrained (MPEC) form of the problem: both set the same first-order conditions to zero.
    """

    def __init__(
        self,
        markets: Sequence[Market],
        shares: Floats,
        conditions: Conditions,
        extra: Sequence[Moments] = (),
        rows: Ints | None = None,
        centre: bool = False,
    ) -> None:
        terms = (name for m in markets for name in (*m.type_terms, *m.place_terms))
        self.names = list(dict.fromkeys(terms))
        self.extra, self.size = list(extra), len(shares)
        self.rows = np.arange(len(shares)) if rows is None else rows
        batches = markets if extra else stack_alike(markets)
        self.inversions = [Inversion(batch, shares[batch.rows]) for batch in batches]
        blocks = [conditions, *(moments.conditions for moments in extra)]
        self.gmm = GMM(blocks, self.outcomes, self.names, centre)
        self._delta = np.zeros(0)

    def outcomes(self, values: Floats) -> list[Floats]:
        """δ and the outcome of each extra block, as jets."""
        theta = dict(zip(self.names, values.tolist(), strict=True))
        delta = np.full((1 + len(theta), self.size), np.nan)

        def solve(number: int) -> list[Any]:
            inversion = self.inversions[number]
            with np.errstate(all="ignore"):
                delta[:, inversion.market.rows], response = inversion.solve(theta)
                return [moments.measure(number, response, theta) for moments in self.extra]

        numbers = range(len(self.inversions))
        cells = [i.market.weights.size * i.market.rows.shape[-1] for i in self.inversions]
        threaded = len(cells) > 1 and np.mean(cells) > THREADED_CELLS
        parts = parallel_map(solve, numbers, local=True) if threaded else list(map(solve, numbers))
        self._delta = delta[0]
        extra = [m.combine([part[n] for part in parts]) for n, m in enumerate(self.extra)]
        return [delta[:, self.rows], *extra]

    def choices(self, values: Floats) -> list[Choices]:
        """Each market's, at the δ that matches its shares."""
        self.gmm.outcomes(values)
        theta = dict(zip(self.names, values.tolist(), strict=True))
        return [i.market.choices(theta, self._delta[i.market.rows]) for i in self.inversions]

    def fit(
        self,
        start: Mapping[str, float] | None = None,
        *,
        steps: int = 1,
        upper: Mapping[str, float] | None = None,
        tolerance: float | Sequence[float] = 1e-12,
        damping: float = 1e-4,
        title: str = "Demand from market shares",
    ) -> DemandFit:
        """Estimate. Parameters start at zero unless named, and ``steps=0`` stays at the start."""
        given = {one_of("parameter", name, self.names): v for name, v in (start or {}).items()}
        values = dict.fromkeys(self.names, 0.0) | given
        fit = self.gmm.fit(
            values, steps=steps, upper=upper, tolerance=tolerance, damping=damping, title=title
        )
        return DemandFit(**vars(fit), delta=self._delta)


def check_shares(market: Market, shares: Floats, rows: Any) -> None:
    """``rows`` names the providers in messages."""
    if not (shares > 0).all():
        raise InputError(
            f"In market {market.label}, the provider in row {rows[np.argmin(shares > 0)]} "
            "has no share. Leave it out if it was unavailable, or pool it with others."
        )
    if shares.sum() >= market.weights.sum() * (1 - 1e-12):
        raise InputError(
            f"Shares in market {market.label} sum to {shares.sum():.4g}, which leaves nobody for "
            "the outside option. Shares are fractions of all households, users or not."
        )
    if market.available is not None:
        reach = (market.weights.sum(axis=-1)[..., None] * market.available).sum(axis=(0, 1))
        if (short := shares >= reach).any():
            raise InputError(
                f"In market {market.label}, the provider in row {rows[short.argmax()]} has "
                "a larger share than the households that can choose it, being those who can afford "
                "it. Check its fee and the households' budgets, or loosen `affordable`."
            )
