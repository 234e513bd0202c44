"""The likelihood of a ranked list for a naive and for a strategic family, with derivatives.

Parameters are the options' effects, the terms' coefficients and the cost of ranking. ``surplus``
is -ln P(stop) at the next rank, by step and option, so the next rank is worth surplus - cost.
"""

from dataclasses import dataclass

import numpy as np

from edumarkets.choice.strategic.lists import Cases
from edumarkets.numerics.arrays import Floats, Ints
from edumarkets.numerics.compiled import vector_kernel

BLOCK = 400  # Cases at a time, so that the work stays in the processor's cache.
LOWEST = -500.0  # A log odds that stands for impossible.


@dataclass(frozen=True)
class Steps:
    """One behaviour's choice probabilities at every step of some cases.

    ``starts`` bounds the steps of each case. A naive family acts as if ``chance`` were 1.
    """

    cases: Ints
    starts: Ints
    pick: Ints
    probability: Floats
    chance: Floats
    log_likelihood: Floats


def evaluate(
    data: Cases, cases: Ints, utility: Floats, chance: Floats, surplus: Floats | None, cost: float
) -> Steps:
    """Naive steps if ``surplus`` is None, and strategic ones otherwise."""
    starts = np.append(0, np.cumsum(data.lengths[data.family[cases]]))
    if surplus is None:
        # A naive family's values are the same at every rank, so one exponential serves them all.
        own = utility[cases]
        top = np.maximum(own.max(axis=1, keepdims=True), 0.0)
        odds = np.exp(np.maximum(np.column_stack([own - top, -top]), LOWEST))
        rest = _naive_steps(starts, data.family[cases], data.lists.ranked, data.rank_of, odds)
        return Steps(cases, starts, *rest)
    worth, accept, pick, picked, stop = _worth(
        cases, starts, data.family, data.step_starts, data.lists.ranked, data.rank_of, utility,
        chance, surplus, cost, data.lists.horizon,
    )  # fmt: skip
    np.exp(worth, out=worth)
    total = worth.sum(axis=1) + np.exp(stop)
    worth /= total[:, None]
    return Steps(
        cases, starts, pick, worth, accept, np.add.reduceat(picked - np.log(total), starts[:-1])
    )


@vector_kernel
def _naive_steps(
    starts: Ints, family: Ints, ranked: Ints, rank_of: Ints, odds: Floats
) -> tuple[Ints, Floats, Floats, Floats]:
    """The last column of ``odds`` is for stopping."""
    options = odds.shape[1] - 1
    probability, pick = np.empty((starts[-1], options)), np.empty(starts[-1], np.int64)
    log_likelihood = np.zeros(len(family))
    for n in range(len(family)):
        for r in range(starts[n + 1] - starts[n]):
            i, s, total = family[n], starts[n] + r, odds[n, options] if r else 0.0
            for j in range(options):
                probability[s, j] = odds[n, j] * (rank_of[i, j] >= r)
                total += probability[s, j]
            for j in range(options):
                probability[s, j] /= total
            pick[s] = ranked[i, r]
            log_likelihood[n] += np.log(odds[n, pick[s] if pick[s] >= 0 else options] / total)
    return pick, probability, np.ones(probability.shape), log_likelihood


@vector_kernel
def _worth(
    cases: Ints, starts: Ints, family: Ints, step_starts: Ints, ranked: Ints, rank_of: Ints,
    utility: Floats, chance: Floats, surplus: Floats, cost: float, horizon: int,
) -> tuple[Floats, Floats, Ints, Floats, Floats]:  # fmt: skip
    """A strategic family's values less their maximum, so that nothing overflows."""
    steps, options = starts[-1], utility.shape[1]
    worth, accept = np.empty((steps, options)), np.empty((steps, options))
    pick, picked, stop = np.empty(steps, np.int64), np.empty(steps), np.empty(steps)
    for n in range(len(cases)):
        c = cases[n]
        i = family[c]
        for r in range(starts[n + 1] - starts[n]):
            s, level, row = starts[n] + r, min(r, chance.shape[1] - 1), step_starts[c] + r
            more = 1.0 if r + 1 < horizon else 0.0
            top = 0.0 if r else -np.inf
            for j in range(options):
                accept[s, j] = a = chance[i, level, j]
                value = a * utility[c, j] + (1 - a) * more * (surplus[row, j] - cost)
                worth[s, j] = value = value if rank_of[i, j] >= r else -np.inf
                top = max(top, value)
            pick[s], stop[s] = ranked[i, r], -top if r else LOWEST
            picked[s] = worth[s, pick[s]] - top if pick[s] >= 0 else -top
            for j in range(options):
                worth[s, j] = max(worth[s, j] - top, LOWEST)
    return worth, accept, pick, picked, stop


