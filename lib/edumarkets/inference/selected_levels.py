"""An ordered probit whose outcome is seen only in a selected sample, after Heckman."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr, ndtri

from edumarkets.numerics.arrays import Floats, Ints
from edumarkets.numerics.optimise import maximise

FAR = 8.0  # As good as infinity for a normal variable.
NODES, WEIGHTS = np.polynomial.legendre.leggauss(12)
RIDGE, RHO_RIDGE = 0.1, 1.0  # So that a rare trait or a weak instrument leaves estimates finite.


def _density(x: Floats) -> Floats:
    return np.exp(-(x**2) / 2) / np.sqrt(2 * np.pi)


def both_below(a: Floats, b: Floats, rho: float) -> Floats:
    """The bivariate normal distribution function, and its derivatives in a, b and ρ."""

    def joint(r: Floats | float) -> Floats:
        return _density(a) * _density((b - r * a) / np.sqrt(1 - r**2)) / np.sqrt(1 - r**2)

    value = ndtr(a) * ndtr(b) + rho / 2 * WEIGHTS @ joint(rho * (NODES[:, None] + 1) / 2)
    spread = np.sqrt(1 - rho**2)
    slopes = [_density(u) * ndtr((v - rho * u) / spread) for u, v in ((a, b), (b, a))]
    return np.array([value, *slopes, joint(rho)])


@dataclass(frozen=True)
class SelectedLevels:
    """A level is passed when x'slopes + e exceeds its cut, and seen when z'γ + v > 0.

    ``rho`` is the correlation of e and v.
    """

    slopes: Floats
    cuts: Floats
    rho: float

    def probabilities(self, x: Floats) -> Floats:
        """Each level's probability in the population, seen or not."""
        below = ndtr(self.cuts - (x @ self.slopes)[:, None])
        return np.diff(below, axis=1, prepend=0.0, append=1.0)


def fit_selected_levels(level: Ints, x: Floats, z: Floats) -> SelectedLevels:
    """Maximum likelihood. ``level`` is 0, 1, ... where seen, with none empty, and -1 elsewhere.

    ``x`` has no constant. ``z`` has one first, and at least one column that ``x`` lacks.
    """
    seen, top = level >= 0, int(level.max())
    ends = np.cumsum([x.shape[1], top, z.shape[1]])
    xs, zs, own, others = x[seen], z[seen], level[seen], z[~seen]
    upper, lower = (1.0 * (own[:, None] - shift == np.arange(top)) for shift in (0, 1))
    penalty = np.full(ends[-1] + 1, RIDGE)
    penalty[ends[0] : ends[1] + 1], penalty[-1] = 0.0, RHO_RIDGE

    def objective(params: Floats) -> tuple[float, Floats, Floats]:
        slopes, cuts, gamma, angle = np.split(params, ends)
        rho, edges = np.tanh(angle[0]), np.r_[-FAR, cuts, FAR]
        high, low = (both_below(edges[own + k] - xs @ slopes, zs @ gamma, -rho) for k in (1, 0))
        mass, in_index, in_selection, in_rho = high - low
        parts = [
            -xs.T * in_index,
            upper.T * high[1] - lower.T * low[1],
            zs.T * in_selection,
            -in_rho * (1 - rho**2),
        ]
        unseen = ndtr(-others @ gamma)
        scores = np.zeros((len(level), len(params)))
        scores[seen] = (np.vstack(parts) / mass).T
        scores[~seen, ends[1] : ends[2]] = -others * (_density(others @ gamma) / unseen)[:, None]
        value = np.log(mass).sum() + np.log(unseen).sum() - penalty @ params**2 / 2
        return value, scores.sum(axis=0) - penalty * params, scores.T @ scores + np.diag(penalty)

    start = np.zeros(len(penalty))
    start[ends[0] : ends[1]] = ndtri(np.bincount(own).cumsum()[:-1] / len(own))
    start[ends[1]] = ndtri(min(seen.mean(), 0.999))
    best = maximise(objective, start, tolerance=1e-6, max_iterations=500)
    slopes, cuts, _, angle = np.split(best.warn("The ordered probit with selection").x, ends)
    return SelectedLevels(slopes, cuts, float(np.tanh(angle[0])))
