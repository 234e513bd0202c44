"""Each market's households as segments, types and places, and any taste's value on that grid."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, reduce

import numpy as np

from edumarkets.choice.aggregate.market import Market, PlaceTerm
from edumarkets.choice.aggregate.response import Variable
from edumarkets.choice.aggregate.tastes import DISTANCE, INSIDE, Taste, evaluate
from edumarkets.choice.aggregate.terms import Outer
from edumarkets.inference.formulas import Factor
from edumarkets.markets.pricing.subsidies import Schedule
from edumarkets.numerics.arrays import Bools, Floats, Ints
from edumarkets.spatial.distance import great_circle

SPARSEST_GRID = 4

ONE = np.ones((1, 1))  # The trait of a variable that has none.


@dataclass(frozen=True)
class Layout:
    """``weights`` is (G, K, L). Each type has a ``typical`` household, and each place a
    ``resident``; with none, every household is a type and there is one place."""

    weights: Floats
    typical: Ints
    resident: Ints | None = None

    @classmethod
    def of(
        cls, shares: Floats, people: Mapping[str, Floats], travel: Sequence[str] | None
    ) -> "Layout":
        """``travel`` names the traits that distance interacts with; None keeps households apart."""
        size = len(shares)
        if travel is not None:
            segment = _codes([people[name] for name in travel], size)
            kind = _codes([v for name, v in people.items() if name not in ("lat", "lon")], size)
            kind = _codes([segment, kind], size)
            first = np.full(segment.max() + 1, size)
            np.minimum.at(first, segment, kind)
            cell = segment, kind - first[segment], _codes([people["lat"], people["lon"]], size)
            shape = tuple(int(codes.max()) + 1 for codes in cell)
            # Draws that share neither places nor types would leave the grid nearly empty.
            if np.prod(shape, dtype=float) <= SPARSEST_GRID * size and shape[2] > 1:
                flat = np.ravel_multi_index(cell, shape)
                weights = np.bincount(flat, shares, np.prod(shape)).reshape(shape)
                typical, resident = np.zeros(shape[:2], int), np.zeros(shape[2], int)
                typical[:] = np.unique(segment, return_index=True)[1][:, None]  # For spare types.
                typical[cell[:2]] = resident[cell[2]] = np.arange(size)
                return cls(weights.astype(float), typical, resident)
        return cls(shares[None, :, None], np.arange(size)[None])


def _codes(columns: Sequence[np.ndarray], size: int) -> Ints:
    codes = np.zeros(size, dtype=np.intp)
    for column in columns:
        levels, level = np.unique(column, return_inverse=True)
        codes = codes * len(levels) + level
        codes = codes if codes.max() < 2**31 else np.unique(codes, return_inverse=True)[1]
    return np.unique(codes, return_inverse=True)[1]


@dataclass(frozen=True)
class Grid:
    """One market.

    Attributes
    ----------
    rows, size
        Where its providers stand among the products, and how many households it has.
    people, goods
        The columns of its households and providers.
    price, schedule
        The providers' column of prices, and what each type pays of one under a subsidy.
    road, place
        Distance for each straight mile, and the market's name without any year.
    """

    label: object
    rows: Ints
    size: float
    layout: Layout
    people: Mapping[str, Floats]
    goods: Mapping[str, Floats]
    price: str | None = None
    schedule: Schedule | None = None
    road: float = 1.0
    place: object = None

    @property
    def shape(self) -> tuple[int, ...]:
        return (*self.layout.typical.shape, len(self.rows))

    def trait(self, name: str) -> Floats:
        """A households' column, by type (G, K)."""
        return self.people[name][self.layout.typical]

    @cached_property
    def miles(self) -> Floats:
        """(L, J), or (1, K, J) if every household is a type."""
        who = self.layout.typical if self.layout.resident is None else self.layout.resident
        lat, lon = (self.people[name][who][..., None] for name in ("lat", "lon"))
        return self.road * great_circle(lat, lon, self.goods["lat"], self.goods["lon"])

    @cached_property
    def paid(self) -> Floats:
        """What families pay: (J), or (G, K, J) under a subsidy."""
        assert self.price is not None
        price = self.goods[self.price]
        return self.schedule.paid(price).reshape(self.shape) if self.schedule else price

    def at(self, price: Floats) -> "Grid":
        """The same market at other prices."""
        other = replace(self, goods={**self.goods, str(self.price): price})
        vars(other).update({name: value for name, value in vars(self).items() if name == "miles"})
        return other

    def variable(self, taste: Taste, slope: bool = False) -> Variable:
        """A taste's value; with ``slope``, its derivative in the price that the family pays."""
        priced = [factor for factor in taste.factors if slope and self.price in factor.reads]
        parts = [self._part(factor, taste) for factor in taste.factors if factor not in priced]
        parts += [self._slope(priced, taste)] if priced else []
        if not parts or parts[0].trait.shape != self.layout.typical.shape:
            parts.append(Variable(np.ones(self.layout.typical.shape)))
        return reduce(Variable.times, parts)

    def term(self, taste: Taste, slope: bool = False) -> Floats | Outer | PlaceTerm:
        trait, offer, mixed, place = variable = self.variable(taste, slope)
        if place is not None:
            return PlaceTerm(place if offer is None else place * offer, trait[:, 0])
        if mixed is not None:
            return trait[..., None] * variable.by_type
        return Outer(trait, np.ones(len(self.rows)) if offer is None else offer)

    def market(
        self, tastes: Sequence[Taste], available: Bools | None, pooled: Bools | None
    ) -> Market:
        terms = {taste.name: self.term(taste) for taste in tastes}
        places = {name: term for name, term in terms.items() if isinstance(term, PlaceTerm)}
        types = {name: term for name, term in terms.items() if not isinstance(term, PlaceTerm)}
        weights = self.layout.weights
        return Market(self.rows, weights, types, places, available, pooled, str(self.label))

    def _part(self, factor: Factor, taste: Taste, paid: Floats | None = None) -> Variable:
        if factor.reads <= taste.traits:
            return Variable(evaluate(factor, {name: self.trait(name) for name in factor.reads}))
        columns = {name: self._column(name, taste, paid) for name in factor.reads}
        value = evaluate(factor, columns)
        if value.ndim == 2:
            return Variable(ONE, place=value)
        return Variable(ONE, mixed=value) if value.ndim == 3 else Variable(ONE, offer=value)

    def _column(self, name: str, taste: Taste, paid: Floats | None) -> Floats:
        if name in taste.traits:
            return self.trait(name)[..., None]
        if name == self.price:
            return self.paid if paid is None else paid
        if name == DISTANCE:
            return self.miles
        return np.ones(len(self.rows)) if name == INSIDE else self.goods[name]

    def _slope(self, factors: Sequence[Factor], taste: Taste) -> Variable:
        if len(factors) == 1 and factors[0].plain:
            return Variable(ONE)
        step = 1e-5 * np.maximum(np.abs(self.paid), 1e-3 * np.abs(self.paid).mean())

        def value(paid: Floats) -> Floats:
            parts = [self._part(factor, taste, paid).by_type for factor in factors]
            return np.prod(np.broadcast_arrays(*parts), axis=0)

        slope = (value(self.paid + step) - value(self.paid - step)) / (2 * step)
        return Variable(ONE, mixed=slope) if slope.ndim == 3 else Variable(ONE, offer=slope)
