"""One market's households and providers, as the arrays that the demand estimator works on."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from edumarkets.choice.aggregate.response import Pulled, segments_with
from edumarkets.choice.aggregate.shares import Choices, Places
from edumarkets.choice.aggregate.terms import Outer, Terms
from edumarkets.numerics.arrays import Bools, Floats, Ints


@dataclass(frozen=True)
class PlaceTerm:
    """A location-by-provider variable (L, J), such as distance, and its loading by segment (G)."""

    values: Floats
    segments: Floats | None = None

    @cached_property
    def moved(self) -> slice:
        """The segments in which the term is not zero."""
        return slice(None) if self.segments is None else segments_with(self.segments.T)

    def scaled(self, factor: Floats | float = 1.0, among: slice = slice(None)) -> Floats:
        """(G, L, J), or only some segments, times a number or an array of that shape."""
        loadings = 1.0 if self.segments is None else self.segments[..., among, None, None]
        return factor * loadings * self.values[..., None, :, :]

    def pulled(self, places: Places) -> Pulled:
        pulled = places.pull[self.moved] * self.values
        if self.segments is not None and (self.segments[self.moved] != 1).any():
            pulled *= self.segments[self.moved, None, None]
        return Pulled(self.moved, pulled)


@dataclass(frozen=True)
class Market:
    """Utility is δ plus each term times the parameter of its name.

    Attributes
    ----------
    rows
        Where the J providers stand in the product table.
    weights
        The share of households in each segment, type and location (G, K, L).
    type_terms
        Variables that broadcast to (G, K, J).
    place_terms
        Variables that vary by location.
    available
        Which types may choose which providers; broadcasts to (G, K, J).
    pooled
        Providers that share one δ, and of which only the total share is matched.
    label
        The market's name in messages.
    """

    rows: Ints
    weights: Floats
    type_terms: Mapping[str, Floats | Outer] = field(default_factory=dict)
    place_terms: Mapping[str, PlaceTerm] = field(default_factory=dict)
    available: Bools | None = None
    pooled: Bools | None = None
    label: str = ""

    @property
    def type_shape(self) -> tuple[int, ...]:
        return (*self.weights.shape[:-1], self.rows.shape[-1])

    def places(self, theta: Mapping[str, float]) -> Places:
        *batch, _, locations = self.weights.shape
        utility = np.zeros((*batch, locations, self.rows.shape[-1]))
        for name, term in self.place_terms.items():
            utility[..., term.moved, :, :] += term.scaled(theta[name], term.moved)
        return Places(utility)

    def terms(self, names: Sequence[str]) -> Terms:
        return Terms.of(self.type_terms, names, self.type_shape)

    def tastes(self, theta: Mapping[str, float], terms: Terms | None = None) -> Floats:
        """The type term, without δ. ``terms`` in the order of ``theta`` save building them."""
        terms = terms or self.terms(list(theta))
        utility = terms.at(np.array(list(theta.values()), dtype=float)).reshape(self.type_shape)
        return utility if self.available is None else np.where(self.available, utility, -np.inf)

    def choices(self, theta: Mapping[str, float], delta: Floats) -> Choices:
        """Choices at the parameters ``theta`` and this market's J mean utilities."""
        utility = self.tastes(theta) + delta[..., None, None, :]
        return Choices(self.places(theta), self.weights, utility)


def stack_alike(markets: Sequence[Market], most_cells: int = 200_000) -> list[Market]:
    """Join small markets of one shape into batches, so that each NumPy call serves many."""
    groups: dict[object, list[Market]] = {}
    for number, market in enumerate(markets):
        plain = not market.place_terms and market.available is None and market.pooled is None
        shape = (market.weights.shape, market.type_shape, *market.type_terms)
        groups.setdefault(shape if plain else number, []).append(market)
    batches = []
    for group in groups.values():
        size = max(1, most_cells // (group[0].weights.size * len(group[0].rows)))
        batches += [_stack(group[first : first + size]) for first in range(0, len(group), size)]
    return batches


def _stack(markets: Sequence[Market]) -> Market:
    if len(markets) == 1:
        return markets[0]
    terms: dict[str, Floats | Outer] = {}
    for name, first in markets[0].type_terms.items():
        own: list[Any] = [market.type_terms[name] for market in markets]
        if isinstance(first, Outer):
            terms[name] = Outer(*map(np.array, zip(*own, strict=True)))
        else:
            terms[name] = np.stack([np.broadcast_to(term, markets[0].type_shape) for term in own])
    rows, weights = np.stack([m.rows for m in markets]), np.stack([m.weights for m in markets])
    return Market(rows, weights, terms, label=f"{markets[0].label} to {markets[-1].label}")
