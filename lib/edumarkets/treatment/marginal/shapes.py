"""How the effect varies with resistance u: sets of functions of u, with their integrals."""

from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
from scipy import special

from edumarkets.numerics.arrays import Floats, group_sum

GRID = np.linspace(0, 1, 401)


class Shape(Protocol):
    def at(self, u: Floats) -> Floats:
        """One column for each function."""

    def integral(self, p: Floats) -> Floats:
        """Each function's integral from 0 to p."""


@dataclass(frozen=True)
class Powers:
    """The derivatives of p², p³, ...; ``centred`` gives u, u², ... less their means instead.

    Past each of the ``knots`` the highest power may change, which makes a spline.
    """

    degree: int
    centred: bool = False
    knots: tuple[float, ...] = ()

    def at(self, u: Floats) -> Floats:
        k = np.arange(2, self.degree + 1)
        powers = u[:, None] ** (k - 1) - 1 / k if self.centred else k * u[:, None] ** (k - 1)
        past = u[:, None] - self.knots
        bends = self.degree * (past > 0) * past ** (self.degree - 1) - self._means
        return np.hstack([powers, bends])

    def integral(self, p: Floats) -> Floats:
        columns, power = np.empty((self.degree - 1 + len(self.knots), len(p))), p
        for k in range(2, self.degree + 1):
            power = power * p
            columns[k - 2] = (power - p) / k if self.centred else power
        for row, (knot, mean) in enumerate(zip(self.knots, self._means, strict=True)):
            columns[self.degree - 1 + row] = np.maximum(p - knot, 0) ** self.degree - mean * p
        return columns.T

    @property
    def _means(self) -> Floats:
        return self.centred * (1 - np.array(self.knots)) ** self.degree


class NormalQuantile:
    """Φ⁻¹(u), as joint normality implies."""

    def at(self, u: Floats) -> Floats:
        return special.ndtri(u)[:, None]

    def integral(self, p: Floats) -> Floats:
        return -np.exp(-0.5 * special.ndtri(p) ** 2)[:, None] / np.sqrt(2 * np.pi)


class Spline:
    """Cubic splines with knots at quantiles of the score, less the constant and the line."""

    def __init__(self, scores: Floats) -> None:
        inner = np.unique(np.quantile(scores, np.linspace(0, 1, 6)))
        self.knots = np.concatenate([[inner[0]] * 3, inner, [inner[-1]] * 3])

    def at(self, u: Floats) -> Floats:
        return self._basis()(u, nu=1)

    def integral(self, p: Floats) -> Floats:
        return self._basis()(p)

    def _basis(self) -> Any:
        from scipy.interpolate import BSpline  # Slow to import, and most fits need none.

        return BSpline(self.knots, np.eye(len(self.knots) - 4)[:, 2:], 3)


def on_grid(p: Floats, weights: Floats, grid: Floats = GRID) -> Floats:
    """Split each weight between the two nearest points of an even grid."""
    position = ((p - grid[0]) / (grid[1] - grid[0])).clip(0, len(grid) - 1)
    below = np.minimum(position.astype(int), len(grid) - 2)
    upper = weights * (position - below)
    return group_sum(weights - upper, below, len(grid)) + group_sum(upper, below + 1, len(grid))


def local_quadratic_slope(
    p: Floats, y: Floats, weights: Floats, bandwidth: float, at: Floats, grid: Floats = GRID
) -> Floats:
    """The slope of y in p, from quadratics fitted with a Gaussian kernel to binned data."""
    counts, sums = on_grid(p, weights, grid), on_grid(p, weights * y, grid)
    gap = (grid - at[:, None]) / bandwidth
    terms = np.stack([np.ones_like(gap), gap, gap**2], axis=1)
    weighted = terms * np.exp(-0.5 * gap**2)[:, None]
    gram = (weighted * counts) @ terms.transpose(0, 2, 1)
    return np.linalg.solve(gram, (weighted @ sums)[..., None])[:, 1, 0] / bandwidth
