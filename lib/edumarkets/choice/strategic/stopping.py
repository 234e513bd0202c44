"""The chance that a strategic family stops at its next rank, which stands in for its future.

Hotz and Miller show that the next rank is worth -ln P(stop) - cost. Few strategic families are seen
to stop, so the logit for P(stop) starts from the odds of a family that looks one rank ahead,
Σ exp(a u) over the options left, and learns a correction with a ridge penalty.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from edumarkets.choice.strategic.lists import PRICE, TYPE_B, Cases
from edumarkets.choice.strategic.values import NOTHING, STOP
from edumarkets.numerics.arrays import Floats, Ints
from edumarkets.numerics.compiled import bare_kernel
from edumarkets.numerics.exponential import exp, log
from edumarkets.numerics.lanes import (
    LANES,
    aligned,
    at_least,
    at_most,
    load,
    padded,
    store,
    total,
    where,
    zeros,
)
from edumarkets.numerics.linear import inverse
from edumarkets.numerics.optimise import maximise

RIDGE = 25.0  # On standardised slopes: a prior standard deviation of 0.2.
HIGHEST, FLOOR = 200.0, 1e-9  # Bounds on log odds and on odds, which keep both finite.
ROWS_AT_ONCE = 2000  # So that a product reads them while they are still in the cache.


@dataclass(frozen=True)
class Stopping:
    """``surplus`` is -ln P(stop) by step and option listed; ``variance`` is that of its level.

    ``slopes`` are the logit's, from which its next fit can start.
    """

    surplus: Floats
    variance: float
    slopes: Floats


def fit_stopping(
    data: Cases, utility: Floats, chance: Floats, weight: Floats, traits: Sequence[str],
    everyone: bool = True, start: Floats | None = None,
) -> Stopping:  # fmt: skip
    """Fit the logit, with each case weighted by its probability of being strategic.

    Without ``everyone``, cases of no weight are skipped and get a surplus of zero.
    """
    lists, steps = data.lists, np.flatnonzero((weight[data.step_case] > 0) | everyone)
    case, family, rank = data.step_case[steps], data.step_family[steps], data.step_rank[steps]
    pick = lists.ranked[family, rank]
    surplus = aligned((len(data.step_case), utility.shape[1]))
    if not everyone:
        surplus[:] = 0.0
    own, mean_chance = np.empty((2, len(steps)))
    _fill_odds(
        steps, case, family, rank, pick, data.rank_of, utility, padded(chance), surplus, own,
        mean_chance,
    )  # fmt: skip

    following = np.column_stack([lists.ranked, np.full(len(lists.ranked), NOTHING)])
    following = following[family, rank + 1]
    seen = np.flatnonzero((following != NOTHING) & (weight[case] > 0))
    base, goes_on, w = own[seen], following[seen] != STOP, weight[case[seen]]
    mass, others = max(w.sum(), 1e-12), data.columns([TYPE_B, PRICE, *traits]).T
    x = np.empty((5 + len(others), len(steps)))
    x[0], x[1], x[2], x[3], x[4] = 1.0, own, mean_chance, rank, rank + 3 == lists.horizon
    x[5:] = others.take(case, axis=1)
    features, share = x[1:], np.bincount(seen, w / mass, len(steps))
    features -= (features @ share)[:, None]
    spread = np.sqrt([(row * row) @ share for row in features])
    spread[spread < 1e-6] = np.inf
    features *= 1 / spread[:, None]
    # The correction is what later ranks are worth, so it counts only if the next one fails.
    failing = (1 - mean_chance) * (rank + 2 < lists.horizon)
    x *= failing
    rows, penalty = x.take(seen, axis=1), np.append(0.1, np.full(len(spread), RIDGE))

    def objective(slopes: Floats) -> tuple[float, Floats, Floats]:
        z = base + slopes @ rows
        surprise = softplus(z)
        p, information = np.exp(z - surprise), np.diag(penalty)
        value = w @ (goes_on * z - surprise) - penalty @ slopes**2 / 2
        variance = w * p * (1 - p)
        for first in range(0, len(z), ROWS_AT_ONCE):
            some = slice(first, first + ROWS_AT_ONCE)
            information += (rows[:, some] * variance[some]) @ rows[:, some].T
        return value, rows @ (w * (goes_on - p)) - penalty * slopes, information

    start = np.zeros(len(penalty)) if start is None else start
    best = maximise(objective, start, tolerance=1e-12).warn("The stopping logit")
    tilt, correction = failing * best.x[1] / spread[0], best.x @ x
    _to_surplus(steps, surplus, 1 + tilt, correction - tilt * own)
    level = rows @ (w * np.exp(-softplus(-base - correction[seen]))) / mass
    return Stopping(surplus, float(level @ inverse(best.information) @ level), best.x)


def softplus(x: Floats) -> Floats:
    """ln(1 + exp x), at several times the speed of `numpy.logaddexp`."""
    return np.maximum(x, 0) + np.log1p(np.exp(-np.abs(x)))


@bare_kernel
def _fill_odds(
    steps: Ints, case: Ints, family: Ints, rank: Ints, pick: Ints, rank_of: Floats,
    utility: Floats, chance: Floats, index: Floats, own: Floats, mean_chance: Floats,
) -> None:  # fmt: skip
    """The log odds of going on after listing each option, and after the family's ``own`` pick;
    and the mean chance of what comes next."""
    for n in range(len(steps)):
        s, c, i, r = steps[n], case[n], family[n], rank[n]
        level, left, accepted = min(r + 1, chance.shape[1] - 1), zeros(index), zeros(index)
        for j in range(0, index.shape[1], LANES):
            a = load(chance, i, level, j)
            odds = exp(at_most(a * load(utility, c, j), HIGHEST))
            odds = where(load(rank_of, i, j) >= r, odds, 0.0)
            store(odds, index, s, j)
            left, accepted = left + odds, accepted + a * odds
        everything = FLOOR + total(left)
        for j in range(0, index.shape[1], LANES):
            store(log(at_least(everything - load(index, s, j), FLOOR)), index, s, j)
        own[n], mean_chance[n] = index[s, max(pick[n], 0)], total(accepted) / everything


@bare_kernel
def _to_surplus(steps: Ints, index: Floats, slope: Floats, shift: Floats) -> None:
    """In place, from the uncorrected log odds of going on."""
    for n in range(len(steps)):
        for j in range(0, index.shape[1], LANES):
            corrected = slope[n] * load(index, steps[n], j) + shift[n]
            store(log(1 + exp(at_most(corrected, HIGHEST))), index, steps[n], j)
