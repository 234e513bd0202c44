"""A logit for counts of choosers by origin and destination, when some counts are suppressed.

Poisson counts with an effect for each origin have the likelihood of a conditional logit. In that
form a cell known only to lie in an interval just contributes the chance of the interval.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse, special

from edumarkets import limits
from edumarkets.errors import InputError
from edumarkets.inference.effects import FixedEffects
from edumarkets.inference.results import Estimates
from edumarkets.inference.sandwich import score_covariance
from edumarkets.numerics.arrays import Floats, Ints, indicator
from edumarkets.numerics.linear import independent, inverse, require_independent
from edumarkets.numerics.optimise import maximise


@dataclass(kw_only=True, repr=False)
class CountsFit(Estimates):
    """Estimates, with each cell's ``fitted`` mean and its ``expected`` count given its interval."""

    loglik: float
    fitted: Floats
    expected: Floats


def fit_counts(
    low: Ints, high: Ints, terms: pd.DataFrame, effects: Sequence[Ints], clusters: Ints
) -> CountsFit:
    """Maximum likelihood for counts that lie from ``low`` to ``high``, both included.

    ``effects`` holds a code for each cell in each set of fixed effects. A level whose cells are
    all zero has an effect of minus infinity and says nothing, so it is left out. Errors are
    clustered, and so hold even if counts vary more than Poisson counts do.
    """
    if (low < 0).any() or (high < low).any():
        raise InputError("A count's lower limit must be at least zero, and at most its upper one.")
    used = np.all([np.bincount(codes, high)[codes] > 0 for codes in effects], axis=0)
    if not used.any():
        raise InputError("Every count is zero.")
    codes = [np.unique(column[used], return_inverse=True)[1] for column in effects]
    low, high, x = low[used], high[used], terms.to_numpy(dtype=float)[used]
    absorb = FixedEffects(codes)
    within = absorb.residual(x)
    require_independent(within.T @ within, list(terms), "the model of counts", (x**2).sum(axis=0))
    dummies = sparse.vstack([indicator(column) for column in codes], format="csr")
    limits.require("cells", dummies.shape[0] ** 2, "The fixed effects", "Pool some origins.")
    dummies = dummies[independent((dummies @ dummies.T).toarray())]
    design = sparse.hstack([x, dummies.T], format="csr")
    vague = np.flatnonzero(high > low)
    limits.require("cells", len(vague) * (high - low).max(), "The suppressed counts")
    values = low[vague, None] + np.arange((high - low).max() + 1)
    base = np.where(values <= high[vague, None], -special.gammaln(values + 1), -np.inf)

    def moments(beta: Floats) -> tuple[float, Floats, Floats, Floats]:
        index = design @ beta
        mean, expected, unknown = np.exp(index), low.astype(float), np.zeros(len(low))
        parts = low * index - special.gammaln(low + 1)
        logs = base + values * index[vague, None]
        parts[vague] = special.logsumexp(logs, axis=1)
        chances = np.exp(logs - parts[vague, None])
        expected[vague] = (chances * values).sum(axis=1)
        unknown[vague] = (chances * (values - expected[vague, None]) ** 2).sum(axis=1)
        return float((parts - mean).sum()), mean, expected, unknown

    def objective(beta: Floats) -> tuple[float, Floats, Floats]:
        value, mean, expected, unknown = moments(beta)
        information = design.T @ sparse.diags_array(mean - unknown) @ design
        return value, design.T @ (expected - mean), information.toarray()

    rough = dummies @ np.log((low + high) / 2 + 0.5)
    start = np.append(np.zeros(x.shape[1]), np.linalg.solve((dummies @ dummies.T).toarray(), rough))
    found = maximise(objective, start, tolerance=1e-10).warn("The model of counts")
    _, mean, expected, _ = moments(found.x)
    scores = design @ inverse(found.information)[:, : x.shape[1]] * (expected - mean)[:, None]
    by_cell = np.zeros((2, len(used)))
    by_cell[:, used] = mean, expected
    return CountsFit(
        title="Counts by origin and destination",
        params=pd.Series(found.x[: x.shape[1]], terms.columns, name="estimate"),
        cov=score_covariance(scores, clusters[used]),
        nobs=len(low),
        converged=found.converged,
        notes={"Suppressed cells": f"{len(vague):,}"},
        loglik=found.value,
        fitted=by_cell[0],
        expected=by_cell[1],
    )
