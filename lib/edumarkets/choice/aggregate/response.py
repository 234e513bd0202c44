"""How choices respond to the parameters.

A *jet* is an array whose first axis holds a value and then its derivative in each parameter.
Sums of jets are jets, and `product` and `ratio` apply the chain rule, so a moment written with
them has an analytic gradient.
"""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from edumarkets.choice.aggregate.shares import Choices, times
from edumarkets.choice.aggregate.terms import Terms, flat, matrix_product
from edumarkets.numerics.arrays import Floats


def jet(value: Floats, slopes: Floats) -> Floats:
    return np.concatenate([value[None], slopes])


def product(left: Floats, right: Floats) -> Floats:
    return jet(left[0] * right[0], left[1:] * right[0] + left[0] * right[1:])


def ratio(top: Floats, bottom: Floats) -> Floats:
    value = top[0] / bottom[0]
    return jet(value, (top[1:] - value * bottom[1:]) / bottom[0])


class Variable(NamedTuple):
    """Something true of a household at a provider, as the product of up to four parts.

    They are (G, K), (J), (G, K, J) and (L, J). With a ``trait`` alone, it holds at the outside
    option too, and otherwise it is zero there.
    """

    trait: Floats
    offer: Floats | None = None
    mixed: Floats | None = None
    place: Floats | None = None

    @property
    def chosen(self) -> bool:
        """Whether it depends on the choice."""
        return any(part is not None for part in self[1:])

    @property
    def by_type(self) -> Floats:
        """All but the trait and the place, to broadcast to (G, K, J)."""
        offer = np.ones(1) if self.offer is None else self.offer
        return offer if self.mixed is None else offer * self.mixed

    def times(self, other: "Variable") -> "Variable":
        pairs = zip(self, other, strict=True)
        return Variable(*[a if b is None else b if a is None else a * b for a, b in pairs])  # type: ignore[arg-type]


def segments_with(values: Floats) -> slice:
    """The span of segments outside which some values (G, ...) are zero."""
    used = np.flatnonzero(values.reshape(len(values), -1).any(axis=1))
    return slice(used[0], used[-1] + 1) if len(used) and len(values) > 1 else slice(None)


class Pulled(NamedTuple):
    """A derivative of the location term times its exponential, in the segments that it moves."""

    segments: slice
    values: Floats


