"""Curves that are linear in theta, with pointwise limits or a uniform band."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special

from edumarkets.errors import InputError, in_range
from edumarkets.inference.results import estimate_table
from edumarkets.numerics.arrays import Floats
from edumarkets.numerics.seeds import generator

BAND_DRAWS = 20_000


@dataclass(frozen=True)
class Curve:
    """Each point's weights on theta, and the covariance that the sample's covariates add."""

    rows: Floats
    spread: Floats | float

    def table(
        self, theta: Floats, cov: Floats, index: pd.Index, level: float, uniform: bool
    ) -> pd.DataFrame:
        in_range("level", level, 0.0, 1.0)
        estimate = pd.Series(self.rows @ theta, index)
        own = np.diag(self.spread) if np.ndim(self.spread) else self.spread
        errors = pd.Series(
            np.sqrt(np.abs(((self.rows @ cov) * self.rows).sum(axis=1)) + own), index
        )
        if uniform and np.isfinite(errors).all():
            reach = _largest_deviation(self.rows @ cov @ self.rows.T + self.spread, level)
            level = 2 * special.ndtr(reach) - 1
        return estimate_table(estimate, errors, level)


def _largest_deviation(cov: Floats, level: float) -> float:
    """A quantile of the largest |t| along the curve: Montiel Olea and Plagborg-Møller's sup-t."""
    errors = np.sqrt(np.diag(cov)) + 1e-300
    values, vectors = np.linalg.eigh(cov / errors / errors[:, None])
    seen = values > 1e-10 * values[-1]
    root = vectors[:, seen] * np.sqrt(values[seen])
    root *= np.where(root[0] < 0, -1, 1)  # The draws must not depend on the solver's signs.
    draws = generator(0, "uniform band").normal(size=(BAND_DRAWS, seen.sum())) @ root.T
    return float(np.quantile(np.abs(draws).max(axis=1), level))


def smoother(scores: Floats, weights: Floats, at: Floats) -> tuple[Floats, Floats, Floats]:
    """A cubic spline in the score: its basis, the map to its coefficients, and the basis ``at``."""
    from scipy.interpolate import BSpline  # Slow to import, and most fits need none.

    if at.min() < scores.min() or at.max() > scores.max():
        raise InputError(
            f"Scores run from {scores.min():.3f} to {scores.max():.3f}. Outside that support there "
            "is nobody whose covariates could be averaged."
        )
    inner = np.unique(np.quantile(scores, np.linspace(0, 1, 2 + int(len(scores) ** 0.2))))
    knots = np.r_[[inner[0]] * 3, inner, [inner[-1]] * 3]
    basis, wanted = (BSpline.design_matrix(p, knots, 3).toarray() for p in (scores, at))
    weighted = basis.T * weights
    return basis, np.linalg.pinv(weighted @ basis, hermitian=True) @ weighted, wanted
