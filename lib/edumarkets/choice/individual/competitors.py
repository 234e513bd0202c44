"""Instruments from direct and indirect competitors (Cunha, Lee and Sethi, Appendix B).

Direct competitors share an area with a provider. Indirect ones share none with it, but share one
with a direct competitor.
"""

import math

import numpy as np
import pandas as pd

from edumarkets.limits import require
from edumarkets.numerics.arrays import Floats, Ints
from edumarkets.numerics.compiled import bare_kernel
from edumarkets.spatial.distance import EARTH_MILES, unit_vectors
from edumarkets.spatial.reach import Pairs

NAMES = (
    "count", "slack", "slack squared", "vulnerable slack", "vulnerable slack squared", "same type",
    "same owner", "slack, same type", "slack, same owner", "same type and owner",
    "vulnerable slack, same type", "vulnerable slack, same owner",
)  # fmt: skip


def competitor_instruments(
    providers: pd.DataFrame, pairs: Pairs, families: Floats, vulnerability: Floats
) -> pd.DataFrame:
    """Twenty-four sums over competitors, each weighted by exp(-miles).

    ``providers`` has ``lat, lon, capacity, centre, owner``, and ``pairs`` runs from areas to them.
    Slack is a provider's capacity per nearby family, less the competitor's.
    """
    count, people = len(providers), families[pairs.origin]
    require("cells", (count + 2 * len(families)) * count / 64, "The sets of competitors")
    ratios = []
    for decay in (pairs.cost, (1 - vulnerability[pairs.origin] + pairs.cost) / 2):
        demand = np.bincount(pairs.destination, people * np.exp(-decay), count)
        ratios.append(
            np.divide(
                providers["capacity"].to_numpy(float), demand, np.zeros(count), where=demand > 0
            )
        )
    traits = np.column_stack([pd.factorize(providers[name])[0] for name in ("centre", "owner")])
    direct, indirect = _competitors(pairs.origin, pairs.destination, *pairs.shape)
    points = unit_vectors(providers["lat"], providers["lon"])
    sums = np.zeros((2, count, len(NAMES)))
    for bits, own in zip((direct, indirect), sums, strict=True):
        _sums(bits, points, np.column_stack(ratios), traits, own)
    names = [f"{kind}: {name}" for kind in ("direct", "indirect") for name in NAMES]
    return pd.DataFrame(np.hstack(list(sums)), providers.index, names)


def _competitors(area: Ints, provider: Ints, areas: int, providers: int) -> tuple[Ints, Ints]:
    """Sets of providers as rows of bits, so that a union is a few hundred operations."""
    reach = np.zeros((areas, (providers + 63) // 64), np.uint64)
    np.bitwise_or.at(
        reach, (area, provider // 64), np.uint64(1) << (provider % 64).astype(np.uint64)
    )
    direct = _unions(reach, area, provider, providers)
    indirect = _unions(_unions(direct, provider, area, areas), area, provider, providers)
    return direct, indirect & ~direct


def _unions(sets: Ints, source: Ints, target: Ints, count: int) -> Ints:
    # Neighbours tend to be listed together, so most of a row's words are empty.
    filled, out = sets != 0, np.zeros((count, sets.shape[1]), np.uint64)
    first, last = filled.argmax(axis=1), sets.shape[1] - filled[:, ::-1].argmax(axis=1)
    _unite(sets, first, last, source, target, out)
    return out


@bare_kernel
def _unite(sets: Ints, first: Ints, last: Ints, source: Ints, target: Ints, out: Ints) -> None:
    for k in range(len(source)):
        start, stop = first[source[k]], last[source[k]]
        into, added = out[target[k], start:stop], sets[source[k], start:stop]
        for word in range(len(into)):
            into[word] |= added[word]


@bare_kernel
def _sums(bits: Ints, points: Floats, ratios: Floats, traits: Ints, sums: Floats) -> None:
    for j in range(len(bits)):
        for word in range(bits.shape[1]):
            for bit in range(64 if bits[j, word] else 0):
                k = 64 * word + bit
                if k == j or not (bits[j, word] >> np.uint64(bit)) & np.uint64(1):
                    continue
                square = 0.0
                for axis in range(3):
                    gap = points[j, axis] - points[k, axis]
                    square += gap * gap
                near = math.exp(-2 * EARTH_MILES * math.asin(math.sqrt(square) / 2))
                a, b = ratios[j, 0] - ratios[k, 0], ratios[j, 1] - ratios[k, 1]
                t, o = 1.0 * (traits[j, 0] == traits[k, 0]), 1.0 * (traits[j, 1] == traits[k, 1])
                terms = (1.0, a, a * a, b, b * b, t, o, a * t, a * o, t * o, b * t, b * o)
                for term in range(12):
                    sums[j, term] += near * terms[term]
