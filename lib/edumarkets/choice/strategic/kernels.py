"""The likelihood of a ranked list for a naive and for a strategic family, with derivatives.

Parameters are the options' effects, the terms' coefficients and the cost of ranking. ``surplus``
is -ln P(stop) at the next rank, by step and option, so the next rank is worth surplus - cost.
A naive family acts as if every chance were 1.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from edumarkets.choice.strategic.lists import Cases
from edumarkets.numerics.arrays import Bools, Floats, Ints
from edumarkets.numerics.compiled import bare_kernel, piece
from edumarkets.numerics.exponential import exp
from edumarkets.numerics.lanes import (
    LANES,
    aligned,
    at_most,
    load,
    store,
    total,
    where,
    whole,
    zeros,
)
from edumarkets.numerics.products import add_products

BLOCK = 192  # Cases at a time, so that the work stays in the processor's cache.
HIGHEST = 500.0  # A log odds against the option picked that stands for certainty.
TINY = 1e-100  # Products of smaller probabilities would be denormal, and slow.


class Point(NamedTuple):
    """Where the likelihood is evaluated. Arrays are padded, as `Cases` describes."""

    utility: Floats
    chance: Floats
    surplus: Floats
    cost: float


class Steps(NamedTuple):
    """Some classes, and their steps. ``starts`` bounds the steps of each class.

    By step, ``pull`` is each option's probability times its chance, and ``going`` the probability
    of not stopping. By class, ``log_likelihood`` has a ``slope`` in each utility and ``in_cost``.
    """

    starts: Ints
    pull: Floats
    going: Floats
    log_likelihood: Floats
    slope: Floats
    in_cost: Floats


def blocks(data: Cases, wanted: Bools) -> Iterator[tuple[Ints, Ints]]:
    """The cases and behaviours (1 if strategic) of the wanted classes, in whole families."""
    cases, kinds = map(np.ascontiguousarray, np.nonzero(wanted))
    bounds = np.searchsorted(cases, np.unique(data.first[data.family[::BLOCK]]))
    for low, high in zip(bounds, [*bounds[1:], len(cases)], strict=True):
        if low < high:
            yield cases[low:high], kinds[low:high]


def evaluate(data: Cases, cases: Ints, kinds: Ints, point: Point, slopes: bool = True) -> Steps:
    """Without ``slopes``, only the likelihood is filled in."""
    family, width = data.family[cases], point.utility.shape[1]
    starts = np.append(0, np.cumsum(data.lengths[family]))
    rows, classes = (starts[-1], len(cases)) if slopes else (0, 0)
    steps = Steps(
        starts, aligned((rows, width)), np.empty(rows), np.empty(len(cases)),
        aligned((classes, width)), np.empty(classes),
    )  # fmt: skip
    _fill_steps(
        cases, kinds, family, data.step_starts, data.ranked, data.rank_of, data.lists.horizon,
        *point, aligned((width,)), starts, *steps[1:],
    )  # fmt: skip
    return steps


@bare_kernel
def _fill_steps(
    cases: Ints, kinds: Ints, family: Ints, step_starts: Ints, ranked: Ints, rank_of: Floats,
    horizon: int, utility: Floats, chance: Floats, surplus: Floats, cost: float, odds: Floats,
    starts: Ints, pull: Floats, going: Floats, log_likelihood: Floats, slope: Floats,
    in_cost: Floats,
) -> None:  # fmt: skip
    """Odds are against an option that was picked, so no maximum need be found."""
    for n in range(len(cases)):
        c, i, strategic = cases[n], family[n], kinds[n] > 0
        base = stop = logs = costly = 0.0
        likelihood = 1.0
        for r in range(starts[n + 1] - starts[n]):
            s, pick, level = starts[n] + r, ranked[i, r], min(r, chance.shape[1] - 1)
            row, more = step_starts[c] + r, 1.0 if strategic and r + 1 < horizon else 0.0
            granted = chance[i, level, pick] if strategic and pick >= 0 else 1.0
            if strategic or r == 0:  # A naive family's odds are the same at every rank.
                base = granted * utility[c, pick] if pick >= 0 else 0.0
                if more and pick >= 0:
                    base += (1 - granted) * (surplus[row, pick] - cost)
                for j in range(0, len(odds), LANES):
                    worth = load(utility, c, j)
                    if strategic:
                        a = load(chance, i, level, j)
                        worth = a * worth + (1 - a) * more * (load(surplus, row, j) - cost)
                    store(exp(at_most(worth - base, HIGHEST)), odds, j)
                stop = math.exp(min(-base, HIGHEST))
            left = zeros(odds)
            for j in range(0, len(odds), LANES):
                left += where(load(rank_of, i, j) >= r, load(odds, j), 0.0)
            share = 1 / (total(left) + (stop if r else 0.0))
            chosen = max((odds[pick] if pick >= 0 else stop) * share, 1e-300)
            if likelihood * chosen < TINY:  # Most lists need only one logarithm.
                logs, likelihood = logs + math.log(likelihood), 1.0
            likelihood *= chosen
            if not len(pull):
                continue
            accepted = zeros(odds)
            for j in range(0, len(odds), LANES):
                p = where(load(rank_of, i, j) >= r, load(odds, j) * share, 0.0)
                p = where(p > TINY, p * load(chance, i, level, j) if strategic else p, 0.0)
                store(p, pull, s, j)
                store((load(slope, n, j) if r else zeros(odds)) - p, slope, n, j)
                accepted += p
            going[s] = 1 - stop * share if r else 1.0
            # The cost is paid again only after a refusal.
            costly += more * (going[s] - total(accepted) - (1 - granted))
        log_likelihood[n] = logs + math.log(likelihood)
        if len(pull):
            in_cost[n] = costly
            for r in range(starts[n + 1] - starts[n]):
                pick, level = ranked[i, r], min(r, chance.shape[1] - 1)
                if pick >= 0:
                    slope[n, pick] += chance[i, level, pick] if strategic else 1.0


def expand(data: Cases, cases: Ints, slope: Floats, in_cost: Floats, spare: int = 0) -> Floats:
    """From derivatives in each option's utility to those in the parameters, a row for each of
    ``cases``. Some ``spare`` columns follow, to be filled."""
    options = len(data.lists.options)
    width = options + len(data.terms) + 1 + spare
    out = aligned((len(cases), whole(width)))
    variables = data.attributes, data.attribute_of, data.multipliers
    _expand(cases, data.family, slope, *variables, options, np.empty(len(variables[0][0])), out)
    out[:, width - spare - 1] = in_cost
    return out[:, :width]


@bare_kernel
def _expand(
    cases: Ints, family: Ints, slope: Floats, attributes: Floats, attribute_of: Ints,
    multipliers: Floats, options: int, sums: Floats, out: Floats,
) -> None:  # fmt: skip
    for n in range(len(cases)):
        c, i = np.uintp(cases[n]), family[cases[n]]
        for m in range(len(sums)):
            sums[m] = _dot(attributes, i, m, slope, n)
        for j in range(0, options, LANES):
            store(load(slope, n, j), out, n, j)
        for t in range(len(attribute_of)):
            out[n, np.uintp(options + t)] = sums[np.uintp(attribute_of[t])] * multipliers[c, t]


@piece
def _dot(attributes: Floats, i: int, m: int, rows: Floats, n: int) -> float:
    found = zeros(rows)
    for j in range(0, rows.shape[1], LANES):
        found += load(attributes, i, m, j) * load(rows, n, j)
    return total(found)


def add_information(
    data: Cases, cases: Ints, kinds: Ints, steps: Steps, chance: Floats, weight: Floats, out: Floats
) -> None:
    """Add minus the Hessian of classes with these weights, to the lower triangle of ``out``.

    It is the second moments of the values' derivatives, less the squares of each step's means.
    The steps' ``pull`` is used up.
    """
    distinct, position = np.unique(cases, return_inverse=True)
    square, cross = np.zeros((2, len(distinct), steps.pull.shape[1]))
    in_cost, options = np.empty(len(steps.pull)), len(data.lists.options)
    out[-1, -1] += _moments(
        data.family[cases], position, kinds, weight, data.lists.horizon, *steps[:3], chance,
        square, cross, in_cost,
    )  # fmt: skip
    means = expand(data, cases.repeat(np.diff(steps.starts)), steps.pull, in_cost)
    squared = np.zeros(out.shape)
    add_products(means, means, squared, lower=True)
    out -= squared
    out[-1] += expand(data, distinct, cross, np.zeros(len(cross))).sum(axis=0)
    out[range(options), range(options)] += square.sum(axis=0)[:options]
    count, terms = data.attributes.shape[1], len(data.terms)
    across, within = np.zeros((terms, square.shape[1])), np.zeros((terms, terms))
    _add_terms(
        distinct, data.family, square, data.attributes, data.attribute_of, data.multipliers,
        aligned((count, square.shape[1])), np.empty((count, count)), np.empty(terms, np.uintp),
        across, within,
    )  # fmt: skip
    out[options:-1, :options] += across[:, :options]
    out[options:-1, options:-1] += within


@bare_kernel
def _moments(
    family: Ints, position: Ints, kinds: Ints, weight: Floats, horizon: int, starts: Ints,
    pull: Floats, going: Floats, chance: Floats, square: Floats, cross: Floats, in_cost: Floats,
) -> float:  # fmt: skip
    """Sum second moments by case and option: of utility's derivative in ``square``, and with the
    cost's in ``cross``. The cost's own is returned. Means, in ``pull`` and ``in_cost``, are scaled
    by the root of the weight."""
    of_cost = 0.0
    for n in range(len(family)):
        c, w, root, kind = position[n], weight[n], math.sqrt(weight[n]), 1.0 * kinds[n]
        for s in range(starts[n], starts[n + 1]):
            r, accepted, twice = s - starts[n], zeros(pull), zeros(pull)
            level, more = min(r, chance.shape[1] - 1), kind if r + 1 < horizon else 0.0
            for j in range(0, pull.shape[1], LANES):
                p = load(pull, s, j)
                refused = kind * (1 - load(chance, family[n], level, j)) * p
                store(load(square, c, j) + w * (p - refused), square, c, j)
                store(load(cross, c, j) - w * more * refused, cross, c, j)
                store(root * p, pull, s, j)
                accepted, twice = accepted + p, twice + refused
            in_cost[s] = root * more * (total(accepted) - going[s])
            of_cost += w * more * (going[s] - total(accepted + twice))
    return of_cost


@bare_kernel
def _add_terms(
    cases: Ints, family: Ints, square: Floats, attributes: Floats, attribute_of: Ints,
    multipliers: Floats, weighted: Floats, gram: Floats, active: Ints, across: Floats,
    within: Floats,
) -> None:  # fmt: skip
    """Second moments of the terms, with the options' effects and ``within`` themselves.

    They come from those of each case's attributes. Most of its traits are zero.
    """
    for n in range(len(cases)):
        c, i, found = np.uintp(cases[n]), family[cases[n]], 0
        for m in range(len(gram)):
            for j in range(0, square.shape[1], LANES):
                store(load(square, n, j) * load(attributes, i, m, j), weighted, m, j)
            for other in range(m + 1):
                gram[m, other] = gram[other, m] = _dot(attributes, i, other, weighted, m)
        for t in range(len(active)):
            active[found] = t
            found += multipliers[c, t] != 0
        for k in range(found):
            row = active[k]
            of, factor = np.uintp(attribute_of[row]), multipliers[c, row]
            for j in range(0, square.shape[1], LANES):
                added = factor * load(weighted, of, j)
                store(load(across, row, j) + added, across, row, j)
            for other in range(k + 1):
                u = active[other]
                within[row, u] += factor * multipliers[c, u] * gram[of, np.uintp(attribute_of[u])]
