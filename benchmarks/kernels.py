"""How close the share kernels come to this machine's own limits."""

from functools import partial

import numba
import numpy as np

from benchmarks.timing import best
from edumarkets.choice.aggregate.shares import Choices, Places
from edumarkets.choice.individual import sweep
from edumarkets.numerics.arrays import Floats, Ints

LOCATIONS, TYPES, CENTRES = 562, 16, 158
ROWS, IN_A_SET, PROVIDERS = 30_000_000, 150, 8000


def factored() -> tuple[float, float, str]:
    rng = np.random.default_rng(0)
    square, places = rng.normal(size=(1000, 1000)), Places(rng.normal(size=(1, LOCATIONS, CENTRES)))
    weights, utility = rng.random((1, TYPES, LOCATIONS)), rng.normal(size=(1, TYPES, CENTRES))
    seconds = best(lambda: [Choices(places, weights, utility).shares for _ in range(100)])[0] / 100
    rate = 4 * LOCATIONS * TYPES * CENTRES / seconds / 1e9
    return rate, 2 / best(lambda: square @ square)[0], "GFLOP/s"


@numba.njit
def _scatter(p: Floats, codes: Ints, sums: Floats) -> None:
    for row in range(len(p)):
        sums[codes[row]] += p[row]


def ragged(scatter_only: bool = False) -> tuple[float, float, str]:
    """Each row is a probability of 8 bytes and a code of 4, read once from memory."""
    rng = np.random.default_rng(0)
    p, starts = rng.random(ROWS), np.arange(0, ROWS + 1, IN_A_SET)
    codes, ones = rng.integers(PROVIDERS, size=ROWS, dtype=np.uint32), np.ones((1, PROVIDERS))
    choices = sweep.Choices([], starts, starts[:-1], np.ones(len(starts) - 1), codes)
    job = (
        partial(_scatter, p, codes, ones[0]) if scatter_only else partial(choices.overlap, p, ones)
    )
    rate = (p.nbytes + codes.nbytes) / best(job)[0] / 1e9
    return rate, p.nbytes / best(lambda: p @ p)[0] / 1e9, "GB/s"


KERNELS = {
    "Factored shares": factored,
    "Ragged choice sets": ragged,
    "Ragged choice sets, their scattered additions alone": partial(ragged, scatter_only=True),
}


def rate(index: int) -> dict:
    task, measure = list(KERNELS.items())[index]
    own, peak, unit = measure()
    return {"task": task, "rate": own, "peak": peak, "unit": unit, "percent": 100 * own / peak}