def derivatives(
    data: Cases, steps: Steps, weight: Floats, strategic: bool, information: Floats | None
) -> Floats:
    """Each case's score. Minus the Hessian, weighted by case, is added to ``information``."""
    size = len(data.lists.options) + len(data.terms) + 1
    second = information is not None
    scores, means = _derivatives(
        steps.cases, steps.starts, data.family, steps.pick, steps.probability, steps.chance,
        data.attributes, data.attribute_of, data.multipliers, weight,
        data.lists.horizon if strategic else 0, second,
        np.zeros((size, size)) if information is None else information,
    )  # fmt: skip
    if information is not None:
        information -= means.T @ means
    return scores


@vector_kernel
def _expand(
    slope: Floats, attributes: Floats, attribute_of: Ints, multipliers: Floats, work: Floats,
    out: Floats,
) -> None:  # fmt: skip
    """From a derivative in each option's utility to one in the effects and coefficients."""
    options = len(slope)
    for m in range(len(attributes)):
        total = 0.0
        for j in range(options):
            total += attributes[m, j] * slope[j]
        work[m] = total
    for j in range(options):
        out[j] = slope[j]
    for t in range(len(attribute_of)):
        out[options + t] = work[attribute_of[t]] * multipliers[t]


@vector_kernel
def _derivatives(
    cases: Ints, starts: Ints, family: Ints, pick: Ints, probability: Floats, chance: Floats,
    attributes: Floats, attribute_of: Ints, multipliers: Floats, weight: Floats, horizon: int,
    second: bool, information: Floats,
) -> tuple[Floats, Floats]:  # fmt: skip
    """Second moments go to the upper triangle of ``information``; mean slopes are returned."""
    options, size, count = probability.shape[1], len(information), attributes.shape[1]
    scores, means = np.zeros((len(cases), size)), np.zeros((starts[-1] if second else 0, size))
    slope, mean, square = np.zeros(options), np.zeros(options), np.zeros(options)
    cross, work, line = np.zeros(options), np.zeros(count), np.zeros(size)
    gram = np.zeros((count, count))
    for n in range(len(cases)):
        x, factor, w = attributes[family[cases[n]]], multipliers[cases[n]], weight[n]
        for j in range(options):
            slope[j] = square[j] = cross[j] = 0.0
        for s in range(starts[n], starts[n + 1]):
            more = 1.0 if s - starts[n] + 1 < horizon else 0.0
            in_cost, cost_square = 0.0, 0.0
            for j in range(options):
                p, a = probability[s, j], chance[s, j]
                p = p if p > 1e-100 else 0.0
                slope[j] -= p * a
                mean[j] = np.sqrt(w) * p * a
                square[j] += w * p * a * a
                cross[j] += w * p * a * more * (a - 1)
                in_cost += p * more * (a - 1)
                cost_square += p * more * (a - 1) ** 2
            scores[n, -1] -= in_cost
            if pick[s] >= 0:
                slope[pick[s]] += chance[s, pick[s]]
                scores[n, -1] += more * (chance[s, pick[s]] - 1)
            if second:
                _expand(mean, x, attribute_of, factor, work, means[s])
                means[s, -1] = np.sqrt(w) * in_cost
                information[-1, -1] += w * cost_square
        _expand(slope, x, attribute_of, factor, work, scores[n])
        if not second:
            continue
        _expand(cross, x, attribute_of, factor, work, line)
        for k in range(size - 1):
            information[k, -1] += line[k]
        for m in range(count):
            for other in range(m + 1):
                total = 0.0
                for j in range(options):
                    total += square[j] * x[m, j] * x[other, j]
                gram[m, other] = gram[other, m] = total
        for j in range(options):
            information[j, j] += square[j]
        for t in range(len(factor)):
            if factor[t] != 0:
                m = attribute_of[t]
                for j in range(options):
                    information[j, options + t] += square[j] * x[m, j] * factor[t]
                for u in range(t, len(factor)):
                    both = factor[t] * factor[u]
                    information[options + t, options + u] += gram[m, attribute_of[u]] * both
    return scores, means
