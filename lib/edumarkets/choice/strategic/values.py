"""How a strategic family ranks: the values behind each place on its list.

Utilities and the cost of ranking are in units of the logit shock. ``chance[i, r, j]`` is the chance
that option j accepts family i at rank r, from 0; the last rank given stands for all later ones.
Listing j is worth ``a u + (1 - a) V`` more than stopping, where V is the value of the next rank.
"""

from functools import partial

import numpy as np

from edumarkets import limits
from edumarkets.errors import one_of
from edumarkets.numerics.arrays import Bools, Floats, Ints

NOTHING, STOP = -1, -2  # In a list: no more is known, and the family chose the outside option.
PASSES = 3


def chance_at(chance: Floats, rank: int) -> Floats:
    return chance[:, min(rank, chance.shape[1] - 1)]


def listing_value(utility: Floats, chance: Floats, following: Floats) -> Floats:
    return chance * utility + (1 - chance) * following


def exact_values(utility: Floats, chance: Floats, cost: float, horizon: int) -> Floats:
    """V for every family and every set of options already listed, by backward induction.

    A set is a column number whose binary digits mark its members, so few options are possible.
    """
    families, options = utility.shape
    limits.require("cells", families * 2.0**options, "Exact induction", "Use fewer options.")
    values, bits = np.zeros((families, 1 << options)), 1 << np.arange(options)
    for listed in range((1 << options) - 1, -1, -1):
        if (rank := listed.bit_count()) < horizon:
            left = (listed & bits) == 0
            following = values[:, listed | bits[left]]
            worth = listing_value(utility[:, left], chance_at(chance, rank)[:, left], following)
            values[:, listed] = np.logaddexp.reduce(worth, axis=1, initial=0.0) - cost
    return values


def exact_following(values: Floats, left: Bools) -> Floats:
    """V after listing each option next, looked up in `exact_values`."""
    bits = 1 << np.arange(left.shape[1])
    return np.take_along_axis(values, (~left @ bits)[:, None] | bits, axis=1)


def approximate_following(
    utility: Floats, chance: Floats, left: Bools, rank: int, cost: float, horizon: int
) -> Floats:
    """V after listing each option at ``rank``, without visiting every set.

    Backward passes weight each option by its chance of being still unlisted, which forward passes
    update. Two exact steps then remove the options listed at this rank and the next.
    """
    if rank + 1 >= horizon:
        return np.zeros_like(utility)
    ranks = range(rank, horizon)
    unlisted = dict.fromkeys(ranks, left.astype(float))
    for _ in range(PASSES):
        value, odds = np.zeros((len(utility), 1)), {}
        for r in reversed(ranks):
            odds[r] = np.exp(listing_value(utility, chance_at(chance, r), value))
            value = np.log1p((unlisted[r] * odds[r]).sum(axis=1, keepdims=True)) - cost
        for r in ranks[:-1]:
            weighted = unlisted[r] * odds[r]
            others = weighted.sum(axis=1, keepdims=True) - weighted
            unlisted[r + 1] = unlisted[r] * others / (others + odds[r])
    later = np.zeros((len(utility), 1, 1))  # By the options listed now and at the next rank.
    if rank + 2 < horizon:
        weighted = left * odds[rank + 2]
        rest = weighted.sum(axis=1)[:, None, None] - weighted[:, :, None] - weighted[:, None]
        later = np.log1p(np.maximum(rest, 0)) - cost
    worth = listing_value(utility[:, None], chance_at(chance, rank + 1)[:, None], later)
    others = left[:, None] & ~np.eye(left.shape[1], dtype=bool)
    return np.log1p((np.exp(worth) * others).sum(axis=2)) - cost


def simulate_lists(
    utility: Floats, chance: Floats, available: Bools, strategic: Bools, caps: Ints,
    cost: float, horizon: int, rng: np.random.Generator, method: str = "approximate",
) -> Ints:  # fmt: skip
    """Draw each family's list, with new shocks at every rank and no stopping at the first.

    Families plan for ``horizon`` ranks. A cap that they do not foresee cuts each list short.
    """
    exact = one_of("method", method, ("approximate", "exact")) == "exact"
    values = exact_values(utility, chance, cost, horizon) if exact else utility
    approximate = partial(approximate_following, cost=cost, horizon=horizon)
    lists, left = np.full((len(utility), horizon), NOTHING), available.copy()
    going = np.ones(len(utility), bool)
    for rank in range(horizon):
        going &= (caps > rank) & left.any(axis=1)
        worth, who = utility.copy(), going & strategic
        if exact:
            following = exact_following(values[who], left[who])
        else:
            following = approximate(utility[who], chance[who], left[who], rank)
        worth[who] = listing_value(utility[who], chance_at(chance, rank)[who], following)
        odds = np.exp(worth[going]) * left[going]
        total = np.column_stack([odds, np.full(len(odds), float(rank > 0))]).cumsum(axis=1)
        draw = rng.random(len(utility))[going] * total[:, -1]
        pick = (total <= draw[:, None]).sum(axis=1)
        lists[going, rank] = np.where(pick < utility.shape[1], pick, STOP)
        going &= lists[:, rank] >= 0
        left[going, lists[going, rank]] = False
    return lists
