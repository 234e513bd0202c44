"""The compiled loops of the Bellman equation and of the pseudo-likelihood."""

import numpy as np

from edumarkets.numerics.arrays import Floats, Ints
from edumarkets.numerics.compiled import bare_kernel
from edumarkets.numerics.exponential import exp, log
from edumarkets.numerics.lanes import (
    LANES,
    at_least,
    load,
    load_part,
    sqrt,
    store,
    store_part,
    total,
    where,
    zeros,
)
from edumarkets.numerics.products import dots

BLOCK = 384  # Rows at a time, so that a product reads them while they are still in the cache.


def blocks(rows: int) -> list[slice]:
    return [slice(first, first + BLOCK) for first in range(0, rows, BLOCK)]


@bare_kernel
def logit_sums(
    terms: Floats, offset: Floats, counts: Floats, theta: Floats, chances: Floats,
    centred: Floats, slopes: Floats, information: Floats,
) -> float:  # fmt: skip
    """A logit's log likelihood, from blocks of ``terms`` (., K, A, n), ``offset`` and ``counts``.

    The gradient is added to the lanes of ``slopes``, and the information to a lower triangle.
    ``centred`` gathers deviations from the terms' means, weighted so that it is their square.
    """
    (count, width, actions, rows), value, filled = terms.shape, zeros(theta), 0
    for part in range(count * rows // LANES):
        block, n = part * LANES // rows, part * LANES % rows
        size, top, odds = zeros(theta), zeros(theta) - np.inf, zeros(theta)
        for a in range(actions):
            size += load(counts, block, a, n)
        if total(size) > 0:
            for a in range(actions):
                worth = load(offset, block, a, n)
                for k in range(width):
                    worth += theta[k] * load(terms, block, k, a, n)
                worth = where(size > 0, worth, 0.0)
                store(worth, chances, 0, a, 0)
                top = at_least(top, worth)
            for a in range(actions):
                worth, taken = load(chances, 0, a, 0) - top, load(counts, block, a, n)
                value += where(taken > 0, taken * worth, 0.0)
                store(exp(worth), chances, 0, a, 0)
                odds += load(chances, 0, a, 0)
            value -= size * log(odds)
            for a in range(actions):
                chance = load(chances, 0, a, 0) / odds
                store(chance, chances, 0, a, 0)
                store(sqrt(size * chance), chances, 1, a, 0)
            for k in range(width):
                mean, slope = zeros(theta), load(slopes, k, 0)
                for a in range(actions):
                    mean += load(chances, 0, a, 0) * load(terms, block, k, a, n)
                for a in range(actions):
                    deviation = where(size > 0, load(terms, block, k, a, n) - mean, 0.0)
                    slope += load(counts, block, a, n) * deviation
                    store(deviation * load(chances, 1, a, 0), centred, k, filled + a * LANES)
                store(slope, slopes, k, 0)
            filled += actions * LANES
        if filled == centred.shape[1] or (part + 1) * LANES == count * rows:
            gathered = centred[:, :filled]
            dots(gathered, gathered, information, True, True)
            filled = 0
    return total(value)


@bare_kernel
def bellman_rows(
    expected: Floats, chances: Floats, discount: float, flows: Floats, rows: Ints, held: Ints,
    today: Floats, design: Floats,
) -> None:  # fmt: skip
    """For some incumbents, today's basis at the rating ``held`` less the discounted next; and
    then their ``flows``."""
    _, ratings, width = expected.shape
    for n in range(len(rows)):
        for r in range(ratings):
            odds = zeros(design) - discount * chances[rows[n], r + 1]
            for b in range(0, width, LANES):  # What spills over is overwritten next.
                found = odds * load_part(expected, rows[n], r, b)
                if r == held[n]:
                    found += load_part(today, n, b)
                store(found, design, n, r * width + b)
        for m in range(0, flows.shape[1], LANES):
            store(load_part(flows, rows[n], m), design, n, ratings * width + m)


@bare_kernel
def fill_dots(terms: Floats, weights: Floats, sums: Floats) -> None:
    """``terms`` (N, R, B) times padded ``weights`` (R, B), as the last R columns of ``sums``."""
    first = sums.shape[1] - len(weights)
    for n in range(len(terms)):
        for r in range(len(weights)):
            value = zeros(weights)
            for b in range(0, terms.shape[2], LANES):
                value += load(weights, r, b) * load_part(terms, n, r, b)
            sums[n, np.uintp(first + r)] = total(value)


@bare_kernel
def fill_means(chances: Floats, terms: Floats, means: Floats) -> None:
    """Each row's ``terms`` (N, A, K), averaged over its actions."""
    for n in range(len(terms)):
        for k in range(0, terms.shape[2], LANES):
            mean = zeros(means)
            for a in range(terms.shape[1]):
                mean += (zeros(means) + chances[n, a]) * load_part(terms, n, a, k)
            store_part(mean, means, n, k)
