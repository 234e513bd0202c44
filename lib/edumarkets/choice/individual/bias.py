"""The bias that estimated effects pass to a logit's slopes, to first order.

It is the bias of any exponential family (Cordeiro and McCullagh, Bias Correction in Generalized
Linear Models, 1991). It matters where many effects rest on a few choosers each, and the choice sets
barely overlap.
"""

from dataclasses import replace

import numpy as np

from edumarkets.choice.individual.conditional import (
    ConditionalFit,
    EffectsHessian,
    at_slopes,
    without_effects,
)
from edumarkets.choice.individual.kernels import spread, sum_within
from edumarkets.choice.individual.sweep import Choices
from edumarkets.numerics.arrays import Floats, group_sum
from edumarkets.numerics.seeds import generator

# A draw is a sum over all the effects, so the more of them there are, the fewer draws it takes.
EFFECTS_DRAWN, FEWEST_DRAWS, MOST_DRAWS = 64_000, 8, 400
ACCURACY = 1e-3


def debiased(choices: Choices, fit: ConditionalFit, unit: float) -> ConditionalFit:
    """Each of the ``choices``' people stands for ``unit`` choosers."""
    moved = at_slopes(choices, fit.slopes - slope_bias(choices, fit) / unit, fit.effects)
    return replace(fit, slopes=moved.slopes, effects=moved.effects, loglik=moved.loglik)


def slope_bias(choices: Choices, fit: ConditionalFit) -> Floats:
    """Averaged over draws of the effects' errors, since their covariance is too large to form."""
    (starts, totals, effect), p = choices.sets, fit.p
    people, rng = p * spread(totals, starts), generator(0, "bias of the slopes")
    hessian = EffectsHessian(choices, p, group_sum(people, effect), 0.0)
    draws = int(np.clip(EFFECTS_DRAWN // len(fit.effects), FEWEST_DRAWS, MOST_DRAWS))
    variance, root = np.zeros(len(p)), np.sqrt(people)
    for _ in range(draws):
        surprise = root * rng.standard_normal(len(p))
        surprise -= p * spread(sum_within(surprise, starts), starts)
        score = group_sum(surprise, effect)[None]
        allowed = np.array([ACCURACY**2 * len(fit.effects)])
        error = hessian.solve(score, 0 * score, allowed)[0][0, effect]
        variance += (error - spread(sum_within(p * error, starts), starts)) ** 2 / draws
    x = without_effects(choices, p, np.array(choices.columns))
    return -np.linalg.solve(fit.information, x @ (people * variance)) / 2
