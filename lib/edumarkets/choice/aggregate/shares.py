"""Logit shares for households that differ by location and type.

Utility is a location-by-provider term plus a type-by-provider term. Its exponential is then a
product, and every sum over households is a matrix product with no ``exp`` inside.

Axes are segment G, type K, location L and provider J. Segments are groups of types with their own
location term, such as two education groups that mind travel differently. Any axes before these
hold a batch of markets, or of states of one market.
"""

from functools import cached_property

import numpy as np

from edumarkets.numerics.arrays import Bools, Floats, Ints
from edumarkets.numerics.products import arranged, cross_products, stacked_product

TINY = 1e-150  # Its reciprocal can be squared.


def times(left: Floats, right: Floats) -> Floats:
    """``left @ right``, as one tall product for each segment when only ``left`` is a batch."""
    left = left.astype(right.dtype, copy=False)
    if left.ndim not in (3, 4) or right.ndim != 3:
        return left @ right
    if left.ndim == 3:
        return stacked_product(left, right)
    batch, segments, types, inner = left.shape
    tall = left.swapaxes(0, 1).reshape(segments, batch * types, inner)
    return stacked_product(tall, right).reshape(segments, batch, types, -1).swapaxes(0, 1)


def _scaled_exp(utility: Floats) -> tuple[Floats, Floats]:
    top = utility.max(axis=-1, initial=-np.inf)
    top[top == -np.inf] = 0.0
    pull = utility - top[..., None]
    return np.exp(pull, out=pull), top


class Places:
    """The exponentiated location term (G, L, J), which prices and mean utilities leave alone."""

    def __init__(self, utility: Floats) -> None:
        self.pull, self.top = _scaled_exp(utility)

    @cached_property
    def across(self) -> Floats:
        """``pull`` as (G, J, L), for sums over providers."""
        return arranged(self.pull.mT)

    @cached_property
    def squared(self) -> Floats:
        return self.pull**2

    def take(self, providers: Ints, rough: bool = False) -> "Places":
        """The same term for some of the providers; if ``rough``, in faster single precision."""
        part = object.__new__(Places)
        part.pull, part.top = self.pull.take(providers, axis=-1), self.top
        if rough:
            # Tiny entries would be subnormal when squared, and those are very slow.
            part.pull = np.maximum(part.pull, 1e-12).astype(np.float32)
        return part


class Choices:
    """What households choose, beside an outside option of utility zero.

    ``weights`` (G, K, L) counts households, and ``utility`` (G, K, J) is the type term, mean
    utility included. Minus infinity marks a provider as unavailable to a type.
    """

    def __init__(self, places: Places, weights: Floats, utility: Floats) -> None:
        self.places, self.weights = places, weights
        self.pull, self.top = _scaled_exp(utility)
        by_type, by_place = (np.exp(-top.clip(-350, 350)) for top in (self.top, places.top))
        self._outside = np.maximum(by_type[..., None] * by_place[..., None, :], TINY)
        self._add_up()

    def _add_up(self) -> None:
        self._inside = times(self.pull, self.places.across)
        total = self._inside + self._outside
        self.reach = np.reciprocal(total, out=total)

    def shifted(self, change: Floats) -> "Choices":
        """The choices after a moderate ``change`` (J) in mean utilities, with no new ``exp``."""
        other = object.__new__(Choices)
        other.places, other.weights, other.top = self.places, self.weights, self.top
        other.pull, other._outside = self.pull * np.exp(change)[..., None, None, :], self._outside
        other._add_up()
        return other

    def shares_after(self, change: Floats) -> Floats:
        """The shares of `shifted` in a market of one place, by two matrix-vector products."""
        scale = np.exp(change)[..., None, :] * self.places.pull[..., 0, :]
        reach = self.weights / (self.pull @ scale[..., None] + self._outside)
        return ((reach.mT @ self.pull)[..., 0, :] * scale).sum(axis=-2)

    @property
    def reached(self) -> Floats:
        """The weights over each household's logit denominator (G, K, L)."""
        return self.weights * self.reach

    @cached_property
    def twice_reached(self) -> Floats:
        return self.reached * self.reach

    @cached_property
    def flows(self) -> Floats:
        """Σ w P over locations: how many of each type go to each provider (G, K, J)."""
        return self.pull * times(self.reached, self.places.pull)

    @cached_property
    def squares(self) -> Floats:
        """Σ w P² over locations (G, K, J), which own-price derivatives need."""
        return self.pull**2 * times(self.twice_reached, self.places.squared)

    @property
    def shares(self) -> Floats:
        return self.flows.sum(axis=(-3, -2))

    @property
    def enrolled(self) -> Floats:
        """Each household's chance of choosing any provider (G, K, L)."""
        return self._inside * self.reach

    @property
    def log_sum(self) -> Floats:
        """Each household's expected utility (G, K, L)."""
        with np.errstate(divide="ignore"):
            inside = np.log(self._inside) + self.top[..., None] + self.places.top[..., None, :]
        return np.logaddexp(0.0, inside)

    def expected(self, by_place: Floats | None = None, by_type: Floats | None = None) -> Floats:
        """Σ P·by_place·by_type over providers, for each household (G, K, L)."""
        place = self.places.pull if by_place is None else self.places.pull * by_place
        pull = self.pull if by_type is None else self.pull * by_type
        return times(pull, place.mT) * self.reach

    def probabilities(self) -> Floats:
        """Every household's choice probabilities (G, K, L, J). This is the one large array."""
        both = self.pull[..., None, :] * self.places.pull[..., None, :, :]
        return both * self.reach[..., None]

    def overlap_times(self, vectors: Floats) -> Floats:
        """`overlap` times each row of ``vectors``, without forming it. For one market."""
        means = times(self.pull * vectors[:, None, None, :], self.places.across)
        means *= self.twice_reached
        return np.einsum("pgkj,gkj->pj", times(means, self.places.pull), self.pull)

    def rough_overlap(self) -> Floats:
        """`overlap` as if each place's households were alike, which is a K-th of the work.

        Weighting them by their enrolment keeps its row sums exact.
        """
        users = self.weights * self.enrolled
        by_place = times((users * self.reach).mT, self.pull)
        by_place *= self.places.pull
        scale = 1 / np.sqrt((users * self.enrolled).sum(axis=1, keepdims=True) + TINY)
        return cross_products(np.ones(self.pull[:, :1].shape), by_place, scale)

    def overlap(self, among: Bools | None = None) -> Floats:
        """Σ w P_j P_k over households, for all providers or those marked ``among``."""
        columns = slice(None) if among is None else among
        place, pull = self.places.pull[..., columns], self.pull[..., columns]
        root = np.sqrt(self.weights) * self.reach
        if pull.ndim == 3:
            return cross_products(pull, place, root)
        rows = pull[..., None, :] * place[..., None, :, :] * root[..., None]
        rows = rows.reshape(*rows.shape[:-4], -1, rows.shape[-1])
        return rows.mT @ rows
