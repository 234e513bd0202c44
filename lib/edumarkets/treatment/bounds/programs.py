"""The linear and least-squares programs behind the bounds. HiGHS, inside SciPy, solves them."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import optimize

from edumarkets.errors import ConvergenceError, InputError
from edumarkets.numerics.arrays import Floats
from edumarkets.treatment.bounds.limits import Limits

FAR = 1e6  # In spreads of the outcome. An answer this large is unbounded.
RANK = 1e-9  # A direction this weakly seen, against the strongest, is not identified.
MOST_ROUNDS = 200


class ContradictionError(InputError):
    """No curve meets all that is asked of it."""


@dataclass(frozen=True)
class Fitting:
    """The curves that fit best: ``matrix @ θ`` is within ``room`` of ``values``.

    That is in the sum of absolute gaps, or if ``squares`` in the sum of their squares.
    """

    matrix: Floats
    values: Floats
    room: float = 0.0
    squares: bool = False

    @classmethod
    def exactly(cls, matrix: Floats, theta: Floats) -> "Fitting":
        """Those that ``matrix`` cannot tell from ``theta``."""
        rows = seen_directions(matrix)[1]
        return cls(rows, rows @ theta)


def seen_directions(matrix: Floats) -> tuple[Floats, Floats]:
    """The singular values that are not rounding, and their directions."""
    _, sizes, rows = np.linalg.svd(matrix, full_matrices=False)
    seen = sizes > RANK * sizes[0]
    return sizes[seen], rows[seen]


def closest(
    matrix: Floats, values: Floats, limits: Limits, among: Fitting | None = None
) -> tuple[float, Floats]:
    """The least sum of absolute gaps that curves within the limits leave, and their θ."""
    theta = _within(limits, lambda: _linear(None, Fitting(matrix, values), limits, among))
    return float(np.abs(matrix @ theta - values).sum()), theta


def lowest(
    target: Floats, fitting: Fitting, limits: Limits, inside: Floats | None = None
) -> Floats:
    """The θ that minimises ``target @ θ``. A sum of squares needs a start ``inside`` its room."""
    if fitting.squares and inside is not None:
        return _within(limits, lambda: _in_ellipse(target, fitting, limits, inside))
    return _within(limits, lambda: _linear(target, None, limits, fitting))


def _in_ellipse(target: Floats, fitting: Fitting, limits: Limits, inside: Floats) -> Floats:
    """By sequential quadratic steps, in coordinates that make the region about round."""
    radius = np.sqrt(fitting.room)
    root, gaps = fitting.matrix / radius, (fitting.matrix @ inside - fitting.values) / radius
    sizes, vectors = np.linalg.eigh(root.T @ root + np.eye(len(inside)) / limits.scale**2)
    basis = vectors / np.sqrt(sizes)
    root, rows, cost = root @ basis, limits.matrix @ basis, target @ basis
    lengths = np.linalg.norm(rows, axis=1) + 1e-300
    rows, room = (
        rows / lengths[:, None],
        np.maximum(limits.most - limits.matrix @ inside, 0) / lengths,
    )
    cost = cost / (np.linalg.norm(cost) or 1.0)

    def spare(step: Floats) -> Floats:
        return np.append(1 - ((gaps + root @ step) ** 2).sum(), room - rows @ step)

    def slopes(step: Floats) -> Floats:
        return np.vstack([-2 * (gaps + root @ step) @ root, -rows])

    found = optimize.minimize(
        lambda step: (cost @ step, cost), np.zeros(len(inside)), jac=True, method="SLSQP",
        bounds=optimize.Bounds(-FAR / 100, FAR / 100), options={"ftol": 1e-10, "maxiter": 1000},
        constraints={"type": "ineq", "fun": spare, "jac": slopes},
    )  # fmt: skip
    # Status 8 is a line search that rounding stopped, at the answer.
    if found.status not in (0, 8) or spare(found.x).min() < -1e-5:
        raise ConvergenceError(f"The quadratic program failed: {found.message}")
    return inside + basis @ found.x


def least_squares(root: Floats, values: Floats, limits: Limits) -> Floats:
    """A θ within the limits that minimises |root @ θ - values|², by Lawson and Hanson's route."""
    # A little ridge picks one among equally good answers.
    ridge = 1e-6 * np.linalg.norm(root, 2) * np.eye(root.shape[1])
    q, r = np.linalg.qr(np.vstack([root, ridge]))
    back, centre = np.linalg.inv(r), q[: len(root)].T @ values

    def solve() -> Floats:
        rows = limits.matrix @ back
        rows = np.column_stack([-rows, (rows @ centre - limits.most) / limits.scale])
        if not (rows[:, -1] > 0).any():
            return back @ centre
        rows /= np.linalg.norm(rows, axis=1, keepdims=True) + 1e-300
        last = np.eye(rows.shape[1])[-1]
        gap = rows.T @ optimize.nnls(rows.T, last, maxiter=50 * len(rows))[0] - last
        if abs(gap[-1]) < 1e-13:
            raise ContradictionError(CONTRADICTION)
        return back @ (centre - limits.scale * gap[:-1] / gap[-1])

    return _within(limits, solve)


CONTRADICTION = "No curve meets all the limits on range and slope. Loosen one, or add terms."


def _within(limits: Limits, solve: Callable[[], Floats]) -> Floats:
    last = None
    for _ in range(MOST_ROUNDS):
        theta = solve()
        # The same answer twice breaks a limit only by the solver's own tolerance.
        if np.array_equal(theta, last) or not limits.add_broken(theta):  # type: ignore[arg-type]
            return theta
        last = theta
    raise ConvergenceError("The limits on range and slope could not all be met.")


def _linear(
    target: Floats | None, gaps: Fitting | None, limits: Limits, among: Fitting | None
) -> Floats:
    """Minimise a ``target`` or the sum of ``gaps``. Each gap is the difference of two variables."""
    width, scale = limits.matrix.shape[1], limits.scale
    blocks = [block for block in (gaps, among) if block is not None]
    count = sum(len(block.values) for block in blocks)
    last = np.tile(np.arange(count) >= count - len(blocks[-1].values), 2)
    equal = np.hstack(
        [np.vstack([block.matrix for block in blocks]), np.eye(count), -np.eye(count)]
    )
    wanted = np.concatenate([block.values for block in blocks]) / scale
    below = np.hstack([limits.matrix, np.zeros((len(limits.most), 2 * count))])
    most, cost = limits.most / scale, np.append(np.zeros(width), ~last if among else last)
    if among is not None:
        below = np.vstack([below, np.append(np.zeros(width), last)])
        most = np.append(most, among.room / scale + 1e-9)
    if target is not None:
        cost[:width] = target / (np.abs(target).max() or 1.0)
    rows = optimize.LinearConstraint(
        np.vstack([equal, below]), np.append(wanted, -np.inf + most), np.append(wanted, most)
    )
    box = optimize.Bounds(np.r_[np.full(width, -FAR), np.zeros(2 * count)], FAR)
    # With no integers this is HiGHS's simplex, at half the overhead of linprog.
    found = optimize.milp(cost, constraints=rows, bounds=box, options={"presolve": False})
    if found.status == 2:
        raise ContradictionError(CONTRADICTION)
    if not found.success:
        raise ConvergenceError(f"The linear program failed: {found.message}")
    return found.x[:width] * scale
