"""The chance that a strategic family stops at its next rank, which stands in for its future.

Hotz and Miller show that the next rank is worth -ln P(stop) - cost. Few strategic families are seen
to stop, so the logit for P(stop) starts from the odds of a family that looks one rank ahead,
Σ exp(a u) over the options left, and learns a correction with a ridge penalty.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from edumarkets.choice.strategic.lists import PRICE, TYPE_B, Cases, padded
from edumarkets.choice.strategic.values import NOTHING, STOP
from edumarkets.numerics.arrays import Floats, Ints
from edumarkets.numerics.compiled import vector_kernel
from edumarkets.numerics.exponential import exp
from edumarkets.numerics.linear import inverse
from edumarkets.numerics.optimise import maximise

RIDGE = 25.0  # On standardised slopes: a prior standard deviation of 0.2.
HIGHEST, FLOOR = 200.0, 1e-9  # Bounds on log odds and on odds, which keep both finite.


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
    lists, steps = data.lists, (weight[data.step_case] > 0) | everyone
    case, family, rank = data.step_case[steps], data.step_family[steps], data.step_rank[steps]
    index, mean_chance = _odds_left(case, family, rank, data.rank_of, utility, padded(chance))
    np.log(index, out=index)

    pick = lists.ranked[family, rank]
    following = np.column_stack([lists.ranked, np.full(len(lists.ranked), NOTHING)])[
        family, rank + 1
    ]
    seen = (following != NOTHING) & (weight[case] > 0)
    own = index[np.arange(len(pick)), np.maximum(pick, 0)]
    others = data.columns([TYPE_B, PRICE, *traits]).T.take(case, axis=1)
    features = np.vstack([own, mean_chance, rank, rank + 3 == lists.horizon, others])
    w = weight[case] * seen
    mass = max(w.sum(), 1e-12)
    features -= (features @ w / mass)[:, None]
    spread = np.sqrt(features**2 @ w / mass)
    spread[spread < 1e-6] = np.inf
    # The correction is what later ranks are worth, so it counts only if the next one fails.
    failing = (1 - mean_chance) * (rank + 2 < lists.horizon)
    x = np.vstack([np.ones(len(own)), features / spread[:, None]]) * failing
    rows, base, goes_on, w = x.compress(seen, axis=1), own[seen], following[seen] != STOP, w[seen]
    penalty = np.append(0.1, np.full(len(spread), RIDGE))

    def objective(slopes: Floats) -> tuple[float, Floats, Floats]:
        z = base + slopes @ rows
        p = expit(z)
        value = w @ (goes_on * z - np.logaddexp(0, z)) - penalty @ slopes**2 / 2
        information = (rows * (w * p * (1 - p))) @ rows.T + np.diag(penalty)
        return value, rows @ (w * (goes_on - p)) - penalty * slopes, information

    start = np.zeros(len(penalty)) if start is None else start
    best = maximise(objective, start, tolerance=1e-12).warn("The stopping logit")
    tilt = failing * best.x[1] / spread[0]
    _one_over_stop(index, 1 + tilt, best.x @ x - tilt * own)
    surplus = np.log(index, out=index)
    if not everyone:
        surplus = np.zeros((len(steps), index.shape[1]))
        surplus[steps] = index
    level = rows @ (w * expit(base + best.x @ rows)) / mass
    return Stopping(surplus, float(level @ inverse(best.information) @ level), best.x)


def _odds_left(
    case: Ints, family: Ints, rank: Ints, rank_of: Floats, utility: Floats, chance: Floats
) -> tuple[Floats, Floats]:
    """The odds of going on after listing each option, and the mean chance of what comes next."""
    left = np.empty(
        (len(case), utility.shape[1])
    )  # NumPy asks for large pages, and numba does not.
    return left, _fill_odds(left, case, family, rank, rank_of, utility, chance)


@vector_kernel
def _fill_odds(
    left: Floats, case: Ints, family: Ints, rank: Ints, rank_of: Floats, utility: Floats,
    chance: Floats,
) -> Floats:  # fmt: skip
    mean_chance = np.empty(len(case))
    for s in range(len(case)):
        c, i, r = case[s], family[s], rank[s]
        level, total, accepted = min(r + 1, chance.shape[1] - 1), FLOOR, 0.0
        for j in range(left.shape[1]):
            worth = chance[i, level, j] * utility[c, j]
            odds = exp(worth if worth < HIGHEST else HIGHEST)
            left[s, j] = odds if rank_of[i, j] >= r else 0.0
        for j in range(left.shape[1]):
            total += left[s, j]
            accepted += left[s, j] * chance[i, level, j]
        for j in range(left.shape[1]):
            rest = total - left[s, j]
            left[s, j] = rest if rest > FLOOR else FLOOR
        mean_chance[s] = accepted / total
    return mean_chance


@vector_kernel
def _one_over_stop(index: Floats, slope: Floats, shift: Floats) -> None:
    """In place, from the uncorrected log odds of going on."""
    for s in range(len(index)):
        times, plus = slope[s], shift[s]
        for j in range(index.shape[1]):
            odds = times * index[s, j] + plus
            index[s, j] = 1 + exp(odds if odds < HIGHEST else HIGHEST)
