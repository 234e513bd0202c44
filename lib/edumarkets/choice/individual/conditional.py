"""The conditional logit on arrays, with an effect for each of thousands of alternatives.

Newton's method runs over slopes and effects together. The effects' block of the Hessian is solved
by conjugate gradients, and is formed only when it is small.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy import linalg, sparse

from edumarkets.choice.individual.kernels import spread, sum_within
from edumarkets.choice.individual.sweep import Choices, Sums
from edumarkets.errors import IterationLimitError
from edumarkets.numerics.arrays import Floats, group_sum
from edumarkets.numerics.optimise import ascent_step
from edumarkets.numerics.products import cross_products

TOLERANCE, MOST_STEPS = 1e-14, 100
TIGHT = 1e-7  # The relative error of the last solves. The information's is its square.
FEW_EFFECTS = 200

Check = Callable[[Floats, Floats, bool], None]


@dataclass(frozen=True)
class ConditionalFit:
    """``influence`` gives, for each taken row, the score of one chooser who takes it."""

    slopes: Floats
    effects: Floats
    p: Floats
    loglik: float
    information: Floats
    influence: Callable[[], Floats]
    converged: bool
    last_step: Floats


def fit_conditional(
    choices: Choices, bernoulli: bool = False, check: Check = lambda *information: None
) -> ConditionalFit:
    """Maximum likelihood from zero.

    ``check`` sees the information after and before the effects take their part, and whether it is
    exact. With ``bernoulli`` the slopes maximise a likelihood that treats each row as its own coin.
    """
    effects = np.zeros(len(choices.counts))
    if choices.effect is not None:
        step = max(1, len(choices.effect) // 200_000) | 1
        offered = np.bincount(choices.effect[::step], minlength=len(effects))
        effects = np.log(choices.counts / np.maximum(offered, np.median(offered) / 4 + 0.5))
    fit = _Search(choices).run(np.zeros(len(choices.columns)), effects, check)
    return _bernoulli(choices, fit) if bernoulli and fit.converged else fit


def at_slopes(choices: Choices, slopes: Floats, start: Floats) -> ConditionalFit:
    """With the effects at which predicted counts equal observed ones."""
    return _Search(choices, held=True).run(slopes, start, lambda *_: None)


class _Search:
    """Over the slopes and the effects, or with ``held`` slopes over the effects alone."""

    def __init__(self, choices: Choices, held: bool = False) -> None:
        self.choices, self.held = choices, held
        self.p = np.empty(choices.starts[-1])
        self.people = float(choices.chosen.sum())
        # How the effects that match counts move with each slope.
        self.projection: Floats = np.zeros((len(choices.columns), len(choices.counts)))

    def run(self, slopes: Floats, effects: Floats, check: Check) -> ConditionalFit:
        choices, promise, converged = self.choices, self.people, False
        sums, loglik = self._at(slopes, effects)
        for _ in range(MOST_STEPS):
            for _ in range(3):  # Far from the counts, Berry's step is surer than Newton's.
                gaps = np.log(choices.counts / sums.by_effect[:, 0])
                if np.abs(gaps).max(initial=0.0) > 1.5:
                    effects = effects + gaps
                    sums, loglik = self._at(slopes, effects)
            looseness = min(promise / self.people, 0.1)
            step, shift, information, gain = self._newton(sums, looseness)
            check(information, sums.information, looseness < 1e-7 or not len(effects))
            previous, promise = promise, gain
            stalled = previous <= promise < 1e-9
            if converged := (promise < TOLERANCE or stalled) and looseness < 1e-7:
                slopes, effects = slopes + step, effects + shift
                break
            floor = loglik - 1e-11 * abs(loglik)
            for length in 0.5 ** np.arange(30):
                sums, loglik = self._at(slopes + length * step, effects + length * shift)
                if loglik >= floor:
                    break
            slopes, effects = slopes + length * step, effects + length * shift
        influence = partial(self._influence, sums.means)
        return ConditionalFit(
            slopes, effects, self.p, loglik, information, influence, converged, step
        )

    def _influence(self, means: Floats) -> Floats:
        choices = self.choices
        scores = choices.x_taken - means[choices.takers]
        if choices.effect is not None and len(self.projection):
            chances = sparse.csr_array((self.p, choices.effect, choices.starts))
            expected = (chances @ self.projection.T)[choices.takers]
            scores -= self.projection.T[choices.effect[choices.taken]] - expected
        return scores

    def _at(self, slopes: Floats, effects: Floats) -> tuple[Sums, float]:
        sums = self.choices.sweep(slopes, effects, self.p)
        with np.errstate(divide="ignore"):
            return sums, float(self.choices.chosen @ np.log(self.p[self.choices.taken]))

    def _newton(self, sums: Sums, looseness: float) -> tuple[Floats, Floats, Floats, float]:
        """The steps in slopes and effects, the slopes' information, and the promised gain."""
        choices, information = self.choices, sums.information
        gradient = choices.chosen @ (choices.x_taken - sums.means[choices.takers])
        predicted, cross = sums.by_effect[:, 0], sums.by_effect[:, 1:].T
        gap = shift = choices.counts - predicted
        if len(gap):
            count = 0 if self.held else len(cross)
            targets = np.vstack([gap, cross[:count]])
            start = np.vstack([0 * gap, self.projection[:count]])
            # The gap's own size, but never so small that only rounding is left to solve for.
            sizes = np.append(
                max(float(gap**2 @ (1 / predicted)), 1e-12), np.diag(information)[:count]
            )
            accuracy = np.full(1 + count, max(looseness, TIGHT))
            accuracy[0] = np.clip(np.sqrt(looseness), 1e-3, 0.3)
            hessian = EffectsHessian(choices, self.p, predicted, looseness / 10)
            solved, left = hessian.solve(targets, start, accuracy**2 * sizes)
            shift = solved[0]
            if count:
                self.projection = solved[1:]
                information = information - self.projection @ (cross + left[1:]).T
                information = (information + information.T) / 2
                gradient = gradient - cross @ shift - self.projection @ left[0]
        moving = len(gradient) and not self.held
        step = ascent_step(information, gradient) if moving else 0 * gradient
        gain = float(gradient @ step + gap @ shift)
        return step, shift - step @ self.projection, information, abs(gain)


