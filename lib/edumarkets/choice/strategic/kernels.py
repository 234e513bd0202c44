"""The likelihood of a ranked list for a naive and for a strategic family, with derivatives.

Parameters are the options' effects, the terms' coefficients and the cost of ranking. ``surplus``
is -ln P(stop) at the next rank, by step and option, so the next rank is worth surplus - cost.
A naive family acts as if every chance were 1.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from edumarkets.choice.strategic.lists import Cases
from edumarkets.numerics.arrays import Bools, Floats, Ints
from edumarkets.numerics.compiled import vector_kernel
from edumarkets.numerics.exponential import exp

BLOCK = 256  # Cases at a time, so that the work stays in the processor's cache.
HIGHEST = 500.0  # A log odds against the option picked that stands for certainty.
TINY = 1e-100  # Products of smaller probabilities would be denormal, and slow.


class Point(NamedTuple):
    """Where the likelihood is evaluated. Arrays are padded, as `Cases` describes."""

    utility: Floats
    chance: Floats
    surplus: Floats
    cost: float


class Steps(NamedTuple):
    """A row for each step of some classes. ``starts`` bounds the rows of each class.

    ``pull`` is each option's probability times its chance, and ``going`` the probability of not
    stopping. ``log_likelihood`` has a row for each class.
    """

    starts: Ints
    pull: Floats
    going: Floats
    log_likelihood: Floats


def blocks(data: Cases, wanted: Bools) -> Iterator[tuple[Ints, Ints]]:
    """The cases and behaviours (1 if strategic) of the wanted classes, in whole families."""
    cases, kinds = map(np.ascontiguousarray, np.nonzero(wanted))
    bounds = np.searchsorted(cases, np.unique(data.first[data.family[::BLOCK]]))
    for low, high in zip(bounds, [*bounds[1:], len(cases)], strict=True):
        if low < high:
            yield cases[low:high], kinds[low:high]


def evaluate(data: Cases, cases: Ints, kinds: Ints, point: Point) -> Steps:
    family = data.family[cases]
    starts = np.append(0, np.cumsum(data.lengths[family]))
    rest = _steps(
        cases, kinds, starts, family, data.step_starts, data.ranked, data.rank_of,
        data.lists.horizon, *point,
    )  # fmt: skip
    return Steps(starts, *rest)


@vector_kernel
def _steps(
    cases: Ints, kinds: Ints, starts: Ints, family: Ints, step_starts: Ints, ranked: Ints,
    rank_of: Floats, horizon: int, utility: Floats, chance: Floats, surplus: Floats, cost: float,
) -> tuple[Floats, Floats, Floats]:  # fmt: skip
    """Odds are against an option that was picked, so no maximum need be found."""
    width = utility.shape[1]
    pull, going = np.empty((starts[-1], width)), np.empty(starts[-1])
    log_likelihood, odds, sure = np.zeros(len(cases)), np.empty(width), np.ones(width)
    for n in range(len(cases)):
        c, i, base = cases[n], family[n], 0.0
        for r in range(starts[n + 1] - starts[n]):
            s, pick = starts[n] + r, ranked[i, r]
            level, row = min(r, chance.shape[1] - 1), step_starts[c] + r
            if kinds[n]:
                more = 1.0 if r + 1 < horizon else 0.0
                for j in range(width):
                    a = chance[i, level, j]
                    odds[j] = a * utility[c, j] + (1 - a) * more * (surplus[row, j] - cost)
            elif r == 0:  # A naive family's odds are the same at every rank.
                for j in range(width):
                    odds[j] = utility[c, j]
            if kinds[n] or r == 0:
                base = odds[pick] if pick >= 0 else 0.0
                for j in range(width):
                    gap = odds[j] - base
                    odds[j] = exp(gap if gap < HIGHEST else HIGHEST)
            stop = exp(min(-base, HIGHEST)) if r else 0.0
            total = stop
            for j in range(width):
                total += odds[j] if rank_of[i, j] >= r else 0.0
            share, accept = 1 / total, chance[i, level] if kinds[n] else sure
            for j in range(width):
                p = odds[j] * share
                pull[s, j] = accept[j] * (p if (rank_of[i, j] >= r) & (p > TINY) else 0.0)
            going[s] = 1 - stop * share
            log_likelihood[n] += np.log(max((odds[pick] if pick >= 0 else stop) * share, 1e-300))
    return pull, going, log_likelihood


def scores(data: Cases, cases: Ints, kinds: Ints, steps: Steps, chance: Floats) -> Floats:
    """Each class's derivative of its log likelihood."""
    return _scores(
        cases, kinds, data.family, data.ranked, data.lists.horizon, *steps[:3], chance,
        data.attributes, data.attribute_of, data.multipliers, len(data.lists.options),
    )  # fmt: skip


@vector_kernel
def _expand(
    slope: Floats, s: int, attributes: Floats, i: int, attribute_of: Ints, multipliers: Floats,
    c: int, scale: float, work: Floats, out: Floats, row: int,
) -> None:  # fmt: skip
    """From a derivative in each option's utility to one in the effects and coefficients."""
    options = out.shape[1] - len(attribute_of) - 1
    for m in range(len(work)):
        total = 0.0
        for j in range(slope.shape[1]):
            total += attributes[i, m, j] * slope[s, j]
        work[m] = scale * total
    for j in range(options):
        out[row, j] = scale * slope[s, j]
    for t in range(len(attribute_of)):
        out[row, np.uint64(options + t)] = work[np.uint64(attribute_of[t])] * multipliers[c, t]


