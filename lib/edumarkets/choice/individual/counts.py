"""A logit for counts of choosers by origin and destination, when some counts are suppressed.

Poisson counts with an effect for each origin have the likelihood of a conditional logit. In that
form a cell known only to lie in an interval just contributes the chance of the interval.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse, special

from edumarkets import limits
from edumarkets.errors import InputError
from edumarkets.inference.effects import FixedEffects
from edumarkets.inference.results import Estimates
from edumarkets.numerics.arrays import Floats, Ints, indicator
from edumarkets.numerics.linear import independent, inverse, require_independent
from edumarkets.numerics.optimise import ascent_step, maximise


class Cells(NamedTuple):
    """Counts that lie from ``low`` to ``high``, both included, and their ``weights``."""

    low: Ints
    high: Ints
    weights: Floats


@dataclass(kw_only=True, repr=False)
class CountsFit(Estimates):
    """Estimates with classical errors, each set of ``effects``, and for each cell its ``fitted``
    mean, its ``expected`` count given its interval, and its ``influence`` on the estimates."""

    loglik: float
    effects: list[Floats]
    fitted: Floats
    expected: Floats
    influence: Floats


def fit_counts(cells: Cells, terms: pd.DataFrame, effects: Sequence[Ints]) -> CountsFit:
    """Maximum likelihood.

    ``effects`` holds a code for each cell in each set of fixed effects. A level whose cells are
    all zero has an effect of minus infinity and says nothing, so it is left out.
    """
    low, high, weights = cells
    if (low < 0).any() or (high < low).any():
        raise InputError("A count's lower limit must be at least zero, and at most its upper one.")
    used = np.all([np.bincount(codes, high)[codes] > 0 for codes in effects], axis=0)
    if not used.any():
        raise InputError("Every count is zero.")
    codes = [np.unique(column[used], return_inverse=True)[1] for column in effects]
    low, high, x = low[used], high[used], terms.to_numpy(dtype=float)[used]
    weights, absorb = weights[used], FixedEffects(codes)
    within = absorb.residual(x)
    require_independent(within.T @ within, list(terms), "the model of counts", (x**2).sum(axis=0))
    dummies = sparse.vstack([indicator(column) for column in codes], format="csr")
    limits.require("cells", dummies.shape[0] ** 2, "The fixed effects", "Pool some origins.")
    free = independent((dummies @ dummies.T).toarray())
    dummies = dummies[free]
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
        return float(weights @ (parts - mean)), mean, expected, unknown

    def objective(beta: Floats) -> tuple[float, Floats, Floats]:
        value, mean, expected, unknown = moments(beta)
        information = design.T @ sparse.diags_array(weights * (mean - unknown)) @ design
        return value, design.T @ (weights * (expected - mean)), information.toarray()

    rough = dummies @ np.log((low + high) / 2 + 0.5)
    start = np.append(np.zeros(x.shape[1]), np.linalg.solve((dummies @ dummies.T).toarray(), rough))
    found = maximise(objective, start, tolerance=1e-10).warn("The model of counts")
    moves = np.abs(ascent_step(found.information, found.gradient)[: x.shape[1]]) * np.ptp(x, axis=0)
    if found.converged and moves.max(initial=0.0) > 0.01:
        raise InputError(
            f"Perfect separation: {terms.columns[moves.argmax()]!r} predicts that some counts are "
            "zero, so its coefficient is infinite. Drop it, or those cells."
        )
    _, mean, expected, _ = moments(found.x)
    width, pull = x.shape[1], inverse(found.information)[:, : x.shape[1]]
    by_cell, influence = np.zeros((2, len(used))), np.zeros((len(used), width))
    by_cell[:, used] = mean, expected
    influence[used] = design @ pull * (weights * (expected - mean))[:, None]
    levels = np.zeros(len(free))
    levels[free] = found.x[width:]
    estimates = [np.full(column.max() + 1, -np.inf) for column in effects]
    parts = np.split(levels, np.cumsum([own.max() + 1 for own in codes])[:-1])
    for estimate, column, part in zip(estimates, effects, parts, strict=True):
        estimate[np.unique(column[used])] = part
    return CountsFit(
        title="Counts by origin and destination",
        params=pd.Series(found.x[:width], terms.columns, name="estimate"),
        cov=pull[:width],
        nobs=len(low),
        converged=found.converged,
        loglik=found.value,
        effects=estimates,
        fitted=by_cell[0],
        expected=by_cell[1],
        influence=influence,
    )