class EffectsHessian:
    """The effects' block of the information, with ``damping`` times its diagonal added."""

    def __init__(self, choices: Choices, p: Floats, predicted: Floats, damping: float) -> None:
        self.choices, self.p = choices, p
        self.diagonal = (1 + (damping if damping > 1e-8 else 0.0)) * predicted

    def solve(self, targets: Floats, start: Floats, errors: Floats) -> tuple[Floats, Floats]:
        """A solution and what it leaves, for each row of ``targets``, within squared ``errors``."""
        if (matrix := self._formed()) is not None:
            root = np.sqrt(self.diagonal)
            inverse = linalg.pinvh(matrix / root / root[:, None], atol=1e-13, rtol=0.0)
            return (targets / root) @ inverse / root, 0 * targets
        solution, left, warm = start.copy(), targets.copy(), start.any(axis=1)
        left[warm] -= self._times(start[warm])
        direction, previous = np.zeros_like(left), np.ones(len(left))
        for _ in range(20 * len(self.diagonal) + 200):
            product = (left**2 / self.diagonal).sum(axis=1)
            if not (active := product > errors).any():
                return solution, left
            direction[active] *= (product[active] / previous[active])[:, None]
            direction[active] += left[active] / self.diagonal
            image = self._times(direction[active])
            curve = np.maximum((direction[active] * image).sum(axis=1), 1e-300)
            length = (product[active] / curve)[:, None]
            solution[active] += length * direction[active]
            left[active] -= length * image
            previous = product
        raise IterationLimitError("The effects are too weakly linked to be told from the slopes.")

    def _times(self, vectors: Floats) -> Floats:
        if not len(vectors):
            return vectors
        return self.diagonal * vectors - self.choices.overlap(self.p, vectors)

    def _formed(self) -> Floats | None:
        """The matrix itself, if everyone faces the same few effects in one order."""
        count, (starts, totals, _) = len(self.diagonal), self.choices.sets
        if count > FEW_EFFECTS or not self.choices.rectangular:
            return None
        chances = self.p.reshape(1, len(starts) - 1, count)
        overlap = cross_products(np.ones((1, 1, count)), chances, np.sqrt(totals)[None, None])
        return np.diag(self.diagonal) - overlap


def without_effects(choices: Choices, p: Floats, columns: Floats) -> Floats:
    """Rows of ``columns``, less what each chooser's mean and the effects explain under ``p``."""
    starts, totals, effect = choices.sets

    def centred(values: Floats) -> Floats:
        return values - spread(sum_within(values * p, starts), starts)

    columns, people = centred(columns), p * spread(totals, starts)
    if choices.effect is None or not len(columns):
        return columns
    cross = np.array([group_sum(people * column, effect) for column in columns])
    hessian = EffectsHessian(choices, p, group_sum(people, effect), 0.0)
    solved = hessian.solve(cross, 0 * cross, TIGHT**2 * (columns**2 @ people))[0]
    return columns - centred(solved[:, effect])


def _bernoulli(choices: Choices, fit: ConditionalFit) -> ConditionalFit:
    """Fisher scoring from the multinomial estimates, with effects that still match the counts."""
    starts, totals, _ = choices.sets
    promise, converged = np.inf, False
    for _ in range(MOST_STEPS):
        x = without_effects(choices, fit.p, np.array(choices.columns))
        weighted = without_effects(choices, fit.p, x / np.maximum(1 - fit.p, 1e-12))
        information = (weighted * (fit.p * spread(totals, starts))) @ x.T
        information, influence = (information + information.T) / 2, weighted[:, choices.taken].T
        step = ascent_step(information, choices.chosen @ influence)
        previous, promise = promise, float(choices.chosen @ influence @ step)
        if converged := promise < TOLERANCE or previous <= promise < 1e-9:
            break
        fit = at_slopes(choices, fit.slopes + step, fit.effects)
    return replace(
        fit,
        information=information,
        influence=lambda: influence,
        converged=converged,
        last_step=step,
    )
