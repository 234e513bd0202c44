"""The Weibull duration model with right-censoring."""

import numpy as np
import pandas as pd

from edumarkets.errors import InputError, public
from edumarkets.inference.columns import binary
from edumarkets.inference.formulas import split
from edumarkets.inference.results import Estimates
from edumarkets.inference.rows import read_rows
from edumarkets.numerics.arrays import Floats
from edumarkets.numerics.linear import inverse, require_independent
from edumarkets.numerics.optimise import Optimum, maximise

SHAPE = "ln(p)"


def maximise_weibull(
    x: Floats, time: Floats, event: Floats, weights: Floats | None = None,
    start: Floats | None = None, ridge: float = 0.0,
) -> Optimum:  # fmt: skip
    """The coefficients, then ln(p). A small ``ridge`` keeps those of rare dummies finite."""
    weight = np.ones(len(time)) if weights is None else weights
    used = weight > 0
    columns, weight = np.column_stack([x[used], np.log(time[used])]), weight[used]
    events = weight * event[used]
    total, count = events @ columns, events.sum()
    penalty = np.append(np.full(x.shape[1], ridge), 0.0)

    def objective(params: Floats) -> tuple[float, Floats, Floats]:
        # In terms of p itself the likelihood is concave.
        hazard = weight * np.exp(columns @ params)
        value = total @ params - total[-1] + count * np.log(params[-1]) - hazard.sum()
        gradient = total - hazard @ columns - penalty * params
        rooted = columns * np.sqrt(hazard)[:, None]
        information = rooted.T @ rooted + np.diag(penalty)
        gradient[-1] += count / params[-1]
        information[-1, -1] += count / params[-1] ** 2
        return value - penalty @ params**2 / 2, gradient, information

    if start is None:
        level = np.log(count / (weight @ time[used]))
        flat = np.linalg.lstsq(x.T @ x, level * x.sum(axis=0), rcond=None)[0]
        start = np.append(flat, 0.0)
    best = maximise(objective, np.append(start[:-1], np.exp(start[-1])), tolerance=1e-10)
    scale = np.append(np.ones(x.shape[1]), best.x[-1])
    return Optimum(
        np.append(best.x[:-1], np.log(best.x[-1])), best.value, best.gradient * scale,
        best.information * np.outer(scale, scale), best.converged, best.iterations,
    )  # fmt: skip


def weibull_estimates(
    best: Optimum, names: list[str], event: Floats, dropped: int = 0
) -> Estimates:
    best.warn("The Weibull model")
    return Estimates(
        title="Weibull duration model",
        params=pd.Series(best.x, [*names, SHAPE], name="estimate"),
        cov=inverse(best.information),
        nobs=len(event),
        converged=best.converged,
        dropped=dropped,
        notes={"Events": f"{event.sum():,.0f}", "Log likelihood": f"{best.value:,.2f}"},
    )


@public
def weibull(data: pd.DataFrame, formula: str, *, event: str) -> Estimates:
    """Fit the hazard exp(x'α) p t^(p-1) by maximum likelihood.

    Parameters
    ----------
    data
        One row for each spell.
    formula
        Such as ``"weeks ~ x1 + x2"``, with the spell's length on the left.
    event
        The column that is 1 if the spell ended in the event, and 0 if it was censored.

    Examples
    --------
    >>> spells = pd.DataFrame({"weeks": [1, 2, 4, 8, 9], "offer": [1, 1, 1, 0, 0]})
    >>> weibull(spells, "weeks ~ 1", event="offer").params.index.tolist()
    ['Intercept', 'ln(p)']
    """
    length, terms = split(formula)
    rows = read_rows(data, [terms], {"event": event}, outcomes=[length])
    time, ended, x = rows.numbers(length), binary(rows.data, event), rows.design(terms)
    if (time <= 0).any():
        row = rows.data.index[np.argmax(time <= 0)]
        raise InputError(f"Column {length!r} must be above 0, and in row {row} it is not.")
    if not ended.any():
        raise InputError(f"Every spell is censored: column {event!r} is never 1.")
    require_independent(x.values.T @ x.values, x.names, "the duration model")
    for name, column in zip(x.names, x.values.T, strict=True):
        seen = column[ended == 1]
        if np.ptp(seen) == 0 < np.ptp(column) and seen[0] in (column.min(), column.max()):
            raise InputError(
                f"{name!r} separates the data: no event happens unless it is {seen[0]:g}. Drop it."
            )
    best = maximise_weibull(x.values, time, ended)
    return weibull_estimates(best, x.names, ended, rows.dropped)
