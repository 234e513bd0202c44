"""Families' lists on the decentralised platform, for the twin and for the policy baseline."""

import numpy as np

from edumarkets.choice.strategic.likelihood import COST
from edumarkets.choice.strategic.values import NOTHING, STOP, simulate_lists
from edumarkets.numerics.arrays import Bools, Floats, Ints
from edumarkets.papers.daycare_matching.assumptions import HORIZON
from edumarkets.papers.daycare_matching.city import City
from edumarkets.papers.daycare_matching.tastes import Tastes


def lists(
    city: City, tastes: Tastes, utility: Floats, chance: Floats, strategic: Bools, caps: Ints,
    rng: np.random.Generator, horizon: int = HORIZON,
) -> Ints:  # fmt: skip
    ranked = np.full((len(caps), horizon), NOTHING)
    for g, params in enumerate(tastes.params):
        mine = city.group == g
        ranked[mine] = simulate_lists(
            utility[mine], chance[mine], city.available[mine], strategic[mine], caps[mine],
            params.get(COST, 0.0), horizon, rng,
        )  # fmt: skip
    return ranked


def caps(city: City, horizon: int = HORIZON) -> Ints:
    """The most that each family may list: what it did, unless it was seen to stop by choice."""
    return np.where((city.ranked == STOP).any(axis=1), horizon, (city.ranked >= 0).sum(axis=1))


def listed_chances(chance: Floats, ranked: Ints) -> Floats:
    """The chance of an offer at each rank of each list; 0 past its end."""
    family, rank = np.indices(ranked.shape)
    level = np.minimum(rank, chance.shape[1] - 1)
    return chance[family, level, np.maximum(ranked, 0)] * (ranked >= 0)
