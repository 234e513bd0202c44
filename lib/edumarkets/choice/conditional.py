"""The conditional logit on arrays, with an effect for each alternative found by share inversion.

For given slopes, the effects that maximise the likelihood make every alternative's predicted count
equal its observed count. So they are solved for inside the likelihood, and Newton's method runs
over the slopes alone, on regressors from which choosers and effects have been projected out.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from edumarkets.choice.kernels import softmax
from edumarkets.errors import IterationLimitError
from edumarkets.numerics.arrays import Floats, Ints
from edumarkets.numerics.compiled import vector_kernel
from edumarkets.numerics.fixed_point import fixed_point
from edumarkets.numerics.optimise import ascent_step

TOLERANCE, MOST_STEPS = 1e-14, 100


@dataclass(frozen=True)
class Choices:
    """Rows sorted by chooser. ``chosen`` is a weighted count, and ``effect`` a code or None."""

    x: Floats
    chosen: Floats
    starts: Ints
    effect: Ints | None

    @property
    def totals(self) -> Floats:
        return np.add.reduceat(self.chosen, self.starts[:-1])

    @property
    def counts(self) -> Floats:
        assert self.effect is not None
        return np.bincount(self.effect, self.chosen).astype(float)


class Projector:
    """Removes from columns what each chooser's mean and the alternatives' effects explain."""

    def __init__(self, choices: Choices, totals: Floats, p: Floats) -> None:
        self.choices, self.totals, self.p = choices, totals, p

    def effects(self, x: Floats, start: Floats | None, tolerance: float) -> Floats:
        """Each column's regression on the effects, by conjugate gradients. One row for each."""
        effect, starts, count = self.choices.effect, self.choices.starts, len(self.choices.counts)
        assert effect is not None
        target, diagonal, size = _cross(x, effect, starts, self.totals, self.p, count)
        scale = np.divide(1, diagonal, out=np.zeros(count), where=diagonal > 1e-300)[:, None]
        solution = np.zeros_like(target) if start is None else start.copy()
        residual = (
            target
            if start is None
            else target - _hessian_times(solution, effect, starts, self.totals, self.p)
        )
        direction, product = np.zeros_like(target), np.ones(x.shape[1])
        for _ in range(20 * count + 200):
            previous, product = product, (residual**2 * scale).sum(axis=0)
            active = product > tolerance**2 * size
            if not active.any():
                return solution
            direction = residual * scale + direction * np.where(
                active, product / np.maximum(previous, 1e-300), 0
            )
            image = _hessian_times(direction, effect, starts, self.totals, self.p)
            length = np.where(
                active, product / np.maximum((direction * image).sum(axis=0), 1e-300), 0
            )
            solution, residual = solution + length * direction, residual - length * image
        raise IterationLimitError("The effects are too weakly linked to be told from the slopes.")

    def residuals(self, x: Floats, effects: Floats | None) -> Floats:
        if effects is None or self.choices.effect is None:
            return _demean(x, self.choices.starts, self.p)
        return _demean(x - effects.take(self.choices.effect, axis=0), self.choices.starts, self.p)

    def information(self, left: Floats, right: Floats) -> Floats:
        expected = self.p * np.repeat(self.totals, np.diff(self.choices.starts))
        blocks = [slice(start, start + 8192) for start in range(0, len(expected), 8192)]
        return np.sum([(left[b].T * expected[b]) @ right[b] for b in blocks], axis=0)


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
        self.taken = np.flatnonzero(choices.chosen)
        self.projection: Floats | None = None
        self.counts = np.ones(1) if choices.effect is None else choices.counts

    def shares(self, slopes: Floats, start: Floats, tolerance: float) -> tuple[Floats, Floats]:
        """The effects that match observed counts, and each row's probability."""
        choices = self.choices
        utility = choices.x @ slopes
        if choices.effect is None:
            return start, softmax(utility, choices.starts)[0]
        utility += start.take(choices.effect)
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
        x = projector.residuals(choices.x, self.projection)
        # The projected regressors have mean zero under p, so only chosen rows add to the gradient.
        if not self.bernoulli:
            return choices.chosen[self.taken] @ x[self.taken], projector.information(x, x), x
        weighted = x / np.maximum(1 - p, 1e-12)[:, None]
        effects = None if choices.effect is None else projector.effects(weighted, None, tolerance)
        weighted = projector.residuals(weighted, effects)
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


@vector_kernel
def _demean(x: Floats, starts: Ints, p: Floats) -> Floats:
    out = np.empty_like(x)
    for i in range(len(starts) - 1):
        first, last = np.uintp(starts[i]), np.uintp(starts[i + 1])
        for c in range(x.shape[1]):
            mean = 0.0
            for row in range(first, last):
                mean += p[row] * x[row, c]
            for row in range(first, last):
                out[row, c] = x[row, c] - mean
    return out


@vector_kernel
def _cross(
    x: Floats, effect: Ints, starts: Ints, totals: Floats, p: Floats, count: int
) -> tuple[Floats, Floats, Floats]:
    """The Hessian's effects-by-slopes block, the effects' predicted counts, and x's variation."""
    cross, diagonal, size = np.zeros((count, x.shape[1])), np.zeros(count), np.zeros(x.shape[1])
    for i in range(len(totals)):
        first, last = np.uintp(starts[i]), np.uintp(starts[i + 1])
        for row in range(first, last):
            diagonal[effect[row]] += totals[i] * p[row]
        for c in range(x.shape[1]):
            mean, spread = 0.0, 0.0
            for row in range(first, last):
                mean += p[row] * x[row, c]
            for row in range(first, last):
                weighted = totals[i] * p[row] * (x[row, c] - mean)
                cross[effect[row], c] += weighted
                spread += weighted * (x[row, c] - mean)
            size[c] += spread
    return cross, diagonal, size


@vector_kernel
def _hessian_times(v: Floats, effect: Ints, starts: Ints, totals: Floats, p: Floats) -> Floats:
    """The effects' block of the Hessian, times some columns, without ever forming it."""
    out = np.zeros_like(v)
    for i in range(len(totals)):
        own, codes = p[starts[i] : starts[i + 1]], effect[starts[i] : starts[i + 1]]
        for c in range(v.shape[1]):
            mean = 0.0
            for k in range(len(own)):
                mean += own[k] * v[codes[k], c]
            for k in range(len(own)):
                out[codes[k], c] += totals[i] * own[k] * (v[codes[k], c] - mean)
    return out
