"""`logit` on counts, of which those that are missing are known to lie in a range."""

from typing import Any

import numpy as np
import pandas as pd

from edumarkets.choice.individual.counts import Cells, fit_counts
from edumarkets.choice.individual.decisions import Decisions
from edumarkets.choice.individual.effects import Effects
from edumarkets.choice.individual.estimation import Options, regressors
from edumarkets.choice.individual.kernels import spread, sum_within
from edumarkets.choice.individual.long import Long
from edumarkets.choice.individual.results import LogitResults
from edumarkets.choice.individual.situation import Model, Situation
from edumarkets.errors import InputError, in_range
from edumarkets.inference.design import side_by_side
from edumarkets.inference.sandwich import score_covariance
from edumarkets.numerics.arrays import Floats


def estimate_suppressed(
    long: Long, terms: str, decisions: Decisions, suppressed: Any, options: Options
) -> LogitResults:
    """``decisions`` has NaN people where the count is suppressed."""
    if np.shape(suppressed) != (2,):
        raise InputError("suppressed is the lowest and highest hidden count, such as (1, 9).")
    in_range("The lowest suppressed count", suppressed[0], 0, whole=True)
    in_range("The highest suppressed count", suppressed[1], suppressed[0], whole=True)
    if options.bernoulli:
        raise InputError("Suppressed counts need the multinomial likelihood.")
    if (np.nan_to_num(decisions.people) % 1).any():
        raise InputError("With suppressed=, counts must be whole numbers.")
    rows, matrix, hidden = long.rows, regressors(long, terms, options), np.isnan(decisions.people)
    low, high = np.zeros((2, decisions.starts[-1]), dtype=int)
    low[decisions.taken] = np.where(hidden, suppressed[0], decisions.people)
    high[decisions.taken] = np.where(hidden, suppressed[1], decisions.people)
    weights = np.ones(len(long.choosers)) if rows.weight is None else long.trait(rows.weight)
    owner = np.repeat(decisions.owner, np.diff(decisions.starts))
    codes, by_row, effects = [owner], None, None
    if options.effects is not None:
        by_row, labels = rows.ids(options.effects)
        codes.append(decisions.gather(by_row, len(labels)))
        possible = np.flatnonzero(high)
        seen = Decisions(decisions.row, decisions.starts, possible, high[possible], decisions.owner)
        effects = Effects(by_row, labels, seen.active(), options.outside)
    x = pd.DataFrame(side_by_side([decisions.gather(c) for c in matrix.columns], len(low)))
    x.columns = matrix.names
    fit = fit_counts(Cells(low, high, weights[owner] / weights.mean()), x, codes)
    slopes = fit.params.to_numpy()
    shown, working = effects.report(fit.effects[1][effects.used]) if effects else (None, None)
    model = Model(options, terms, matrix.without_values(), slopes, working, rows.weight)
    inside = decisions.rows >= 0
    people = weights * sum_within(fit.expected, decisions.starts)
    columns = {"fitted": fit.fitted, "expected": fit.expected}
    notes = {"Choosers": f"{len(long.choosers):,}", "Suppressed cells": f"{hidden.sum():,}"}
    return LogitResults(
        title="Conditional logit with suppressed counts",
        params=fit.params,
        cov=_covariance(
            fit.influence, fit.cov.to_numpy() / weights.mean(), long, decisions, options
        ),
        nobs=len(rows),
        converged=fit.converged,
        dropped=rows.dropped,
        notes=notes | (effects.notes if effects else {}) | rows.notes,
        loglik=weights.mean() * fit.loglik,
        effects=shown,
        counts=pd.concat([rows.label(v[inside], name) for name, v in columns.items()], axis=1),
        _model=model,
        _fitted=Situation.of(long, model.utility(matrix.columns, by_row, len(rows)), people),
    )


def _covariance(
    influence: Floats, classical: Floats, long: Long, decisions: Decisions, options: Options
) -> Floats:
    """Cells are independent here, so clusters may cut across choosers, as schools do."""
    clusters = long.rows.clusters()
    if clusters is None:
        return classical if options.errors == "classical" else score_covariance(influence)
    rows = decisions.rows
    first = spread(long.starts[:-1], decisions.starts)  # type: ignore[arg-type]
    return score_covariance(influence, clusters[np.where(rows < 0, first, rows)])
