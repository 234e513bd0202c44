"""How choices respond to the parameters.

A *jet* is an array whose first axis holds a value and then its derivative in each parameter.
Sums of jets are jets, and `product` and `ratio` apply the chain rule, so a moment written with
them has an analytic gradient.
"""

from collections.abc import Mapping
from functools import cached_property

import numpy as np

from edumarkets.choice.aggregate.shares import Choices, times
from edumarkets.numerics.arrays import Floats


def jet(value: Floats, slopes: Floats) -> Floats:
    return np.concatenate([value[None], slopes])


def product(left: Floats, right: Floats) -> Floats:
    return jet(left[0] * right[0], left[1:] * right[0] + left[0] * right[1:])


def ratio(top: Floats, bottom: Floats) -> Floats:
    value = top[0] / bottom[0]
    return jet(value, (top[1:] - value * bottom[1:]) / bottom[0])


class Response:
    """The sums of `Choices`, as jets.

    ``by_type`` (P, G, K, J) is the derivative of the type term in each parameter. ``by_place``
    maps a parameter's position to the derivative of the location term, times its exponential.
    """

    def __init__(self, choices: Choices, by_type: Floats, by_place: Mapping[int, Floats]) -> None:
        self.choices, self.by_type, self.by_place = choices, by_type, by_place

    @cached_property
    def _mean_shift(self) -> Floats:
        """The change in each household's expected utility (P, G, K, L)."""
        return self._shifted(self.choices.pull, None)

    def _shifted(self, pull: Floats, by_place: Floats | None) -> Floats:
        scale = (lambda x: x) if by_place is None else (lambda x: x * by_place)
        total = times(pull * self.by_type, scale(self.choices.places.pull).mT)
        for position, pulled in self.by_place.items():
            total[position] += pull @ scale(pulled).mT
        total *= self.choices.reach
        return total

    @cached_property
    def flows(self) -> Floats:
        """Households of each type at each provider (1 + P, G, K, J)."""
        choices = self.choices
        weights = choices.weights * choices.reach
        rest = -times(self._mean_shift * weights, choices.places.pull)
        for position, pulled in self.by_place.items():
            rest[position] += weights @ pulled
        return jet(choices.flows, choices.flows * self.by_type + choices.pull * rest)

    @cached_property
    def squares(self) -> Floats:
        """Σ w P² over locations (1 + P, G, K, J)."""
        choices = self.choices
        weights = choices.weights * choices.reach**2
        rest = -times(self._mean_shift * weights, choices.places.squared)
        for position, pulled in self.by_place.items():
            rest[position] += weights @ (pulled * choices.places.pull)
        return jet(choices.squares, 2 * (choices.squares * self.by_type + choices.pull**2 * rest))

    def totals(self, by_place: Floats | None = None, by_type: Floats | None = None) -> Floats:
        """Σ w P·by_place·by_type over providers, by household (1 + P, G, K, L)."""
        choices = self.choices
        value = choices.expected(by_place, by_type)
        pull = choices.pull if by_type is None else choices.pull * by_type
        return (
            jet(value, self._shifted(pull, by_place) - value * self._mean_shift) * choices.weights
        )
