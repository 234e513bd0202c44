"""Type-by-provider variables, each with its own parameter, and sums over them.

Most are a household's trait times a provider's. Sums over those are matrix products, and the
variables are never spelt out.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from edumarkets.numerics.arrays import Floats, Ints
from edumarkets.numerics.products import arranged, stacked_product


class Outer(NamedTuple):
    """A ``trait`` of each type (G, K) times an ``offer`` of each provider (J)."""

    trait: Floats
    offer: Floats

    def spelt_out(self) -> Floats:
        return self.trait[..., None] * self.offer[..., None, None, :]


@dataclass(frozen=True)
class Terms:
    """Variable p is ``traits[:, p]`` times ``offers[p]``, plus ``dense[p]``, plus ``means[p]``.

    Segments and types are one axis I here: traits are (I, P), offers and means (P, J), and the
    dense ones (I, J). An axis before those holds a batch. Sums have P first.
    """

    traits: Floats
    offers: Floats
    dense: Mapping[int, Floats]
    means: Floats | None = None

    @classmethod
    def of(
        cls, variables: Mapping[str, Floats | Outer], names: Sequence[str], shape: tuple[int, ...]
    ) -> "Terms":
        """``shape`` is (G, K, J). A name with no variable gets zeros."""
        *batch, segments, types, providers = shape
        traits = np.zeros((*batch, segments, types, len(names)))
        offers, dense = np.zeros((*batch, len(names), providers)), {}
        for position, name in enumerate(names):
            if isinstance(variable := variables.get(name), Outer):
                traits[..., position], offers[..., position, :] = variable
            elif variable is not None:
                dense[position] = flat(np.broadcast_to(variable, shape))
        return cls(traits.reshape(*batch, segments * types, len(names)), offers, dense)

    def at(self, theta: Floats) -> Floats:
        """Σ θ·variable (I, J)."""
        total = matrix_product(self.traits, theta[:, None] * self.offers)
        for position, variable in self.dense.items():
            total += theta[position] * variable
        return total

    def over_types(self, weights: Floats) -> Floats:
        """Σ weights·variable over types (P, J)."""
        sums = matrix_product(self.traits.mT, weights) * self.offers
        if self.means is not None:
            sums += self.means * weights.sum(axis=-2, keepdims=True)
        for position, variable in self.dense.items():
            sums[..., position, :] += np.einsum("...ij,...ij->...j", weights, variable)
        return sums.swapaxes(-2, 0)

    def over_providers(self, weights: Floats) -> Floats:
        """Σ weights·variable over providers (P, I)."""
        count, both = self.traits.shape[-1], matrix_product(weights, self._columns)
        sums = both[..., :count] * self.traits
        if self.means is not None:
            sums += both[..., count : 2 * count]
        for position, variable in self.dense.items():
            sums[..., position] += np.vecdot(weights, variable)
        return sums.mT.swapaxes(-2, 0)

    @cached_property
    def _columns(self) -> Floats:
        """Offers and then any means, as columns."""
        rows = self.offers if self.means is None else np.concatenate([self.offers, self.means], -2)
        return arranged(rows.T[None])[0] if rows.ndim == 2 else rows.mT

    def spelt_out(self) -> Floats:
        """(P, I, J), for one market."""
        variables = self.traits.T[:, :, None] * self.offers[:, None, :]
        for position, variable in self.dense.items():
            variables[position] += variable
        return variables if self.means is None else variables + self.means[:, None, :]

    def take(self, providers: Ints | slice) -> "Terms":
        dense = {position: variable[:, providers] for position, variable in self.dense.items()}
        means = None if self.means is None else self.means[:, providers]
        return Terms(self.traits, self.offers[:, providers], dense, means)


def matrix_product(left: Floats, right: Floats) -> Floats:
    """``left @ right``, in tiles for one market."""
    if left.ndim == right.ndim == 2:
        return stacked_product(left[None], right[None])[0]
    return left @ right


def flat(by_type: Floats) -> Floats:
    """From (G, K, J) to (I, J)."""
    *batch, segments, types, last = by_type.shape
    return by_type.reshape(*batch, segments * types, last)