@vector_kernel
def _scores(
    cases: Ints, kinds: Ints, family: Ints, ranked: Ints, horizon: int, starts: Ints, pull: Floats,
    going: Floats, chance: Floats, attributes: Floats, attribute_of: Ints, multipliers: Floats,
    options: int,
) -> Floats:  # fmt: skip
    out, work = (
        np.empty((len(cases), options + len(attribute_of) + 1)),
        np.empty(attributes.shape[1]),
    )
    slope = np.zeros((len(cases), pull.shape[1]))
    for n in range(len(cases)):
        i, in_cost = family[cases[n]], 0.0
        for r in range(starts[n + 1] - starts[n]):
            s, pick, accepted = starts[n] + r, ranked[i, r], 0.0
            for j in range(pull.shape[1]):
                slope[n, j] -= pull[s, j]
                accepted += pull[s, j]
            a = chance[i, min(r, chance.shape[1] - 1), pick] if kinds[n] and pick >= 0 else 1.0
            if pick >= 0:
                slope[n, pick] += a
            if kinds[n] and r + 1 < horizon:  # The cost is paid again only after a refusal.
                in_cost += going[s] - accepted - (1 - a)
        _expand(slope, n, attributes, i, attribute_of, multipliers, cases[n], 1.0, work, out, n)
        out[n, -1] = in_cost
    return out


def information(
    data: Cases, cases: Ints, kinds: Ints, steps: Steps, chance: Floats, weight: Floats
) -> Floats:
    """Minus the Hessian, summed over classes with these weights. Only its lower half is right."""
    squares, means = _moments(
        cases, kinds, data.family, weight, data.lists.horizon, *steps[:3], chance,
        data.attributes, data.attribute_of, data.multipliers, len(data.lists.options),
    )  # fmt: skip
    return squares - means.T @ means


@vector_kernel
def _add_terms(
    squares: Floats, across: Floats, weighted: Floats, gram: Floats, attribute_of: Ints,
    factors: Floats, active: Ints,
) -> None:  # fmt: skip
    """From one case's moments of attributes to those of terms. Most of its traits are zero."""
    found, first = 0, len(squares) - len(factors) - 1
    for t in range(len(factors)):
        active[found] = t
        found += factors[t] != 0
    for k in range(found):
        t = active[k]
        m, factor = attribute_of[t], factors[t]
        for j in range(across.shape[1]):
            across[t, j] += factor * weighted[m, j]
        for other in range(k + 1):
            u = active[other]
            squares[first + t, first + u] += factor * factors[u] * gram[m, attribute_of[u]]


@vector_kernel
def _moments(
    cases: Ints, kinds: Ints, family: Ints, weight: Floats, horizon: int, starts: Ints,
    pull: Floats, going: Floats, chance: Floats, attributes: Floats, attribute_of: Ints,
    multipliers: Floats, options: int,
) -> tuple[Floats, Floats]:  # fmt: skip
    """The second moments of the values' derivatives, and each step's mean derivative."""
    width, count, terms = pull.shape[1], attributes.shape[1], len(attribute_of)
    squares = np.zeros((options + terms + 1, options + terms + 1))
    means, line = np.empty((starts[-1], len(squares))), np.zeros((1, len(squares)))
    square, cross, across = np.zeros(width), np.zeros((1, width)), np.zeros((terms, width))
    work, weighted, gram = np.empty(count), np.empty((count, width)), np.empty((count, count))
    active = np.empty(terms, np.int64)
    for n in range(len(cases)):
        c, w = cases[n], weight[n]
        i, root = family[c], np.sqrt(w)
        for s in range(starts[n], starts[n + 1]):
            _expand(pull, s, attributes, i, attribute_of, multipliers, c, root, work, means, s)
            r, accepted, twice = s - starts[n], 0.0, 0.0
            level, kind = min(r, chance.shape[1] - 1), 1.0 * kinds[n]
            more = kind if r + 1 < horizon else 0.0
            for j in range(width):
                refused = kind * (1 - chance[i, level, j]) * pull[s, j]
                square[j] += w * (pull[s, j] - refused)
                cross[0, j] -= w * more * refused
                accepted += pull[s, j]
                twice += refused
            means[s, -1] = root * more * (accepted - going[s])
            squares[-1, -1] += w * more * (going[s] - accepted - twice)
        if n + 1 < len(cases) and cases[n + 1] == c:
            continue  # Both behaviours of a case share what follows.
        _expand(cross, 0, attributes, i, attribute_of, multipliers, c, 1.0, work, line, 0)
        for k in range(options + terms):
            squares[-1, k] += line[0, k]
        for m in range(count):
            for j in range(width):
                weighted[m, j] = square[j] * attributes[i, m, j]
            for other in range(m + 1):
                total = 0.0
                for j in range(width):
                    total += weighted[m, j] * attributes[i, other, j]
                gram[m, other] = gram[other, m] = total
        _add_terms(squares, across, weighted, gram, attribute_of, multipliers[c], active)
        for j in range(options):
            squares[j, j] += square[j]
            square[j] = cross[0, j] = 0.0
    for t in range(terms):
        for j in range(options):
            squares[options + t, j] = across[t, j]
    return squares, means
