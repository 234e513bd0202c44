"""Both steps of the bounds, for the sample or for one bootstrap draw."""

import contextlib
import copy
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from edumarkets.errors import InputError
from edumarkets.numerics.arrays import Floats
from edumarkets.treatment.bounds import programs
from edumarkets.treatment.bounds.cells import Scores, Tally
from edumarkets.treatment.bounds.limits import Limits
from edumarkets.treatment.bounds.moments import Equations, Regression, equations
from edumarkets.treatment.bounds.programs import Fitting
from edumarkets.treatment.bounds.response import Response

NO_GAP = 1e-7  # In spreads of the outcome.


@dataclass(frozen=True)
class Fit:
    """The curves that fit best, one of them, and the ``gap`` that they leave in the moments."""

    equations: Equations
    fitting: Fitting
    theta: Floats
    gap: float

    @property
    def misfits(self) -> bool:
        """Whether there is a gap. A least-squares fit may lose up to its slack to the limits."""
        best = self.fitting
        excess = ((best.matrix @ self.theta - best.values) ** 2).sum()
        return bool(self.gap) and not (best.squares and 2 * excess < best.room)


@dataclass(frozen=True)
class Problem:
    """If the model is ``identified``, surplus moments are weighted by ``root``, as in GMM.

    Otherwise curves count as fitting best if they are within the share ``slack`` of the best fit.
    """

    scores: Scores
    curves: Sequence[Response]
    regressions: Sequence[Regression]
    limits: Limits
    slack: float
    identified: bool = False
    root: Floats | None = None

    def apart(self) -> "Problem":
        """A copy that adds limits of its own, so that no draw depends on another."""
        return replace(self, limits=copy.copy(self.limits))

    def equations(self, tally: Tally, coefficients: Floats) -> Equations:
        p = self.scores.at(coefficients)
        areas = [self.curves[0].integral(p, 1.0), self.curves[1].integral(0.0, p)]
        return equations(areas, p, tally, self.regressions)

    def efficient(self, tally: Tally, found: Equations) -> "Problem":
        """With weights from the moments' covariance at a first estimate."""
        cells, p = self.scores.cells, self.scores.at(self.scores.first.coefficients)
        first = np.split(np.linalg.lstsq(found.matrix, found.values)[0], [self.curves[0].size])
        means = [
            self.curves[0].integral(p, 1.0) @ first[0],
            self.curves[1].integral(0.0, p) @ first[1],
        ]
        weights = found.weights.reshape(2, len(p), -1)
        expected = weights[0] * means[0][:, None] + weights[1] * means[1][:, None]
        scores = weights[cells.state, cells.cell] * cells.y[:, None] - expected[cells.cell]
        cov = cells.covariance(
            scores - cells.weight * cells.count @ scores / (cells.weight @ cells.count)
        )
        scale = np.sqrt(np.diag(cov))
        sizes, rows = programs.seen_directions(cov / scale / scale[:, None])
        root = rows / np.sqrt(sizes)[:, None] / scale
        return replace(self, root=root / np.linalg.norm(root @ found.matrix, 2))

    def fit(self, found: Equations) -> Fit:
        if self.regressions and self.root is None:
            gap, theta = programs.closest(*found.without_units(), self.limits)
            if gap <= NO_GAP * self.limits.scale:
                return Fit(found, Fitting(*found.without_units(), gap), theta, 0.0)
            gap, theta = programs.closest(found.matrix, found.values, self.limits)
            fitting = Fitting(found.matrix, found.values, (1 + self.slack) * gap)
        else:
            fitting, theta = self._least_squares(found)
            gap = float(np.abs(found.matrix @ theta - found.values).sum())
        return Fit(found, fitting, theta, gap if gap > NO_GAP * self.limits.scale else 0.0)

    def _least_squares(self, found: Equations) -> tuple[Fitting, Floats]:
        if self.root is None:  # From the normal equations back to the sum of squares.
            sizes, rows = programs.seen_directions(found.matrix)
            root, wanted = np.sqrt(sizes)[:, None] * rows, rows @ found.values / np.sqrt(sizes)
        else:
            root, wanted = self.root @ found.matrix, self.root @ found.values
        theta = np.linalg.lstsq(root, wanted)[0]
        if self.limits.limits:
            free = Fitting.exactly(root, theta)
            gap, theta = programs.closest(free.matrix, free.values, self.limits)
            if gap > NO_GAP * self.limits.scale:
                theta = programs.least_squares(root, wanted, self.limits)
        if self.slack and not self.identified:
            excess = float(((root @ theta - wanted) ** 2).sum())
            total = found.square - float(wanted @ wanted) + excess
            room = excess + self.slack * max(total, 1e-9 * self.limits.scale**2)
            return Fitting(root, wanted, room, squares=True), theta
        fitting = Fitting.exactly(root, theta)
        if self.identified:
            return fitting, theta
        # The linear solver's own answer says how much room its rounding needs.
        room = 2 * programs.closest(fitting.matrix, fitting.values, self.limits)[0]
        return replace(fitting, room=room), theta

    def ends(self, fit: Fit, target: Floats) -> list[Floats]:
        """The θ at the lower bound, and at the upper."""
        if self.identified:
            return [fit.theta, fit.theta]
        ends = [programs.lowest(s * target, fit.fitting, self.limits, fit.theta) for s in (1, -1)]
        width = target @ (ends[1] - ends[0]) / (np.abs(target).max() * self.limits.scale)
        if width > 1e-3 * programs.FAR:
            raise InputError(
                "The target is unbounded: the moments leave it free, and no limit holds it. Give "
                "the curves a range with limits=, or add moments."
            )
        return ends

    def fit_and_ends(self, found: Equations, target: Floats) -> tuple[Fit, list[Floats]]:
        """Moments can usually be met, and then the first program is not needed."""
        if self.regressions and not self.identified:
            met = Fit(found, Fitting(*found.without_units()), np.zeros(0), 0.0)
            with contextlib.suppress(programs.ContradictionError):
                ends = self.ends(met, target)
                return replace(met, theta=(ends[0] + ends[1]) / 2), ends
        fit = self.fit(found)
        return fit, self.ends(fit, target)

    def recentred_gap(self, fit: Fit, drawn: Equations) -> float:
        """A draw of the gap under the model, by Bugni, Canay and Shi's resampling test."""
        matrix, values = drawn.matrix - fit.equations.matrix, drawn.values - fit.equations.values
        if self.identified and not self.limits.limits:
            # With no limits, a draw's own curves are free to fit it.
            shifted = drawn.values + fit.equations.matrix @ fit.theta - fit.equations.values
            return self.fit(replace(drawn, values=shifted)).gap
        best = fit.fitting
        if best.squares or self.identified:
            best = Fitting.exactly(best.matrix, fit.theta)
            best = replace(best, room=10 * NO_GAP * self.limits.scale)
        return programs.closest(matrix, values, self.limits, best)[0]
