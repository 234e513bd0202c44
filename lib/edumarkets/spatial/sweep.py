"""Sums over everything within a radius, without ever listing the pairs."""

from typing import NamedTuple

import numpy as np

from edumarkets.numerics.arrays import Floats, Ints
from edumarkets.numerics.compiled import vector_kernel

STRIDE = 8  # Keys of neighbouring strips are this far apart, which is more than any strip's length.
MARGIN = 1e-6  # For rounding in the keys.


class Strips(NamedTuple):
    """Points sorted into strips one chord wide, and along each. ``rows`` is their first order."""

    axes: Floats
    keys: Floats
    rows: Ints


def in_strips(first: Floats, second: Floats, chord: float) -> tuple[Strips, Strips]:
    """Two sets of unit vectors, in the same strips."""
    spans = [np.ptp(axis) if len(axis) else 0.0 for axis in first.T]
    along, across = np.argsort(spans)[1:]

    def sort(points: Floats) -> Strips:
        keys = STRIDE * np.floor(points[:, across] / (chord + MARGIN)) + points[:, along]
        rows = np.argsort(keys)
        return Strips(points.T.take(rows, axis=1), keys[rows], rows)

    return sort(first), sort(second)


def sums_within(centres: Strips, points: Strips, values: Floats, chord: float) -> Floats:
    """For each centre, the sum of ``values`` at the points within ``chord``."""
    sums = np.empty(len(centres.rows))
    sums[centres.rows] = _sum_runs(centres, points, values[points.rows], chord)
    return sums


@vector_kernel
def _sum_runs(centres: Strips, points: Strips, values: Floats, chord: float) -> Floats:
    """A centre's candidates are an unbroken run in each of three strips, which only moves on."""
    sums, keys = np.zeros(len(centres.keys)), points.keys
    xs, ys, zs = points.axes[0], points.axes[1], points.axes[2]
    for strip in range(-1, 2):
        first = last = 0
        for i in range(len(sums)):
            middle = centres.keys[i] + STRIDE * strip
            while first < len(keys) and keys[first] < middle - chord - MARGIN:
                first += 1
            while last < len(keys) and keys[last] < middle + chord + MARGIN:
                last += 1
            x, y, z, total = centres.axes[0, i], centres.axes[1, i], centres.axes[2, i], 0.0
            for k in range(np.uintp(first), np.uintp(last)):
                square = (xs[k] - x) ** 2 + (ys[k] - y) ** 2 + (zs[k] - z) ** 2
                total += values[k] * (square <= chord * chord)
            sums[i] += total
    return sums
