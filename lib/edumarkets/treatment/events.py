"""Event studies with staggered treatment, after Sun and Abraham."""

import warnings
from dataclasses import dataclass

import numpy as np
import pandas as pd

from edumarkets import limits
from edumarkets.errors import DataWarning, InputError, listed, public
from edumarkets.inference.effects import FixedEffects
from edumarkets.inference.formulas import as_terms
from edumarkets.inference.results import Estimates, estimate_table
from edumarkets.inference.rows import (
    FEW_CLUSTERS,
    Cluster,
    Rows,
    read_rows,
    warn_of_few_clusters,
)
from edumarkets.inference.sandwich import score_covariance
from edumarkets.numerics.arrays import Bools, Floats, Ints
from edumarkets.numerics.linear import independent, inverse, require_independent
from edumarkets.tables.ids import encode
from edumarkets.treatment.periods import Calendar

FEW_ON_A_SIDE = 5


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
    cluster: Cluster = None,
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
        Column names. Periods are numbers, dates, text such as ``"2019Q4"``, or ordered categories.
        Event time counts the periods that the panel has.
    cohort
        The column with each unit's first treated period, missing if it is never treated. If all are
        treated, the last cohort is the comparison, until its own event.
    controls
        Further formula terms.
    cluster
        One or two columns to cluster errors by; by default the unit.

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
    controls = as_terms(controls, "controls")
    named = {"unit": unit, "time": time, "cohort": cohort}
    given = read_rows(
        data, [controls], named, outcomes=[outcome], cluster=cluster or unit, may_be_blank=True
    )
    calendar = Calendar.of(given.data[time])
    complete = given.without(given.blank(name for name in given.data if name != cohort), data)
    rows, period, start = _comparable(complete, calendar, unit, time, cohort)
    event = period - start
    treated = np.flatnonzero(~np.isnan(event) & (event != -1))
    pairs = np.column_stack([start, event])[treated].astype(int)
    cells, codes, sizes = np.unique(pairs, axis=0, return_inverse=True, return_counts=True)
    index = pd.MultiIndex.from_arrays(
        [calendar.labels[cells[:, 0]], cells[:, 1]], names=["cohort", "event time"]
    )
    limits.require("cells", len(rows) * len(cells), "The event study", "Use coarser periods.")
    dummies = np.zeros((len(rows), len(cells)))
    dummies[treated, codes.ravel()] = 1
    bare = calendar.labels[np.setdiff1d(period, period[np.isnan(start)]).astype(int)]
    effects = FixedEffects([rows.ids(unit)[0], encode(period)[0]])
    clusters = _clusters(rows, np.isnan(start))
    beta, cov = _regress(rows, outcome, controls, dummies, index, effects, clusters, bare)

    times = np.unique(cells[:, 1])
    weights = (cells[:, 1] == times[:, None]) * sizes.astype(float)
    weights /= weights.sum(axis=1, keepdims=True)
    after = (cells[:, 1] >= 0) * sizes / sizes[cells[:, 1] >= 0].sum()
    att = estimate_table(pd.Series([after @ beta]), pd.Series([np.sqrt(after @ cov @ after)]))
    notes = {"Errors": f"clustered by {' and '.join(map(str, rows.cluster))}"}
    if len(rows) < len(complete):
        notes["Rows with no comparison"] = f"{len(complete) - len(rows):,}"
    if calendar.uneven:
        notes["Event time"] = "counts the panel's periods, which are not evenly spaced"
    return EventStudy(
        title="Event study (Sun and Abraham)",
        params=pd.Series(weights @ beta, pd.Index(times, name="event time"), name="estimate"),
        cov=weights @ cov @ weights.T,
        nobs=len(rows),
        dropped=rows.dropped,
        notes=notes,
        att=att.iloc[0].rename("att"),
        cells=pd.Series(beta, index),
    )


def _regress(
    rows: Rows,
    outcome: str,
    controls: str,
    dummies: Floats,
    cells: pd.MultiIndex,
    effects: FixedEffects,
    clusters: Ints,
    bare: pd.Index,
) -> tuple[Floats, Floats]:
    """The cells' effects and their covariance. ``bare`` periods have no untreated unit."""
    others = rows.design(controls, intercept=False).against_base(effects.absorbs)
    raw = np.hstack([dummies, others.values])
    x, y = effects.residual(raw), effects.residual(rows.numbers(outcome))
    gram, scale, count = x.T @ x, (raw**2).sum(axis=0), len(cells)
    names = [f"cohort {c} at event time {e}" for c, e in cells] + others.names
    if (lost := ~independent(gram, scale)[:count]).any():
        if len(bare):
            raise InputError(
                f"There is no untreated unit to compare with in period {listed(bare)}. Fill in "
                "its outcomes, or leave that period out."
            )
        unknown = listed(np.array(names[:count])[lost])
        raise InputError(f"No unit links {unknown} to the period before its event.")
    require_independent(gram, names, "the controls", scale)
    beta = inverse(gram) @ (x.T @ y)
    spent = len(names) + effects.codes[1].max() + 1
    influence = x @ inverse(gram)[:, :count] * (y - x @ beta)[:, None]
    cov = score_covariance(influence, clusters) * (len(rows) - 1) / max(len(rows) - spent, 1)
    return beta[:count], cov


def _clusters(rows: Rows, untreated: Bools) -> Ints:
    """Many clusters do not help if only a few are on one side of the comparison."""
    clusters = rows.clusters()
    assert clusters is not None
    codes = rows.ids(rows.cluster[0])[0]
    if codes.max() + 1 >= FEW_CLUSTERS:
        for side, own in (("treated", ~untreated), ("untreated", untreated)):
            count = len(np.unique(codes[own]))
            warn_of_few_clusters(count, f"{side} clusters in {rows.cluster[0]!r}", FEW_ON_A_SIDE)
    return clusters


def _check(rows: Rows, calendar: Calendar, unit: str, time: str, cohort: str) -> None:
    (units, ids), start = rows.ids(unit), rows.data[cohort]
    again = pd.DataFrame({"unit": units, "period": rows.ids(time)[0]}).duplicated()
    if again.any():
        raise InputError(f"Unit {listed(ids[np.unique(units[again])])} has two rows for a period.")
    varies = pd.Series(rows.ids(cohort)[0]).groupby(units).nunique() > 1
    if varies.any():
        raise InputError(
            f"Column {cohort!r} must not change within unit {listed(ids[varies])}: it holds the "
            "first treated period, and not whether the unit is treated."
        )
    if start.astype(object).isin([0, "0"]).any() and calendar.on_line[0] > 0:
        raise InputError(f"Column {cohort!r} holds 0. Leave it blank for units never treated.")


def _comparable(
    rows: Rows, calendar: Calendar, unit: str, time: str, cohort: str
) -> tuple[Rows, Floats, Floats]:
    """The rows that have a comparison group, with their period and their cohort's."""
    _check(rows, calendar, unit, time, cohort)
    period, start = (calendar.count(rows.data[name]) for name in (time, cohort))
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
    if not based.all():
        lost = rows.data[~based]
        warnings.warn(
            f"{lost[unit].nunique()} units are left out: their cohort "
            f"({listed(lost[cohort].unique())}) is not seen just before its event. If that value "
            "means never treated, leave it blank.",
            DataWarning,
            stacklevel=4,
        )
    keep &= based
    return rows.take(keep), period[keep], start[keep]
