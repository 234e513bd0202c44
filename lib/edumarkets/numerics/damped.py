"""Least squares by Levenberg and Marquardt's method."""

import numpy as np
from scipy import linalg

from edumarkets.errors import ConvergenceError, NotFiniteError
from edumarkets.numerics.arrays import Bools, Floats
from edumarkets.numerics.optimise import Objective, Optimum, ascent_step

ROUNDING = 1e-10  # Of an objective that has a fixed point inside it.
SLOW = 0.2  # A step that gains less than this share of the objective suggests large residuals.


def damped_minimum(
    objective: Objective,
    start: Floats,
    upper: Floats,
    tolerance: float,
    max_iterations: int,
    damping: float,
) -> Optimum:
    """Minimise a sum of squares, given its gradient and Gauss-Newton Hessian.

    Halving a bad step keeps its direction, which along a flat valley is itself bad. Damping turns
    the step toward the gradient. A point where the objective cannot be computed is a bad step.
    The search keeps below ``upper``, and stops when a full step promises less than ``tolerance``.

    Where residuals stay large, Gauss-Newton misses part of the curvature and crawls. That part is
    learnt from the gradients, and used whenever it foretold the last step better.
    """
    x, growth = np.array(start, dtype=float), 4.0
    value, gradient, hessian = objective(x)
    if not np.isfinite(value):
        raise NotFiniteError("The objective is not finite at its starting values.")
    learnt, model = np.zeros_like(hessian), hessian
    for iteration in range(max_iterations):
        free, noise = (x < upper) | (gradient > 0), ROUNDING * (1 + value)
        slope, curve = gradient[free], model[np.ix_(free, free)]
        promise = slope @ ascent_step(curve, slope) if free.any() else 0.0
        if promise <= tolerance or damping > 1e12:
            converged = bool(damping <= 1e12 or promise < 100 * noise)
            return Optimum(x, value, gradient, hessian, converged, iteration)
        damped = model + damping * np.diag(np.maximum(np.diag(hessian), np.diag(model)))
        point = _bounded_step(x, gradient, damped, upper, free)
        step = point - x
        expected = -(gradient @ step + step @ model @ step / 2)
        try:
            with np.errstate(all="ignore"):
                trial = objective(point)
        except ConvergenceError:
            trial = np.inf, gradient, hessian
        # Where rounding hides the change in value, the gradients at both ends still show it.
        gain = value - trial[0]
        gain = -(gradient + trial[1]) @ step / 2 if abs(gain) < noise else gain
        if gain > 0 and expected > 0 and np.isfinite(trial[2]).all():
            missed = trial[1] - gradient - trial[2] @ step
            helps = abs(step @ (missed - learnt @ step)) < abs(step @ missed)
            slow = gain < SLOW * value
            learnt = _secant(learnt, step, missed, trial[1] - gradient) if slow else 0 * learnt
            x, (value, gradient, hessian) = point, trial
            model = _positive(hessian + learnt, hessian) if slow and helps else hessian
            damping, growth = damping * max(0.1, 1 - (2 * min(gain / expected, 1) - 1) ** 3), 4.0
        else:
            damping, growth = max(damping, 1e-9) * growth, 2 * growth
    return Optimum(x, value, gradient, hessian, False, max_iterations)


def _secant(learnt: Floats, step: Floats, missed: Floats, change: Floats) -> Floats:
    """Dennis, Gay and Welsch's update, after which ``learnt @ step`` is ``missed``."""
    if (bend := change @ step) <= 0:
        return learnt
    if claimed := abs(step @ learnt @ step):
        learnt = learnt * min(1.0, float(abs(step @ missed) / claimed))
    gap = missed - learnt @ step
    both = np.outer(gap, change) + np.outer(change, gap)
    return learnt + both / bend - (gap @ step) * np.outer(change, change) / bend**2


def _positive(model: Floats, hessian: Floats) -> Floats:
    """The model, keeping in every direction a little of the Gauss-Newton curvature."""
    try:
        values, vectors = linalg.eigh(model, hessian)
    except linalg.LinAlgError:
        return hessian
    basis = hessian @ vectors
    return (basis * np.maximum(values, 0.02)) @ basis.T


def _bounded_step(
    x: Floats, gradient: Floats, hessian: Floats, upper: Floats, free: Bools
) -> Floats:
    """Newton's point. Entries that would pass their bound stop on it, and the rest adjust."""
    point, free = x.copy(), free.copy()
    while free.any():
        slope = gradient + hessian @ np.where(free, 0.0, point - x)
        point[free] = x[free] - ascent_step(hessian[np.ix_(free, free)], slope[free])
        past = point > upper
        if not past.any():
            break
        point[past], free[past] = upper[past], False
    return point
