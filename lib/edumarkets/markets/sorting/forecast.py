"""The pupils that a school could expect if it were to open."""

import numpy as np

from edumarkets.markets.sorting.equilibrium import TOLERANCE, Households, Schools, sort
from edumarkets.numerics.arrays import Floats, Ints
from edumarkets.numerics.parallel import parallel_map


def entrant_enrolment(
    households: Households,
    incumbents: Schools,
    candidates: Schools,
    qualities: tuple[Floats, Floats],
    band: float,
    resort: bool = True,
    tolerance: float = TOLERANCE,
    settled: Floats | None = None,
) -> Floats:
    """Each candidate's expected pupils by market, if it alone were to open.

    ``qualities`` holds nodes and weights for its unknown quality. Each node has its own
    equilibrium. Without ``resort``, incumbents keep the composition that they have without it.
    Beliefs about them begin at ``settled``, by default their start.
    """
    markets = int(households.market.max()) + 1
    outside: Floats = np.full(len(households.count), households.outside)
    if not resort:
        outside = sort(households, incumbents, band, beliefs=settled, tolerance=tolerance).total
        incumbents, settled = incumbents.take(np.arange(0)), None
    first = incumbents.start if settled is None else settled

    def some(rows: Ints) -> Floats:
        city, pupils = incumbents.join(candidates.take(rows[:1])), np.zeros((len(rows), markets))
        for n, row in enumerate(rows):
            city.pull[-1], city.spans[-1] = candidates.pull[row], candidates.spans[row]
            city.start[-1] = candidates.start[row]
            beliefs = np.vstack([first, candidates.start[row]])
            for node, weight in zip(*qualities, strict=True):
                city.level[-1] = candidates.level[row] + node
                found = sort(
                    households, city, band, beliefs=beliefs, outside=outside, tolerance=tolerance
                )
                chance = city.pull[-1] * found.appeal[-1, households.kind] / found.total
                pupils[n] += weight * np.bincount(households.market, households.count * chance)
        return pupils

    count = len(candidates.level)
    chunks = np.array_split(np.arange(count), min(count, 16) if resort else 1)
    return np.vstack(parallel_map(some, chunks, local=True))
