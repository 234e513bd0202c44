"""The conditional logit on arrays, with an effect for each alternative found by share inversion.

For given slopes, the effects that maximise the likelihood make every alternative's predicted count
equal its observed count. So they are solved for inside the likelihood, and Newton's method runs
over the slopes alone, on regressors from which choosers and effects have been projected out.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from edumarkets.choice.individual.kernels import softmax
from edumarkets.choice.individual.projection import Choices, Projector
from edumarkets.numerics.arrays import Floats, Ints
from edumarkets.numerics.compiled import vector_kernel
from edumarkets.numerics.fixed_point import fixed_point
from edumarkets.numerics.optimise import ascent_step

TOLERANCE, MOST_STEPS = 1e-14, 100


@dataclass(frozen=True)
class ConditionalFit:
    """``influence`` is the score of one chooser who takes each row."""

    slopes: Floats
    effects: Floats
    p: Floats
    loglik: float
    information: Floats
    influence: Floats
    converged: bool
    last_step: Floats


class ConditionalLogit:
    """With ``bernoulli`` the slopes maximise a likelihood that treats each row as its own coin."""

    def __init__(self, choices: Choices, bernoulli: bool = False) -> None:
        self.choices, self.bernoulli, self.totals = choices, bernoulli, choices.totals
        self.taken = np.flatnonzero(choices.chosen != 0)
        self.projection: Floats | None = None
        self.projected = np.empty_like(choices.x)
        self.counts = np.ones(1) if choices.effect is None else choices.counts

    def shares(self, slopes: Floats, start: Floats, tolerance: float) -> tuple[Floats, Floats]:
        """The effects that match observed counts, and each row's probability."""
        choices = self.choices
        if choices.effect is None:
            return start, softmax(choices.x @ slopes, choices.starts)[0]
        utility = _utility(choices.x, slopes, start, choices.effect)
        p, effect = softmax(utility, choices.starts)[0], choices.effect

        def update(shift: Floats) -> Floats:
            predicted = _predict(p, np.exp(shift), effect, choices.starts, self.totals)
            return shift + np.log(self.counts / np.maximum(predicted, 1e-300))

        found = fixed_point(
            update,
            0 * start,
            tolerance=tolerance,
            memory=10,
            max_evaluations=50_000,
            name="Share inversion",
        )
        _rescale(p, np.exp(found.value), effect, choices.starts)
        return start + found.value, p

    def loglik(self, p: Floats) -> float:
        with np.errstate(divide="ignore"):
            return float(self.choices.chosen[self.taken] @ np.log(p[self.taken]))

    def linearise(self, p: Floats, tolerance: float) -> tuple[Floats, Floats, Floats]:
        """The gradient in the slopes, the information, and the projected regressors."""
        choices, projector = self.choices, Projector(self.choices, self.totals, p)
        if choices.effect is not None:
            self.projection = projector.effects(choices.x, self.projection, tolerance)
        x = projector.residuals(choices.x, self.projection, self.projected)
        # The projected regressors have mean zero under p, so only chosen rows add to the gradient.
        if not self.bernoulli:
            return choices.chosen[self.taken] @ x[self.taken], projector.information(x, x), x
        weighted: Floats = x / np.maximum(1 - p, 1e-12)[:, None]
        effects = None if choices.effect is None else projector.effects(weighted, None, tolerance)
        weighted = projector.residuals(weighted, effects, weighted)
        information = projector.information(weighted, x)
        return (
            choices.chosen[self.taken] @ weighted[self.taken],
            (information + information.T) / 2,
            weighted,
        )

    def fit(self, check: Callable[[Floats], None] = lambda information: None) -> ConditionalFit:
        """From zero. Inner problems are solved loosely until the slopes are nearly right."""
        slopes, converged = np.zeros(self.choices.x.shape[1]), False
        effects, p = self.shares(slopes, np.zeros(len(self.counts)), 1e-2)
        tolerance, promise = 1e-2, np.inf
        for iteration in range(MOST_STEPS):
            gradient, information, influence = self.linearise(
                p, max(tolerance, 1e-7) if iteration else 1e-7
            )
            if iteration == 0:
                check(information)
            step = ascent_step(information, gradient) if len(slopes) else slopes
            previous, promise = promise, float(gradient @ step)
            if converged := tolerance < 1e-8 and (
                promise < TOLERANCE or previous <= promise < 1e-9
            ):
                break
            tolerance = float(np.clip(1e-4 * promise, 1e-12, 1e-3)) if promise > 1e-2 else 1e-12
            floor = self.loglik(p) - 1e-11 * abs(self.loglik(p))
            for length in 0.5 ** np.arange(30):
                # The effects' first-order response to the step is the inversion's warm start.
                start = (
                    effects
                    if self.projection is None
                    else effects - length * self.projection @ step
                )
                trial = self.shares(slopes + length * step, start, tolerance)
                if (
                    promise < 1
                    or (self.bernoulli and iteration > 3)
                    or self.loglik(trial[1]) >= floor
                ):
                    break
            slopes, (effects, p) = slopes + length * step, trial
        return ConditionalFit(
            slopes, effects, p, self.loglik(p), information, influence, converged, step
        )


@vector_kernel
def _utility(x: Floats, slopes: Floats, effects: Floats, effect: Ints) -> Floats:
    utility = np.empty(len(x))
    for row in range(len(x)):
        total = effects[effect[row]]
        for c in range(len(slopes)):
            total += x[row, c] * slopes[c]
        utility[row] = total
    return utility


@vector_kernel
def _predict(p: Floats, scale: Floats, effect: Ints, starts: Ints, totals: Floats) -> Floats:
    counts = np.zeros(len(scale))
    for i in range(len(totals)):
        own, codes, total = p[starts[i] : starts[i + 1]], effect[starts[i] : starts[i + 1]], 0.0
        for k in range(len(own)):
            total += own[k] * scale[codes[k]]
        people = totals[i] / total
        for k in range(len(own)):
            counts[codes[k]] += people * own[k]
    return counts * scale


@vector_kernel
def _rescale(p: Floats, scale: Floats, effect: Ints, starts: Ints) -> None:
    for i in range(len(starts) - 1):
        own, codes, total = p[starts[i] : starts[i + 1]], effect[starts[i] : starts[i + 1]], 0.0
        for k in range(len(own)):
            own[k] *= scale[codes[k]]
            total += own[k]
        for k in range(len(own)):
            own[k] /= total
