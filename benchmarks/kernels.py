"""How close the share kernels come to this machine's own limits."""

import numpy as np

from benchmarks.timing import best
from edumarkets.choice.aggregate.shares import Choices, Places
from edumarkets.choice.individual.sweep import Sets, _overlap


def rates() -> dict:
    rng = np.random.default_rng(0)
    square, stream = rng.normal(size=(1000, 1000)), rng.normal(size=30_000_000)
    locations, types, providers = 562, 16, 158
    places = Places(rng.normal(size=(1, locations, providers)))
    weights, utility = rng.random((1, types, locations)), rng.normal(size=(1, types, providers))
    dense = best(lambda: [Choices(places, weights, utility).shares for _ in range(100)])[0] / 100
    # Ragged sets: each row is a probability of 8 bytes and a code of 4, read once from memory.
    p, starts = rng.random(len(stream)), np.arange(0, len(stream) + 1, 150)
    codes, totals = rng.integers(8000, size=len(p), dtype=np.uint32), np.ones(len(starts) - 1)
    ragged = best(lambda: _overlap(Sets(starts, totals, codes), p, np.ones((1, 8000))))[0]
    return {
        "matrix_multiply_gflops": 2 / best(lambda: square @ square)[0],
        "factored_shares_gflops": 4 * locations * types * providers / dense / 1e9,
        "memory_gigabytes_a_second": stream.nbytes / best(lambda: stream @ stream)[0] / 1e9,
        "ragged_shares_gigabytes_a_second": 12 * len(p) / ragged / 1e9,
    }


def rate(index: int) -> dict:
    task, own, machine, unit = [
        ("Factored shares", "factored_shares_gflops", "matrix_multiply_gflops", "GFLOP/s"),
        (
            "Ragged choice sets",
            "ragged_shares_gigabytes_a_second",
            "memory_gigabytes_a_second",
            "GB/s",
        ),
    ][index]
    found = rates()
    row = {"task": task, "rate": found[own], "peak": found[machine], "unit": unit}
    return row | {"percent": 100 * found[own] / found[machine]}
