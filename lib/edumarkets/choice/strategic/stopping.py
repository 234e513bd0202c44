"""The chance that a strategic family stops at its next rank, which stands in for its future.

Hotz and Miller show that the next rank is worth -ln P(stop) - cost. Few strategic families are seen
to stop, so the logit for P(stop) starts from the odds of a family that looks one rank ahead,
Σ exp(a u) over the options left, and learns a correction with a ridge penalty.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from edumarkets.choice.strategic.lists import PRICE, TYPE_B, Cases
from edumarkets.choice.strategic.values import NOTHING, STOP
from edumarkets.numerics.arrays import Floats
from edumarkets.numerics.linear import inverse
from edumarkets.numerics.optimise import maximise

RIDGE = 25.0  # On standardised slopes: a prior standard deviation of 0.2.


@dataclass(frozen=True)
class Stopping:
    """``surplus`` is -ln P(stop) by step and option listed; ``variance`` is that of its level."""

    surplus: Floats
    variance: float


def fit_stopping(
    data: Cases, utility: Floats, chance: Floats, weight: Floats, traits: Sequence[str],
    everyone: bool = True,
) -> Stopping:  # fmt: skip
    """Fit the logit, with each case weighted by its probability of being strategic.

    Without ``everyone``, cases of no weight are skipped and get a surplus of zero.
    """
    lists, steps = data.lists, (weight[data.step_case] > 0) | everyone
    case, family, rank = data.step_case[steps], data.step_family[steps], data.step_rank[steps]
    accept = chance[family, np.minimum(rank + 1, chance.shape[1] - 1)]
    odds = np.exp(np.minimum(accept * utility[case], 200.0))
    odds *= data.rank_of[family] >= rank[:, None]
    total = odds.sum(axis=1) + 1e-9
    mean_chance = np.einsum("sj,sj->s", odds, accept) / total
    index = np.log(np.maximum(total[:, None] - odds, 1e-9, out=odds), out=odds)

    pick = lists.ranked[family, rank]
    following = np.column_stack([lists.ranked, np.full(len(lists.ranked), NOTHING)])[
        family, rank + 1
    ]
    seen = (following != NOTHING) & (weight[case] > 0)
    own = index[np.arange(len(pick)), np.maximum(pick, 0)]
    others = data.columns([TYPE_B, PRICE, *traits])[case]
    features = np.column_stack([own, mean_chance, rank, rank + 3 == lists.horizon, others])
    w = weight[case][seen]
    centre = w @ features[seen] / max(w.sum(), 1e-12)
    spread = np.sqrt(w @ (features[seen] - centre) ** 2 / max(w.sum(), 1e-12))
    spread[spread < 1e-6] = np.inf
    # The correction is what later ranks are worth, so it counts only if the next one fails.
    failing = (1 - mean_chance) * (rank + 2 < lists.horizon)
    x = failing[:, None] * np.column_stack([np.ones(len(own)), (features - centre) / spread])
    rows, base, goes_on = x[seen], own[seen], following[seen] != STOP
    penalty = np.append(0.1, np.full(len(centre), RIDGE))

    def objective(slopes: Floats) -> tuple[float, Floats, Floats]:
        z = base + rows @ slopes
        p = expit(z)
        value = w @ (goes_on * z - np.logaddexp(0, z)) - penalty @ slopes**2 / 2
        information = (rows.T * (w * p * (1 - p))) @ rows + np.diag(penalty)
        return value, (w * (goes_on - p)) @ rows - penalty * slopes, information

    best = maximise(objective, np.zeros(len(penalty)), tolerance=1e-12).warn("The stopping logit")
    tilt = failing * best.x[1] / spread[0]
    index *= 1 + tilt[:, None]
    index += (x @ best.x - tilt * own)[:, None]
    level = (w * expit(base + rows @ best.x)) @ rows / max(w.sum(), 1e-12)
    surplus = np.zeros((len(steps), index.shape[1]))
    surplus[steps] = np.log1p(np.exp(np.minimum(index, 200.0, out=index), out=index), out=index)
    return Stopping(surplus, float(level @ inverse(best.information) @ level))
