"""Sums over everything within a radius, without ever listing the pairs."""

import numpy as np

from edumarkets.numerics.arrays import Floats, Ints
from edumarkets.numerics.compiled import vector_kernel


def sums_within(centres: Floats, points: Floats, values: Floats, chord: float) -> Floats:
    """For each centre, the sum of ``values`` at the points within ``chord``. All are unit vectors.

    Points are sorted into strips one chord wide, and along each strip, so that a centre's
    candidates are three unbroken runs.
    """
    if not len(points):
        return np.zeros(len(centres))
    along, across = np.argsort(np.ptp(points, axis=0))[1:]
    width = chord + 1e-6

    def place(vectors: Floats) -> Floats:
        return 8 * np.floor(vectors[:, across] / width) + vectors[:, along]

    order = np.argsort(keys := place(points))
    middles = place(centres)[:, None] + [-8, 0, 8]
    first, last = (np.searchsorted(keys[order], middles + side) for side in (-width, width))
    return _sum_runs(
        centres, np.ascontiguousarray(points[order].T), values[order], first, last, chord
    )


@vector_kernel
def _sum_runs(
    centres: Floats, points: Floats, values: Floats, first: Ints, last: Ints, chord: float
) -> Floats:
    sums, (xs, ys, zs) = np.zeros(len(centres)), (points[0], points[1], points[2])
    for i in range(len(centres)):
        x, y, z, total = centres[i, 0], centres[i, 1], centres[i, 2], 0.0
        for strip in range(3):
            for k in range(np.uintp(first[i, strip]), np.uintp(last[i, strip])):
                square = (xs[k] - x) ** 2 + (ys[k] - y) ** 2 + (zs[k] - z) ** 2
                total += values[k] * (square <= chord * chord)
        sums[i] = total
    return sums
