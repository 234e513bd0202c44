"""Event studies with staggered treatment, after Sun and Abraham."""

import warnings
from dataclasses import dataclass

import numpy as np
import pandas as pd

from edumarkets import limits
from edumarkets.errors import DataWarning, InputError, listed, public
from edumarkets.inference.design import complete_rows, design, numbers, require_columns, variables
from edumarkets.inference.effects import FixedEffects
from edumarkets.inference.results import Estimates, estimate_table
from edumarkets.inference.sandwich import sandwich
from edumarkets.numerics.arrays import Floats, Ints
from edumarkets.numerics.linear import independent, inverse, require_independent
from edumarkets.tables.ids import encode


@dataclass(kw_only=True, repr=False)
class EventStudy(Estimates):
    """Effects by event time. ``att`` averages those from the event on, and ``cells`` holds each
    cohort's effect at each event time."""

    att: pd.Series
    cells: pd.Series


@public
def event_study(
    data: pd.DataFrame,
    outcome: str,
    unit: str,
    time: str,
    cohort: str,
    *,
    controls: str = "",
    cluster: str | None = None,
) -> EventStudy:
    """Estimate the effect of an event at each distance in time from it.

    Each cohort gets its own effect at each event time, relative to the period before the event
    and to units that are never treated. Cohorts are then averaged by their numbers of rows, so
    effects that differ between cohorts do not contaminate each other.

    Parameters
    ----------
    data
        A panel, balanced or not, with one row for each unit and period.
    outcome, unit, time
        Column names. Periods are whole numbers.
    cohort
        The column with each unit's first treated period, missing if it is never treated. If all are
        treated, the last cohort is the comparison, until its own event.
    controls
        Further formula terms.
    cluster
        The column to cluster errors by; by default the unit.

    Returns
    -------
    Estimates
        Indexed by event time, with ``att`` and ``cells``.

    Examples
    --------
    >>> panel = pd.DataFrame({"id": np.repeat([1, 2, 3], 3), "year": [1, 2, 3] * 3})
    >>> panel["first"] = panel["id"].map({1: 2})
    >>> panel["y"] = panel["id"] + (panel["year"] - panel["first"] + 1).fillna(0) * 2
    >>> event_study(panel, "y", "id", "year", "first").params.round(6).to_dict()
    {0: 2.0, 1: 4.0}
    """
    require_columns(data, [cohort])
    used = [outcome, unit, time, cluster, *variables(controls or "1")]
    rows, dropped = complete_rows(data.reset_index(drop=True), used)
    units, ids = encode(rows[unit])
    period, start = numbers(rows, time), numbers(data, cohort)[rows.index]
    _check(units, ids, period, start, time, cohort)
    start, keep = _comparable(units, period, start)
    rows, units, period, start = rows[keep], encode(units[keep])[0], period[keep], start[keep]
    event = period - start
    treated = np.flatnonzero(~np.isnan(event) & (event != -1))
    cells, codes, sizes = np.unique(
        np.column_stack([start, event])[treated].astype(int),
        axis=0,
        return_inverse=True,
        return_counts=True,
    )
    others = design(rows, controls or "1", intercept=False)
    limits.require("cells", len(rows) * len(cells), "The event study", "Use coarser periods.")
    raw = np.hstack([np.zeros((len(rows), len(cells))), others.values])
    raw[treated, codes.ravel()] = 1
    periods = encode(period)[0]
    effects = FixedEffects([units, periods])
    x, y = effects.residual(raw), effects.residual(numbers(rows, outcome))
    gram, scale = x.T @ x, (raw**2).sum(axis=0)
    names = [f"cohort {c} at event time {e}" for c, e in cells] + others.names
    if not independent(gram, scale)[: len(cells)].all():
        raise InputError(
            "Some periods have no untreated unit to compare with, so these are unknown: "
            f"{listed(np.array(names)[~independent(gram, scale)])}. Leave those periods out."
        )
    require_independent(gram, names, "the controls", scale)
    beta = inverse(gram) @ (x.T @ y)
    clusters = encode(rows[cluster])[0] if cluster else units
    spent = len(names) + periods.max() + 1
    cov = sandwich(gram, x * (y - x @ beta)[:, None], clusters)[: len(cells), : len(cells)]
    cov *= (len(rows) - 1) / max(len(rows) - spent, 1)
    times, beta = np.unique(cells[:, 1]), beta[: len(cells)]
    weights = (cells[:, 1] == times[:, None]) * sizes.astype(float)
    weights /= weights.sum(axis=1, keepdims=True)
    after = (cells[:, 1] >= 0) * sizes / sizes[cells[:, 1] >= 0].sum()
    att = estimate_table(pd.Series([after @ beta]), pd.Series([np.sqrt(after @ cov @ after)]))
    left_out = {"Rows with no comparison": f"{(~keep).sum():,}"} if not keep.all() else {}
    return EventStudy(
        title="Event study (Sun and Abraham)",
        params=pd.Series(weights @ beta, pd.Index(times, name="event time"), name="estimate"),
        cov=weights @ cov @ weights.T,
        nobs=len(rows),
        dropped=dropped,
        notes={"Errors": f"clustered by {cluster or unit}", **left_out},
        att=att.iloc[0].rename("att"),
        cells=pd.Series(beta, pd.MultiIndex.from_arrays(cells.T, names=["cohort", "event time"])),
    )


def _check(
    units: Ints, ids: pd.Index, period: Floats, start: Floats, time: str, cohort: str
) -> None:
    for name, values in ((time, period), (cohort, start[~np.isnan(start)])):
        if (values % 1 != 0).any():
            raise InputError(f"Column {name!r} must count periods in whole numbers.")
    if (again := pd.DataFrame({"unit": units, "period": period}).duplicated()).any():
        raise InputError(f"Unit {listed(ids[np.unique(units[again])])} has two rows for a period.")
    varies = pd.Series(start).groupby(units).nunique(dropna=False) > 1
    if varies.any():
        raise InputError(f"Column {cohort!r} must not change within unit {listed(ids[varies])}.")
    if (start == 0).any() and period.min() > 1:
        raise InputError(f"Column {cohort!r} holds 0. Leave it blank for units never treated.")


def _comparable(units: Ints, period: Floats, start: Floats) -> tuple[Floats, np.ndarray]:
    """Cohorts with a comparison group, and the rows that can be used."""
    start = np.where(start > period.max(), np.nan, start)
    keep = np.ones(len(start), bool)
    if not np.isnan(start).any():
        keep = period < start.max()
        start = np.where(start == start.max(), np.nan, start)
    # A cohort that is never seen just before its event has no base period.
    based = np.isnan(start) | np.isin(start, start[keep & (period == start - 1)])
    if not (keep & based & (period >= start)).any():
        raise InputError(
            "No unit is seen both before and after its event, beside an untreated one."
        )
    if lost := len(np.unique(units[~based])):
        message = f"{lost} units are left out: their cohort is not seen just before its event."
        warnings.warn(message, DataWarning, stacklevel=4)
    return start, keep & based
