"""The compiled loops of the dynamic game."""

import numpy as np

from edumarkets.numerics.arrays import Floats
from edumarkets.numerics.compiled import kernel, vector_kernel

BLOCK = 384  # Rows at a time, so that a product reads them while they are still in the cache.
ONE, HALF, FLAT = np.float32(1), np.float32(0.5), np.float32(9)
# Lambert's continued fraction for tanh, cut after seven terms, as a ratio of polynomials.
TOP = tuple(np.float32(term / 135135) for term in (17325, 378, 1))
BOTTOM = tuple(np.float32(term / 135135) for term in (62370, 3150, 28))


def blocks(rows: int) -> list[slice]:
    return [slice(first, first + BLOCK) for first in range(0, rows, BLOCK)]


@kernel
def softmax(values: Floats) -> Floats:
    """Turn each row of values into logit probabilities, in place."""
    for n in range(len(values)):
        top, total = -np.inf, 0.0
        for a in range(values.shape[1]):
            top = max(top, values[n, a])
        for a in range(values.shape[1]):
            values[n, a] = np.exp(values[n, a] - top)
            total += values[n, a]
        for a in range(values.shape[1]):
            values[n, a] /= total
    return values


@vector_kernel
def deviations(terms: Floats, chances: Floats, size: Floats) -> Floats:
    """Terms (N, A, K) less their means, weighted so that their products are the information."""
    rows, actions, width = terms.shape
    centred, mean = np.empty((rows * actions, width)), np.empty(width)
    for n in range(rows):
        for k in range(width):
            mean[k] = 0.0
        for a in range(actions):
            for k in range(width):
                mean[k] += chances[n, a] * terms[n, a, k]
        for a in range(actions):
            weight = np.sqrt(size[n] * chances[n, a])
            for k in range(width):
                centred[n * actions + a, k] = weight * (terms[n, a, k] - mean[k])
    return centred


@vector_kernel
def activate(sums: Floats, bias: Floats) -> None:
    """tanh(sums + bias) in place, to single precision, at several times NumPy's speed."""
    for unit in range(len(sums)):
        row, shift = sums[unit], bias[unit, 0]
        for n in range(len(row)):
            half = HALF * min(max(row[n] + shift, -FLAT), FLAT)
            square = half * half
            top = half * (ONE + square * (TOP[0] + square * (TOP[1] + square * TOP[2])))
            bottom = ONE + square * (BOTTOM[0] + square * (BOTTOM[1] + square * BOTTOM[2]))
            row[n] = (top + top) * bottom / (top * top + bottom * bottom)  # The double angle.


@kernel
def forecast(own: Floats, size: Floats, overlap: Floats, crowd: Floats, out: Floats) -> None:
    """Enrolment at each rating, from the pull of a provider and of the crowd round it.

    ``own`` is (C, R, N), the others are (C, N), and ``out`` (C + 3, R, N) gets each class's part
    of enrolment, then the provider's mean share, the mean crowd, and enrolment.
    """
    classes, ratings, rows = own.shape
    for r in range(ratings):
        share, crowding, enrolment = out[classes, r], out[classes + 1, r], out[classes + 2, r]
        for n in range(rows):
            share[n] = crowding[n] = enrolment[n] = 0
        for c in range(classes):
            pull, mix = own[c, r], out[c, r]
            for n in range(rows):
                mix[n] = pull[n] * size[c, n] / (pull[n] * overlap[c, n] + crowd[c, n])
            for n in range(rows):
                enrolment[n] += mix[n]
        for c in range(classes):
            pull, mix = own[c, r], out[c, r]
            for n in range(rows):
                mix[n] /= enrolment[n]
            for n in range(rows):
                mine = pull[n] * overlap[c, n]
                share[n] += mix[n] * mine / (mine + crowd[c, n])
            for n in range(rows):
                crowding[n] += mix[n] * crowd[c, n]
