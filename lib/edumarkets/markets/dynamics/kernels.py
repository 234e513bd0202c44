"""The compiled loops of the dynamic game."""

import numpy as np

from edumarkets.numerics.arrays import Bools, Floats, Ints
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


@vector_kernel
def through_tanh(error: Floats, output: Floats, bias_slope: Floats) -> None:
    """Carry errors back through a layer's tanh in place, and add their sums to ``bias_slope``."""
    for unit in range(len(error)):
        row, value, total = error[unit], output[unit], np.float32(0)
        for n in range(len(row)):
            row[n] *= ONE - value[n] * value[n]
            total += row[n]
        bias_slope[unit, 0] += total


@kernel
def among(pairs: Floats | Bools, sites: Ints) -> Floats:
    """From a value for each pair of sites (C, S, S), those for some ``sites`` (C, J, J)."""
    columns, found = (
        sites.astype(np.uint32),
        np.empty((len(pairs), len(sites), len(sites)), np.float32),
    )
    for c in range(len(pairs)):
        for j in range(len(sites)):
            row, out = pairs[c, sites[j]], found[c, j]
            for k in range(len(sites)):
                out[k] = row[columns[k]]
    return found


@kernel
def forecast(size: Floats, overlap: Floats, crowd: Floats, inputs: Floats) -> Floats:
    """Enrolment at each rating (R, N), from the pull of a provider and of the crowd round it.

    The first three are (C, N). ``inputs`` (F, R, N) begins with the provider's pull on each class.
    That is replaced by the class's part of enrolment, and the mean share and mean crowd follow.
    """
    classes, (_, ratings, rows) = len(size), inputs.shape
    enrolment, mine = np.zeros((ratings, rows), np.float32), np.empty((classes, BLOCK), np.float32)
    for r in range(ratings):
        for first in range(0, rows, BLOCK):
            some = slice(first, first + BLOCK)
            total, count = enrolment[r, some], min(BLOCK, rows - first)
            share, crowding = inputs[classes, r, some], inputs[classes + 1, r, some]
            for n in range(count):
                share[n] = crowding[n] = 0
            for c in range(classes):
                mix, own, others = inputs[c, r, some], mine[c], crowd[c, some]
                families, alone = size[c, some], overlap[c, some]
                for n in range(count):
                    own[n] = mix[n] * alone[n]
                    mix[n] = mix[n] * families[n] / (own[n] + others[n])
                    total[n] += mix[n]
            for c in range(classes):
                mix, own, others = inputs[c, r, some], mine[c], crowd[c, some]
                for n in range(count):
                    mix[n] /= total[n]
                    share[n] += mix[n] * own[n] / (own[n] + others[n])
                    crowding[n] += mix[n] * others[n]
    return enrolment


@vector_kernel
def sum_basis(profit: Floats, bent: Floats, modifiers: Floats, fixed: Floats, out: Floats) -> None:
    """The value basis, summed over runs of draws: see `ProfitNetwork.basis`.

    ``profit`` and ``bent`` are (R, N, H) and ``modifiers`` (M, R, N, H). Those that are ``fixed``
    over a run are (N, R, M'). ``out`` (N, R, B) gets all columns but the provider's traits.
    """
    ratings, runs, draws = profit.shape
    top, zero = ratings - 1, np.float32(0)
    for n in range(runs):
        for r in range(ratings):
            level = once = twice = four_times = zero
            for h in range(draws):
                steep = bent[r, n, h] * bent[r, n, h]
                level += profit[r, n, h]
                once += bent[r, n, h]
                twice += steep
                four_times += steep * steep
            out[n, r, 0], out[n, r, 1], out[n, r, 2] = draws, level, once
            out[n, r, 3], out[n, r, 4] = twice, four_times
            column = ratings + 7
            for m in range(fixed.shape[2]):
                out[n, r, column] = fixed[n, r, m] * once
                out[n, r, column + 1] = fixed[n, r, m] * level
                column += 2
            for m in range(len(modifiers)):
                when_low = when_high = zero
                for h in range(draws):
                    when_low += modifiers[m, r, n, h] * bent[r, n, h]
                    when_high += modifiers[m, r, n, h] * profit[r, n, h]
                out[n, r, column], out[n, r, column + 1] = when_low, when_high
                column += 2
        for r in range(ratings):
            for shift in range(1, ratings):
                out[n, r, 4 + shift] = out[n, (r - shift) % ratings, 1]
            out[n, r, ratings + 4], out[n, r, ratings + 5] = out[n, top, 2], out[n, top, 3]


@vector_kernel
def bellman_rows(expected: Floats, odds: Floats, rows: Ints, held: Ints, today: Floats) -> Floats:
    """For some incumbents, today's basis at the rating ``held``, plus ``odds`` times the next."""
    _, ratings, width = expected.shape
    design = np.empty((len(rows), ratings, width))
    for n in range(len(rows)):
        for r in range(ratings):
            for b in range(width):
                design[n, r, b] = odds[rows[n], r] * expected[rows[n], r, b]
        for b in range(width):
            design[n, held[n], b] += today[n, b]
    return design.reshape(len(rows), ratings * width)
