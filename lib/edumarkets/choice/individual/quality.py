"""The second step: what explains providers' effects, when ratings go with unobserved quality."""

import numpy as np
import pandas as pd
from linearmodels.iv import IV2SLS
from linearmodels.iv.results import IVResults, OLSResults
from scipy import optimize, special

from edumarkets.errors import ConvergenceError, InputError
from edumarkets.inference.instruments import first_stage_strengths, warn_if_weak
from edumarkets.numerics.arrays import Floats, Ints
from edumarkets.numerics.linear import independent, require_independent


def standardise(instruments: pd.DataFrame) -> pd.DataFrame:
    """Mean zero and unit variance, once the outer 1% on each side is pulled in.

    Sums over indirect competitors are of order 1e-9, and a few remote providers dominate the rest.
    """
    clipped = instruments.clip(instruments.quantile(0.01), instruments.quantile(0.99), axis=1)
    varying = clipped.loc[:, clipped.std() > 0]
    return (varying - varying.mean()) / varying.std()


def rating_probabilities(tier: Ints, predictors: Floats) -> Floats:
    """Fitted multinomial-logit probabilities of each tier after the first."""
    count, tiers = len(tier), int(tier.max()) + 1
    columns = np.column_stack([np.ones(count), predictors])
    columns = columns[:, independent(columns.T @ columns)]
    columns = np.linalg.qr(columns)[0] * np.sqrt(count)
    taken = np.eye(tiers)[tier]

    def log_chances(theta: Floats) -> Floats:
        index = columns @ theta.reshape(tiers - 1, -1).T
        return special.log_softmax(np.column_stack([np.zeros(count), index]), axis=1)

    def loss(theta: Floats) -> tuple[float, Floats]:
        logs = log_chances(theta)
        slope = (np.exp(logs) - taken)[:, 1:].T @ columns
        return -(taken * logs).sum() / count, slope.ravel() / count

    def bend(theta: Floats) -> Floats:
        p = np.exp(log_chances(theta))
        rated = range(1, tiers)
        spreads = [[p[:, a] * ((a == b) - p[:, b]) / count for b in rated] for a in rated]
        return np.block([[(columns.T * spread) @ columns for spread in row] for row in spreads])

    start, options = np.zeros((tiers - 1) * columns.shape[1]), {"gtol": 1e-10}
    fit = optimize.minimize(loss, start, jac=True, hess=bend, method="trust-exact", options=options)
    if not np.abs(fit.jac).max() < 1e-7:
        raise ConvergenceError("The logit for ratings did not converge.")
    return np.exp(log_chances(fit.x))[:, 1:]


def explain_effects(
    effects: pd.Series,
    exogenous: pd.DataFrame,
    ratings: pd.DataFrame,
    instruments: pd.DataFrame | None = None,
) -> IVResults | OLSResults:
    """OLS, or with ``instruments`` 2SLS on fitted probabilities of the rating dummies.

    The fitted probabilities are instruments and not regressors, so the logit need not be right
    (Wooldridge, Econometric Analysis of Cross Section and Panel Data). See ``.first_stage``.
    """
    regressors = pd.concat([exogenous, ratings], axis=1).astype(float)
    gram = (regressors.T @ regressors).to_numpy()
    require_independent(gram, list(regressors), "the regression of provider effects")
    if instruments is None:
        return IV2SLS(effects, regressors, None, None).fit(cov_type="robust")
    scaled = standardise(instruments)
    if scaled.shape[1] < ratings.shape[1]:
        raise InputError(
            f"{ratings.shape[1]} ratings need as many instruments, and {scaled.shape[1]} vary."
        )
    tier = (ratings.to_numpy() @ np.arange(1, ratings.shape[1] + 1)).astype(int)
    # A dummy for a group in which some rating never occurs would have an infinite coefficient.
    safe = [
        n for n, c in exogenous.items() if len(np.unique(tier[c.to_numpy() != 0])) == tier.max() + 1
    ]
    fitted = rating_probabilities(tier, np.hstack([exogenous[safe], scaled]))
    chances = pd.DataFrame(fitted, effects.index, [f"chance of {name}" for name in ratings])
    parts = (regressors[list(ratings)], chances, regressors[list(exogenous)])
    strengths = first_stage_strengths(*(part.to_numpy() for part in parts))
    warn_if_weak(strengths.min(), ratings.columns[strengths.argmin()], scaled.columns)
    return IV2SLS(effects, regressors[list(exogenous)], regressors[list(ratings)], chances).fit(
        cov_type="robust"
    )
