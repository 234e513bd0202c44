"""The second step after fixed effects: which fixed traits explain them (Nevo 2000)."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse

from edumarkets.inference.results import Estimates
from edumarkets.numerics.arrays import Floats, Ints, group_sum, indicator
from edumarkets.numerics.linear import inverse, require_independent


@dataclass(kw_only=True, repr=False)
class Projection(Estimates):
    """Coefficients on the traits. Their errors come from estimating the units' ``effects``.

    Attributes
    ----------
    effects, unexplained
        Each unit's effect, and the part that its traits leave.
    others
        The other sets of effects, each zero at its first level.
    residuals
        The first step's residuals, by row.
    population_errors
        Errors that also treat the units as a sample from a population.
    """

    effects: pd.Series
    unexplained: pd.Series
    others: list[Floats]
    residuals: Floats
    population_errors: pd.Series


def project_effects(
    outcome: Floats,
    codes: Sequence[Ints],
    traits: pd.DataFrame,
    *,
    slopes: Floats | None = None,
    cov: Floats | None = None,
    clusters: Ints | None = None,
    weights: Floats | None = None,
) -> Projection:
    """Split ``outcome`` into fixed effects, and regress the first set on ``traits``.

    ``outcome`` is net of the first step's other terms. ``slopes`` (rows, P) is its derivative in
    that step's parameters and ``cov`` their covariance. ``clusters`` must be finer than units,
    within which residuals sum to zero. ``traits`` has a row for each unit, in the order of codes.
    """
    rows, units, y = len(outcome), len(traits), traits.to_numpy(dtype=float)
    require_independent(y.T @ y, list(traits), "the regression of effects on fixed traits")
    sets = [indicator(codes[0], units), *(indicator(other)[1:] for other in codes[1:])]
    dummies = sparse.vstack(sets, format="csr")
    weighted = dummies @ sparse.diags_array(np.ones(rows) if weights is None else weights)
    solve = np.linalg.pinv((weighted @ dummies.T).toarray(), rcond=1e-12, hermitian=True)
    effects = solve @ (weighted @ outcome)
    residuals = outcome - dummies.T @ effects
    project = inverse(y.T @ y) @ y.T
    influence = weighted.T @ (project @ solve[:units]).T
    clusters = np.arange(rows) if clusters is None else clusters
    sums, count = group_sum(influence * residuals[:, None], clusters), len(np.unique(clusters))
    variance = sums.T @ sums * count / max(count - units, 1)
    if slopes is not None and cov is not None:
        variance += (influence.T @ slopes) @ cov @ (slopes.T @ influence)
    beta = project @ effects[:units]
    unexplained = effects[:units] - y @ beta
    sampling = ((project * unexplained) ** 2).sum(axis=1)
    others = np.split(effects, np.cumsum([matrix.shape[0] for matrix in sets])[:-1])[1:]
    return Projection(
        title="Minimum distance",
        params=pd.Series(beta, traits.columns, name="estimate"),
        cov=variance,
        nobs=units,
        effects=pd.Series(effects[:units], traits.index),
        unexplained=pd.Series(unexplained, traits.index),
        others=[np.append(0.0, other) for other in others],
        residuals=residuals,
        population_errors=pd.Series(np.sqrt(np.diag(variance) + sampling), traits.columns),
    )
