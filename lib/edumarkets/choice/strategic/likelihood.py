"""The mixture over naive and strategic families, preference types and prices."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import expit, log_expit

from edumarkets.choice.strategic import kernels
from edumarkets.choice.strategic.lists import TIMES, Cases
from edumarkets.numerics.arrays import Floats, group_sum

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
        squares = (data.attributes**2).mean(axis=2)[data.family][:, data.attribute_of]
        self.penalty[len(data.lists.options) : self.size - 1] *= (
            squares * data.multipliers**2
        ).mean(axis=0)
        self.penalty[self.size + 2 :] = MIXING_RIDGE * np.ptp(self.mixing[:, 1:], axis=0) ** 2

    def _steps(
        self, params: Floats, beliefs: Beliefs, weights: Floats | None = None
    ) -> Iterator[tuple[int, kernels.Steps]]:
        utility, cost = self.data.utility(params), float(params[self.size - 1])
        for kind, surplus in enumerate(
            [None, beliefs.surplus][: 1 + (beliefs.surplus is not None)]
        ):
            cases = np.arange(len(utility))
            cases = cases if weights is None else cases[weights[:, kind] > NEGLIGIBLE]
            for start in range(0, len(cases), kernels.BLOCK):
                block = cases[start : start + kernels.BLOCK]
                yield (
                    kind,
                    kernels.evaluate(self.data, block, utility, beliefs.chance, surplus, cost),
                )

    def _log_prior(self, params: Floats, beliefs: Beliefs) -> Floats:
        data = self.data
        prior = data.log_price_odds.copy()
        if data.types == 2:
            prior += log_expit((2 * data.type_b - 1) * params[self.size])
        if beliefs.surplus is None:
            return np.column_stack([prior, np.full(len(prior), -np.inf)])
        index = self.mixing @ params[self.size + 1 :]
        return prior[:, None] + log_expit(np.column_stack([-index, index]))

    def expect(self, params: Floats, beliefs: Beliefs) -> tuple[float, Floats]:
        """The E step: the log likelihood, and each class's probability given the family's list."""
        joint, data = self._log_prior(params, beliefs), self.data
        for kind, steps in self._steps(params, beliefs):
            joint[steps.cases, kind] += steps.log_likelihood
        top = np.maximum.reduceat(joint.max(axis=1), data.first)
        weights = np.exp(joint - top[data.family, None])
        total = np.add.reduceat(weights.sum(axis=1), data.first)
        value = (top + np.log(total)).sum() - self.penalty @ params**2 / 2
        return float(value), weights / total[data.family, None]

    def complete(
        self, params: Floats, beliefs: Beliefs, weights: Floats, second: bool = True
    ) -> tuple[float, Floats, Floats, Floats]:
        """What the M step maximises: its value, gradient and information, and the information
        that is lost because the classes are hidden (Louis's formula).
        """
        data, size, count = self.data, self.size, len(params)
        own, information = np.zeros((size, size)), np.diag(self.penalty)
        lost, by_family = np.zeros((count, count)), np.zeros((len(data.first), count))
        value, gradient = -self.penalty @ params**2 / 2, -self.penalty * params
        prior, mixed = self._log_prior(params, beliefs), beliefs.surplus is not None
        share_b, strategic = expit(params[size]), expit(self.mixing @ params[size + 1 :])
        for kind, steps in self._steps(params, beliefs, weights):
            cases, weight = steps.cases, weights[steps.cases, kind]
            scores = np.column_stack(
                [
                    kernels.derivatives(data, steps, weight, kind == 1, own if second else None),
                    (data.type_b[cases] - share_b) * (data.types == 2),
                    self.mixing[cases] * (kind - strategic[cases, None]) * mixed,
                ]
            )
            value += weight @ (steps.log_likelihood + prior[cases, kind])
            gradient += weight @ scores
            if second:
                rooted = scores * np.sqrt(weight)[:, None]
                lost += rooted.T @ rooted
                low, high = data.family[cases[[0, -1]]]
                local = data.family[cases] - low
                by_family[low : high + 1] += group_sum(scores * weight[:, None], local)
        if second:
            mass = weights.sum(axis=1)
            information[:size, :size] += np.triu(own) + np.triu(own, 1).T
            information[size, size] += mass.sum() * share_b * (1 - share_b) * (data.types == 2)
            variance = mass * strategic * (1 - strategic) * mixed
            information[size + 1 :, size + 1 :] += (self.mixing.T * variance) @ self.mixing
            lost -= by_family.T @ by_family
        return float(value), gradient, information, lost
