"""Maximise smooth functions, and say so when that fails."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from edumarkets.errors import ConvergenceWarning, NotFiniteError
from edumarkets.numerics.arrays import Floats

# The value, its gradient, and minus its Hessian (or a stand-in such as the information matrix).
Objective = Callable[[Floats], tuple[float, Floats, Floats]]


@dataclass(frozen=True)
class Optimum:
    x: Floats
    value: float
    gradient: Floats
    information: Floats
    converged: bool
    iterations: int

    def warn(self, model: str) -> "Optimum":
        """Warn if the search stopped short."""
        if not self.converged:
            warnings.warn(
                f"{model} did not converge after {self.iterations} iterations. Its estimates are "
                "not a maximum: simplify the model, or look for variables that barely vary.",
                ConvergenceWarning,
                stacklevel=3,
            )
        return self


def maximise(
    objective: Objective, start: Floats, *, tolerance: float = 1e-14, max_iterations: int = 100
) -> Optimum:
    """Newton's method with step halving.

    It stops when the gain that a further step promises, g'H⁻¹g, is below ``tolerance``. For a log
    likelihood that is the squared distance left in standard errors, whatever the units.
    """
    x = np.array(start, dtype=float)
    value, gradient, information = objective(x)
    if not np.isfinite(value):
        raise NotFiniteError("The objective is not finite at its starting values.")
    for iteration in range(max_iterations):
        step = ascent_step(information, gradient)
        promise = float(gradient @ step)
        if promise <= tolerance:
            return Optimum(x, value, gradient, information, True, iteration)
        rounding = 1e-13 * (1 + abs(value))
        for length in 0.5 ** np.arange(40):
            with np.errstate(all="ignore"):
                trial = objective(x + length * step)
            finite = np.isfinite(trial[1]).all() and np.isfinite(trial[2]).all()
            if finite and trial[0] >= value + 1e-4 * length * promise - rounding:
                break
        else:
            return Optimum(x, value, gradient, information, promise < 1e4 * rounding, iteration)
        x = x + length * step
        value, gradient, information = trial
        if length < 1 and promise < 10 * rounding:
            return Optimum(x, value, gradient, information, True, iteration + 1)
    return Optimum(x, value, gradient, information, False, max_iterations)


def ascent_step(information: Floats, gradient: Floats) -> Floats:
    """Newton's step, turned uphill along any direction in which the function is not concave."""
    scale = np.sqrt(np.abs(np.diag(information)))
    scale[scale == 0] = 1.0
    scaled = information / np.outer(scale, scale)
    try:
        return linalg.cho_solve(linalg.cho_factor(scaled), gradient / scale) / scale
    except linalg.LinAlgError:
        values, vectors = linalg.eigh(scaled)
        return vectors @ (vectors.T @ (gradient / scale) / np.maximum(np.abs(values), 1e-8)) / scale


def jacobian(function: Callable[[Floats], Floats | float], x: Floats, step: float = 1e-5) -> Floats:
    """Central differences, with one column for each entry of ``x``."""
    columns = []
    for shift in np.diag(step * np.maximum(1.0, np.abs(x))):
        change = np.asarray(function(x + shift)) - np.asarray(function(x - shift))
        columns.append(change / (2 * shift.sum()))
    return np.stack(columns, axis=-1)
