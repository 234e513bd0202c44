"""The arguments of `demand`, read against its tables and assembled into a GMM problem."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from edumarkets.choice.aggregate.gmm import DemandProblem, check_shares
from edumarkets.choice.aggregate.grid import Grid
from edumarkets.choice.aggregate.linear import Equation
from edumarkets.choice.aggregate.micro import Micro, blocks
from edumarkets.choice.aggregate.moments import Moments
from edumarkets.choice.aggregate.options import Search, Supply
from edumarkets.choice.aggregate.prices import price_tastes
from edumarkets.choice.aggregate.tables import (
    Households,
    Tables,
    add_ons,
    rows_in_markets,
    subsidised,
    travel_traits,
)
from edumarkets.choice.aggregate.tastes import DISTANCE, Taste
from edumarkets.choice.aggregate.terms import Outer
from edumarkets.errors import InputError, listed
from edumarkets.inference.columns import binary, spelling
from edumarkets.inference.formulas import as_terms, split
from edumarkets.inference.rows import Cluster, Rows, read_rows
from edumarkets.markets.pricing.subsidies import Subsidy
from edumarkets.markets.pricing.supply import CostMoments, Priced
from edumarkets.numerics.arrays import Bools, Floats


def names_in(given: str | Sequence[str] | None) -> list[str]:
    return [] if given is None else [given] if isinstance(given, str) else list(given)


@dataclass(frozen=True, kw_only=True)
class Specification:
    """``nodes`` names the standard normal columns that random tastes add to the households."""

    products: pd.DataFrame
    households: pd.DataFrame
    formula: str
    market: list[str]
    road: float
    price: str | None
    tastes: list[Taste]
    nodes: list[str]
    weight: str | None
    size: Any
    endogenous: list[str]
    instruments: str
    absorb: list[str]
    affordable: tuple[str, str] | None
    pooled: str | None
    subsidy: Subsidy | None
    micro: list[Micro]
    supply: Supply | None
    cluster: Cluster
    search: Search

    @cached_property
    def _variables(self) -> list[Taste]:
        return [*self.tastes, *(taste for own in self.micro for taste in (own.of, own.among))]

    @cached_property
    def _offers(self) -> list[str]:
        """The columns that every provider of a market must have."""
        names = {name for taste in self._variables for name in taste.offers}
        names |= {"lat", "lon"} if any(t.reads(DISTANCE) for t in self._variables) else set()
        names |= {self.affordable[0]} if self.affordable else set()
        return sorted(names | ({str(self.price)} if self.supply or self.subsidy else set()))

    @cached_property
    def rows(self) -> Rows:
        """The products whose shares are inverted."""
        (share, terms), supply = split(self.formula), self.supply
        whole = [*self._offers, *names_in(self.pooled), *names_in(supply.owner if supply else None)]
        others = [*self.absorb, *names_in(supply.absorb if supply else None)]
        others += [self.size] if isinstance(self.size, str) else []
        if self.subsidy:
            rules = (self.subsidy.rating, self.subsidy.year)
            others += [name for name in rules if spelling(self.products, name) is not None]
        named = {"price": self.price}
        named |= {f"column {name!r}": name for name in (*self.market, *whole, *others)}
        rows = read_rows(
            self.products, [terms, self.instruments, *self._cost_terms], named, outcomes=[share],
            cluster=self.cluster, may_be_blank=True, table="the products",
        )  # fmt: skip
        return rows_in_markets(rows, self.market, rows.numbers(share), whole)

    @property
    def _cost_terms(self) -> tuple[str, ...]:
        if self.supply is None:
            return ()
        return split(self.supply.formula, "Supply")[1], as_terms(
            self.supply.instruments, "instruments"
        )

    @cached_property
    def shares(self) -> Floats:
        shares, index = self.rows.numbers(split(self.formula)[0]), self.rows.data.index
        if (shares <= 0).any():
            raise InputError(
                f"Rows {listed(index[shares <= 0])} of the products have no share. Leave out "
                "providers that were unavailable; a logit cannot explain one that nobody chose. "
                "The left of the formula is the share itself, and not its logarithm."
            )
        return shares

    @cached_property
    def _pooled(self) -> Bools | None:
        return None if self.pooled is None else binary(self.rows.data, self.pooled) == 1

    @cached_property
    def equation(self) -> Equation:
        terms = split(self.formula)[1], self.instruments
        return Equation.read("demand", self.rows, terms, self.absorb, self.endogenous, self._pooled)

    @cached_property
    def priced(self) -> tuple[list[Taste], dict[str, Floats]]:
        if self.price is None:
            return [], {}
        return price_tastes(self.equation.regressors, self.rows, self.price)

    @property
    def searched(self) -> list[Taste]:
        """The tastes, and the formula's price terms if costs or a subsidy depend on them."""
        return [*self.tastes, *(self.priced[0] if self.supply or self.subsidy else [])]

    @cached_property
    def people(self) -> Households:
        names = {name for taste in self._variables for name in taste.traits} - set(self.nodes)
        names |= {"lat", "lon"} if any(t.reads(DISTANCE) for t in self._variables) else set()
        names |= {self.affordable[1]} if self.affordable else set()
        names |= {self.subsidy.income} if self.subsidy else set()
        table = self.households
        if self.price and "income" in table and table["income"].dtype.kind in "iuf":
            names |= {"income"} if table["income"].notna().all() else set()  # For a later subsidy.
        groups = {m.group_column: m.groups for m in self.micro if m.table and not m.of_products}
        table = table.assign(**groups) if groups else table
        people = Households.read(table, self.market, self.weight, [*sorted(names), *groups])
        return people.with_normal_tastes(self.nodes)

    @cached_property
    def grids(self) -> list[Grid]:
        rows = self.rows
        goods = {name: rows.numbers(name) for name in (*self._offers, *names_in(self.price))}
        goods |= self.priced[1]
        for own in self.micro:
            if own.of_products and own.groups is not None:
                goods[own.group_column] = own.groups[rows.positions].astype(float)
        travel = travel_traits(self.tastes, self._variables, self.price)
        travel = None if self.supply and self.supply.owner else travel
        grids = Tables(rows, self.people, self.market, self.price, self.size, self.road).grids(
            goods, travel
        )
        return [subsidised(grid, self.subsidy) for grid in grids] if self.subsidy else grids

    @cached_property
    def available(self) -> list[Bools | None]:
        if self.affordable is None:
            return [None] * len(self.grids)
        fee, budget = self.affordable
        return [grid.goods[fee] <= grid.trait(budget)[..., None] for grid in self.grids]

    def problem(self) -> DemandProblem:
        search, linear = self.search, self.searched[len(self.tastes) :]
        if any(np.isnan(self.priced[1][n]).any() for taste in linear for n in taste.offers):
            raise InputError(
                "With a supply side or a subsidy, every row needs all of each price term."
            )
        markets = [
            grid.market(
                self.searched, own, None if self._pooled is None else self._pooled[grid.rows]
            )
            for grid, own in zip(self.grids, self.available, strict=True)
        ]
        for market in markets:
            check_shares(market, self.shares[market.rows], self.rows.data.index[market.rows])
        conditions = self.equation.conditions(
            search.weights, search.error, [t.name for t in linear]
        )
        extra: list[Moments] = [
            *blocks(self.micro, self.grids, self.rows, lambda at: problem.choices(at))
        ]
        extra += [self._costs(self.supply)] if self.supply else []
        problem = DemandProblem(
            markets, self.shares, conditions, extra, self.equation.rows, centre=search.centre
        )
        return problem

    def _costs(self, supply: Supply) -> CostMoments:
        left = split(supply.formula, "Supply")[0].replace("np.", "").replace(" ", "")
        if left not in ("cost", "log(cost)"):
            raise InputError("The left of a Supply formula is cost or log(cost).")
        terms = self._cost_terms
        equation = Equation.read("supply", self.rows, (terms[0], terms[1]), names_in(supply.absorb))
        owners = None if supply.owner is None else self.rows.ids(supply.owner)[0]
        markets = [
            replace(self._priced(grid), owners=None if owners is None else owners[grid.rows])
            for grid in self.grids
        ]
        conditions = equation.conditions(self.search.weights)
        return CostMoments(conditions, markets, equation.rows, left != "cost", supply.lowest)

    def _priced(self, grid: Grid) -> Priced:
        price = grid.goods[str(self.price)]
        slopes: Mapping[str, Any] = {
            t.name: grid.term(t, slope=True) for t in self.searched if t.reads(self.price)
        }
        if not slopes:
            raise InputError(f"No term of the model reads the price, {self.price!r}.")
        if self.subsidy is None or grid.schedule is None:
            return Priced(grid.rows, price, slopes)
        passed = grid.schedule.slope(price).reshape(grid.shape)
        slopes = {
            n: (s.spelt_out() if isinstance(s, Outer) else s) * passed for n, s in slopes.items()
        }
        eligible = grid.schedule.eligible.reshape(*grid.shape[:2], 1)
        return Priced(grid.rows, price, slopes, eligible * add_ons(grid, self.subsidy, self.rows))
