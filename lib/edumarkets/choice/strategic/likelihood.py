"""The mixture over naive and strategic families, preference types and prices."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import expit, log_expit

from edumarkets.choice.strategic import kernels
from edumarkets.choice.strategic.lists import TIMES, Cases
from edumarkets.choice.strategic.stopping import softplus
from edumarkets.numerics.arrays import Floats, Ints
from edumarkets.numerics.lanes import padded
from edumarkets.numerics.products import add_products, mirrored, multiply

COST, SHARE_B, STRATEGIC = "cost of ranking", "log odds of type B", "strategic"
RIDGE = 1e-3  # Keeps finite the effect of an option that nobody lists. Elsewhere it is not felt.
MIXING_RIDGE = 0.16  # On who is strategic: a prior standard deviation of 2.5 in log odds.
NEGLIGIBLE = 1e-9


@dataclass(frozen=True)
class Beliefs:
    """What strategic families expect: acceptance chances, and -ln P(stop) at the next rank."""

    chance: Floats
    surplus: Floats | None


class Mixture:
    """Parameters: effects, coefficients, the cost, the odds of type B, and who is strategic.

    Weights have a row for each case, and a column for naive and one for strategic.
    """

    def __init__(self, data: Cases, strategic_traits: Sequence[str]) -> None:
        self.data = data
        self.mixing = data.columns(["", *strategic_traits])
        self.names = [*data.lists.options, *data.terms, COST, SHARE_B, STRATEGIC]
        self.names += [STRATEGIC + TIMES + trait for trait in strategic_traits]
        self.size = self.names.index(SHARE_B)
        self.penalty = np.full(len(self.names), RIDGE)
        # Both are scaled to their variables, so that units change no answer.
        squares = np.einsum("nmj,nmj->nm", data.attributes, data.attributes)
        squares = squares[:, data.attribute_of][data.family] / len(data.lists.options)
        self.penalty[len(data.lists.options) : self.size - 1] *= (
            squares * data.multipliers**2
        ).mean(axis=0)
        self.penalty[self.size + 2 :] = MIXING_RIDGE * np.ptp(self.mixing[:, 1:], axis=0) ** 2

    def _point(self, params: Floats, beliefs: Beliefs) -> kernels.Point:
        surplus = np.empty((0, 0)) if beliefs.surplus is None else padded(beliefs.surplus)
        cost = float(params[self.size - 1])
        return kernels.Point(self.data.utility(params), padded(beliefs.chance), surplus, cost)

    def _log_prior(self, params: Floats, beliefs: Beliefs) -> Floats:
        data = self.data
        prior = data.log_price_odds.copy()
        if data.types == 2:
            prior += log_expit([-params[self.size], params[self.size]])[data.type_b]
        if beliefs.surplus is None:
            return np.column_stack([prior, np.full(len(prior), -np.inf)])
        index = self.mixing @ params[self.size + 1 :]
        prior -= softplus(index)
        return np.column_stack([prior, prior + index])

    def expect(self, params: Floats, beliefs: Beliefs) -> tuple[float, Floats]:
        """The E step: the log likelihood, and each class's probability given the family's list."""
        joint, data = self._log_prior(params, beliefs), self.data
        point = self._point(params, beliefs)
        for cases, kinds in kernels.blocks(data, joint > -np.inf):
            joint[cases, kinds] += kernels.evaluate(data, cases, kinds, point, False).log_likelihood
        top = np.maximum.reduceat(joint.ravel(), 2 * data.first)
        weights = np.exp(joint - top[data.family, None])
        total = np.add.reduceat(weights.ravel(), 2 * data.first)
        value = (top + np.log(total)).sum() - self.penalty @ params**2 / 2
        return float(value), weights / total[data.family, None]

    def complete(
        self, params: Floats, beliefs: Beliefs, weights: Floats, second: bool = True,
        hidden: bool = True,
    ) -> tuple[float, Floats, Floats, Floats]:  # fmt: skip
        """What the M step maximises: its value, gradient and information, and the information
        that is lost because the classes are hidden (Louis's formula).

        Without ``second`` the last two are left out, and without ``hidden`` the last.
        """
        data, size, count = self.data, self.size, len(params)
        own, information = np.zeros((size, size)), np.diag(self.penalty)
        lost, point = np.zeros((count, count)), self._point(params, beliefs)
        value, gradient = -self.penalty @ params**2 / 2, -self.penalty * params
        prior, mixed = self._log_prior(params, beliefs), beliefs.surplus is not None
        share_b, strategic = expit(params[size]), expit(self.mixing @ params[size + 1 :])
        for cases, kinds in kernels.blocks(data, weights > NEGLIGIBLE):
            steps, weight = kernels.evaluate(data, cases, kinds, point), weights[cases, kinds]
            scores = kernels.expand(data, cases, steps.slope, steps.in_cost, count - size)
            scores[:, size] = (data.type_b[cases] - share_b) * (data.types == 2)
            surprise = (kinds - strategic[cases]) * mixed
            scores[:, size + 1 :] = self.mixing[cases] * surprise[:, None]
            value += weight @ (steps.log_likelihood + prior[cases, kinds])
            gradient += weight @ scores
            if second:
                kernels.add_information(data, cases, kinds, steps, point.chance, weight, own)
            if second and hidden:
                _add_within_families(scores, weight, data.family[cases], lost)
        if second:
            mass = weights.sum(axis=1)
            information[:size, :size] += mirrored(own)
            information[size, size] += mass.sum() * share_b * (1 - share_b) * (data.types == 2)
            variance = mass * strategic * (1 - strategic) * mixed
            information[size + 1 :, size + 1 :] += (self.mixing.T * variance) @ self.mixing
        return float(value), gradient, information, mirrored(lost)


def _add_within_families(scores: Floats, weight: Floats, family: Ints, out: Floats) -> None:
    """Add the variance of the scores across each family's classes to a lower triangle."""
    root = np.sqrt(weight)
    scores *= root[:, None]
    members = (family == np.unique(family)[:, None]) * root
    means = multiply(members, scores, np.empty((len(members), len(out))))
    add_products(scores, scores, out, lower=True)
    add_products(-means, means, out, lower=True)