class Response:
    """The sums of `Choices`, as jets.

    ``terms`` are the derivatives of the type term. ``by_place`` has those of the location term,
    by each parameter's position.
    """

    def __init__(self, choices: Choices, terms: Terms, by_place: Mapping[int, Pulled]) -> None:
        self.choices, self.terms, self.by_place = choices, terms, by_place
        self.shared: dict[object, Floats] = {}  # Sums that several moments need.
        # With no locations, every household's chances fit in a matrix, and sums are cheaper.
        self.placeless = choices.weights.shape[-1] == 1 and not by_place

    def with_means(self, means: Floats) -> "Response":
        """The response when mean utilities also move, by ``means`` (P, J)."""
        terms = replace(self.terms, means=means.swapaxes(0, -2))
        other = Response(self.choices, terms, self.by_place)
        kept = vars(self).keys() & {"chances", "people"}
        vars(other).update({name: vars(self)[name] for name in kept})
        if self.placeless and self.terms.means is None and means.ndim == 2:
            vars(other)["mean_shift"] = self.mean_shift + means @ self.chances.T
        return other

    @cached_property
    def chances(self) -> Floats:
        """Each type's choice probabilities (I, J), if ``placeless``."""
        return flat(self.choices.probabilities()[..., 0, :])

    @cached_property
    def people(self) -> Floats:
        """Each type's households at each provider (I, J), if ``placeless``."""
        return self.chances * flat(self.choices.weights)

    @cached_property
    def mean_shift(self) -> Floats:
        """The change in expected utility: (P, I) if ``placeless``, and otherwise (P, G, K, L)."""
        if self.placeless:
            return self.terms.over_providers(self.chances)
        return self._shifted(self.choices.pull, None)

    def moved(self, people: Floats) -> Floats:
        """The derivatives (P, J) of sums over types of a multiple of the chances, if placeless."""
        lost = matrix_product(self.mean_shift.swapaxes(0, -2), people).swapaxes(0, -2)
        return self.terms.over_types(people) - lost

    @property
    def shares(self) -> Floats:
        """(1 + P, J)."""
        if self.placeless:
            return jet(self.people.sum(axis=-2), self.moved(self.people))
        return self.flows.sum(axis=(1, 2))

    def by_provider(self, variable: Variable) -> Floats:
        """Σ w P·variable over households (1 + P, J)."""
        weights = variable.trait[..., None] * variable.by_type
        if self.placeless:
            people = self.people * flat(weights)
            return jet(people.sum(axis=0), self.moved(people))
        flows = self.flows if variable.place is None else self._flows(variable.place)
        return np.einsum("pgkj,gkj->pj", flows, weights)

    def by_type(self, variable: Variable) -> Floats:
        """Σ w P·variable over providers and locations (1 + P, I)."""
        if not self.placeless:
            totals = self.totals(variable.place, variable.by_type).sum(axis=-1) * variable.trait
            return totals.reshape(len(totals), -1)
        factor = variable.by_type
        if factor.ndim > 1:
            factor = flat(np.broadcast_to(factor, self.choices.pull.shape))
        people = self.people * factor
        value = people.sum(axis=1)
        slopes = self.terms.over_providers(people) - value * self.mean_shift
        return jet(value, slopes) * variable.trait.ravel()

    def total(self, variable: Variable) -> Floats:
        """Σ w P·variable over all (1 + P). Its cost hardly grows with P."""
        choices = self.choices
        if self.placeless and variable.mixed is None:
            return self._simple_total(variable)
        if not self.placeless and variable.place is None:
            return self.by_provider(variable).sum(axis=1)
        own, segments = segments_with(variable.trait), range(len(choices.pull))
        people = choices.weights[own] * variable.trait[own, :, None]
        reached, place = people * choices.reach[own], choices.places.pull[own]
        valued = place if variable.place is None else place * variable.place
        pull, gains = choices.pull[own], (choices.pull * variable.by_type)[own]
        mean = times(gains, valued.mT) * choices.reach[own]
        # Σ w P·(variable - its mean), over locations and then over types.
        losses, excess = reached * mean, np.zeros(choices.pull.shape)
        excess[own] = gains * times(reached, valued) - pull * times(losses, place)
        slopes = self.terms.over_types(flat(excess)).sum(axis=-1)
        for position, (moved, pulled) in self.by_place.items():
            for segment, values in zip(segments[moved], pulled, strict=True):
                if segment in segments[own]:
                    at = segment - segments[own].start
                    gained = values if variable.place is None else values * variable.place
                    slopes[position] += np.vdot(times(reached[at, None], gained[None]), gains[at])
                    slopes[position] -= np.vdot(times(losses[at, None], values[None]), pull[at])
        return np.append((people * mean).sum(), slopes)

    def _simple_total(self, variable: Variable) -> Floats:
        """For a trait times an offer. Moments that have one offer share its sums by type."""
        offer = np.ones(self.people.shape[1]) if variable.offer is None else variable.offer
        if (key := offer.tobytes()) not in self.shared:
            terms, columns = self.terms, np.flatnonzero(offer)
            people = self.people
            if len(columns) < len(offer):
                terms, people, offer = terms.take(columns), people[:, columns], offer[columns]
            value = people @ offer
            slopes = terms.over_providers(people * offer) - value * self.mean_shift
            self.shared[key] = jet(value, slopes)
        return self.shared[key] @ variable.trait.ravel()

    @cached_property
    def _by_type(self) -> Floats:
        return self.terms.spelt_out().reshape(-1, *self.choices.pull.shape)

    @cached_property
    def _shift(self) -> Floats:
        return self.mean_shift.reshape(-1, *self.choices.weights.shape)

    def _shifted(self, pull: Floats, by_place: Floats | None) -> Floats:
        scale = (lambda x: x) if by_place is None else (lambda x: x * by_place)
        places = self.choices.places
        across = places.across if by_place is None else scale(places.pull).mT
        total = times(pull * self._by_type, across)
        for position, (own, pulled) in self.by_place.items():
            total[position, own] += times(pull[own], scale(pulled).mT)
        total *= self.choices.reach
        return total

    @cached_property
    def flows(self) -> Floats:
        """Households of each type at each provider (1 + P, G, K, J)."""
        return self._flows(None)

    def _flows(self, by_place: Floats | None) -> Floats:
        choices, scale = self.choices, (lambda x: x) if by_place is None else lambda x: x * by_place
        weights, place = choices.reached, scale(choices.places.pull)
        rest = times(self._shift * -weights, place)
        for position, (own, pulled) in self.by_place.items():
            rest[position, own] += times(weights[own], scale(pulled))
        flows = choices.flows if by_place is None else choices.pull * (weights @ place)
        return jet(flows, flows * self._by_type + choices.pull * rest)

    @cached_property
    def squares(self) -> Floats:
        """Σ w P² over locations (1 + P, G, K, J)."""
        choices = self.choices
        weights = choices.twice_reached
        rest = times(self._shift * -weights, choices.places.squared)
        for position, (own, pulled) in self.by_place.items():
            rest[position, own] += times(weights[own], pulled * choices.places.pull[own])
        return jet(choices.squares, 2 * (choices.squares * self._by_type + choices.pull**2 * rest))

    def totals(self, by_place: Floats | None = None, by_type: Floats | None = None) -> Floats:
        """Σ w P·by_place·by_type over providers, by household (1 + P, G, K, L)."""
        choices = self.choices
        value = choices.expected(by_place, by_type)
        pull = choices.pull if by_type is None else choices.pull * by_type
        return jet(value, self._shifted(pull, by_place) - value * self._shift) * choices.weights
