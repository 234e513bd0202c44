"""A fitted demand model at other prices: each market as a pricing game."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from edumarkets.choice.aggregate.grid import Grid
from edumarkets.choice.aggregate.tables import add_ons, subsidised
from edumarkets.choice.aggregate.tastes import Taste, evaluate
from edumarkets.errors import InputError
from edumarkets.inference.design import Design
from edumarkets.inference.formulas import Factor
from edumarkets.inference.rows import Rows
from edumarkets.markets.pricing.bertrand import Bertrand
from edumarkets.markets.pricing.subsidies import Subsidy
from edumarkets.numerics.arrays import Bools, Floats, Ints


def price_tastes(
    design: Design, products: Rows, price: str
) -> tuple[list[Taste], dict[str, Floats]]:
    """The formula's terms that read the price, as tastes, and the columns that those read.

    Each is a function of the price times the rest, which is NaN in a row that lacks some of it.
    """
    tastes = []
    columns: dict[str, Floats] = {}
    for position in np.flatnonzero(design.reads([price])):
        name, term = design.names[position], design.terms[position]
        priced = tuple(factor for factor in term.factors if price in factor.reads)
        known = ~products.blank(term.reads)
        columns |= {n: products.numbers(n) for factor in priced for n in factor.reads}
        rest = np.where(known, 1.0, np.nan)
        if len(priced) < len(term.factors):
            # At a price that makes no factor zero, the column over those factors is the rest.
            trial = {n: values[known] for n, values in columns.items()}
            trial[price] = np.full(known.sum(), 1.2345 * trial[price].mean())
            filled = products.data.loc[known].assign(**{price: trial[price]})
            others = [n for n in design.recipe.used if n not in term.reads]
            filled[others] = filled[others].ffill().bfill()
            value = np.prod([evaluate(factor, trial) for factor in priced], axis=0)
            rest[known] = design.rebuild(filled)[:, position] / value
        alias = f"the rest of {name}"
        columns[alias] = rest
        reads = frozenset({alias}).union(*(factor.reads for factor in priced))
        tastes.append(Taste(name, (*priced, Factor(alias, True, frozenset([alias]))), offers=reads))
    return tastes, columns


def utility(
    grid: Grid, tastes: Sequence[Taste], theta: Mapping[str, float], slope: bool = False
) -> Floats:
    """Σ θ·taste (G, K, J), for tastes that do not vary by place; or its derivative in price."""
    total = np.zeros(grid.shape)
    for taste in tastes:
        variable = grid.variable(taste, slope)
        total += theta[taste.name] * variable.trait[..., None] * variable.by_type
    return total


@dataclass(frozen=True, kw_only=True)
class Pricing(Bertrand):
    """Bertrand competition under fitted tastes. Families pay the price less ``relief``."""

    grid: Grid
    tastes: Sequence[Taste]
    theta: Mapping[str, float]
    relief: Floats | float = 0.0

    def utility(self, price: Floats) -> Floats:
        return self.base + utility(self.grid.at(price - self.relief), self.tastes, self.theta)

    def worth(self, price: Floats) -> Floats:
        return utility(self.grid.at(price - self.relief), self.tastes, self.theta, slope=True)

    def by_type(self, values: np.ndarray) -> np.ndarray:
        return values.reshape(*self.grid.shape[:2], -1)


@dataclass(frozen=True)
class Fitted:
    """What is needed to move prices. Of the ``tastes``, those in ``linear`` are part of δ."""

    products: Rows
    grids: Sequence[Grid]
    available: Sequence[Bools | None]
    tastes: Sequence[Taste]
    linear: Sequence[Taste]
    theta: Mapping[str, float]
    delta: Floats
    subsidy: Subsidy | None

    def game(self, number: int, owners: Ints | None, subsidy: Any, products: Rows) -> Pricing:
        """``subsidy`` is a `Subsidy`, or an amount for each product. None keeps the fit's own."""
        grid, tastes = self.grids[number], [*self.tastes, *self.linear]
        priced = [taste for taste in tastes if taste.reads(grid.price)]
        if not priced:
            raise InputError(f"No term of the model reads the price, {grid.price!r}.")
        market = grid.market([t for t in tastes if t not in priced], self.available[number], None)
        listed = utility(replace(grid, schedule=None), self.linear, self.theta)
        base = market.tastes(self.theta) + self.delta[grid.rows] - listed
        rules = subsidy if isinstance(subsidy, Subsidy) else self.subsidy
        grid = subsidised(grid, subsidy) if isinstance(subsidy, Subsidy) else grid
        codes = None if owners is None else owners[grid.rows]
        return Pricing(
            market.places(self.theta),
            market.weights,
            base,
            alpha=utility(grid, priced, self.theta, slope=True).mean(axis=-1),
            schedule=grid.schedule,
            add_on=None if rules is None else add_ons(grid, rules, products),
            owners=None if codes is None or len(set(codes)) == len(codes) else codes,
            grid=grid,
            tastes=priced,
            theta=self.theta,
            relief=subsidy[grid.rows] if isinstance(subsidy, np.ndarray) else 0.0,
        )
