"""Bound a treatment effect without choosing the shape of the MTE curve."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from edumarkets.errors import ConvergenceError, DataWarning, InputError, in_range, one_of, public
from edumarkets.inference.bootstrap import replicate
from edumarkets.inference.columns import binary
from edumarkets.inference.design import design
from edumarkets.inference.formulas import as_terms, split, variables
from edumarkets.inference.results import Summarised, Summary
from edumarkets.inference.rows import read_rows
from edumarkets.numerics.arrays import Floats
from edumarkets.numerics.seeds import generator
from edumarkets.treatment.bounds.cells import Cells, Scores
from edumarkets.treatment.bounds.limits import Limits, Range, read_limits
from edumarkets.treatment.bounds.moments import Equations, Moments, Regression, read_moments
from edumarkets.treatment.bounds.problem import Fit, Problem
from edumarkets.treatment.bounds.programs import seen_directions
from edumarkets.treatment.bounds.response import Response, U
from edumarkets.treatment.bounds.targets import Aim, Target
from edumarkets.treatment.marginal.results import resistances

TRIALS = 6


@dataclass(kw_only=True, repr=False)
class BoundsResults(Summarised):
    """The ``lower`` and ``upper`` bound on a target.

    Attributes
    ----------
    identified
        Whether the moments pin the curves down, so that the bounds meet.
    gap
        The least sum of absolute gaps in the moments that any allowed curve leaves.
    extrapolated
        The share of the target's weight that lies beyond the lowest and highest score.
    interval
        With a bootstrap, limits that hold both bounds at once, with probability ``level``.
    pvalue
        With a bootstrap, that of the test that some allowed curve meets the moments.
    """

    target: str
    lower: float
    upper: float
    identified: bool
    gap: float
    extrapolated: float
    nobs: int
    dropped: int
    notes: dict[str, str]
    interval: tuple[float, float] = (np.nan, np.nan)
    pvalue: float = np.nan
    _problem: Problem
    _fit: Fit

    @property
    def table(self) -> pd.DataFrame:
        row = {"lower": self.lower, "upper": self.upper}
        row |= dict(zip(("interval_lower", "interval_upper"), self.interval, strict=True))
        return pd.DataFrame([row | {"extrapolated": self.extrapolated}], [self.target])

    def tidy(self) -> pd.DataFrame:
        return self.table.rename_axis("target").reset_index()

    @public
    def curve(self, u: ArrayLike | None = None) -> pd.DataFrame:
        """Bounds on the MTE at each ``u``, averaged over the covariates."""
        points = resistances(np.linspace(0.025, 0.975, 20) if u is None else u)
        problem, people = self._problem.apart(), self._problem.scores.cells.tally().everyone
        found = []
        for point in points:
            at = np.arange(len(people)), np.full(len(people), point)
            untreated, treated = (people @ curve.rows(*at) for curve in problem.curves)
            target = np.append(-untreated, treated)
            found.append([target @ theta for theta in problem.ends(self._fit, target)])
        return pd.DataFrame(found, pd.Index(points, name="u"), ["lower", "upper"])

    @property
    def summary(self) -> Summary:
        facts = {"Observations": f"{self.nobs:,}"}
        facts |= {"Rows dropped for missing values": f"{self.dropped:,}"} if self.dropped else {}
        return Summary(
            "Bounds on a treatment effect", facts | self.notes, self.table.dropna(axis=1)
        )


@public
def mte_bounds(
    data: pd.DataFrame,
    outcome: str,
    selection: str,
    *,
    untreated: str,
    treated: str,
    moments: Moments = None,
    target: Any = "ate",
    between: tuple[Any, Any] | None = None,
    where: str | None = None,
    limits: Range | Mapping[str, Range] | None = None,
    monotone: Mapping[str, str] | None = None,
    slack: float = 1e-4,
    link: str = "probit",
    weights: str | None = None,
    cluster: str | None = None,
    bootstrap: int = 0,
    seed: int = 0,
    level: float = 0.95,
) -> BoundsResults:
    """The range of a treatment effect over all response curves that agree with the data.

    This is the method of Mogstad, Santos and Torgovitsky (2018).

    Parameters
    ----------
    data, selection, weights, cluster
        As for `mte`.
    outcome
        The outcome's column.
    untreated, treated
        Each state's mean outcome, as terms in covariates and the resistance ``u``, such as
        ``"u + I(u**2) + age + u:age"`` or ``"bs(u, degree=1, knots=[0.3, 0.6]) * age"``.
    moments
        Regressions whose coefficients the curves must reproduce: ``"y ~ d * z"``, or
        ``"y ~ d + x | z + x"`` for two-stage least squares, or a list of them. In place of one, a
        mapping may give its ``formula``, the coefficients to ``keep``, and ``where`` to fit it.
        With none, the curves are fitted to the outcome by least squares, which uses all that the
        data say.
    target
        ``"ate"``, ``"tt"``, ``"tut"`` or ``"late"``; or a function that weights u; or a list of
        ``(start, end, weight)``, whose integrals of the MTE are summed and averaged over people.
        A weight that is a pair goes on the untreated and the treated curve.
    between
        For ``"late"``, a start and an end. Each is a value of u, a setting of the instruments such
        as ``{"z": 1}``, or an expression in columns and the score ``p``, such as ``"p + 0.1"``.
    where
        A condition, such as ``"age < 30"``, on those over whom the target averages.
    limits
        The range of both curves, or a range for any of ``"untreated"``, ``"treated"`` and
        ``"effect"``. None leaves an end open. Unless the model is identified, a curve with no range
        gets the outcome's.
    monotone
        ``"rising"`` or ``"falling"`` in u, for any of those three. Limits hold for all covariates
        in the data, at 201 even values of u and at every knot.
    slack
        Curves within this share of the best fit count as agreeing with the data. The fit is the
        sum of absolute gaps in the moments, or else the sum of squared residuals.
    link
        ``"probit"``, ``"logit"`` or ``"linear"``.
    bootstrap, seed, level
        Draws for the interval and the test, each of which repeats the first stage.

    Examples
    --------
    >>> from linearmodels.datasets import card
    >>> men = card.load().assign(college=lambda men: men.educ > 12)
    >>> curves = {"untreated": "u + I(u**2)", "treated": "u + I(u**2)", "limits": (2, 10)}
    >>> model = {"moments": "lwage ~ college * nearc4", **curves}
    >>> tt = mte_bounds(men, "lwage", "college ~ nearc4", **model, target="tt")
    >>> late = mte_bounds(men, "lwage", "college ~ nearc4", **model, target="late",
    ...                   between=({"nearc4": 0}, {"nearc4": 1}))
    >>> bool(tt.upper - tt.lower > 0.1), round(late.lower, 3), round(late.upper, 3)
    (True, 1.279, 1.279)
    """
    one_of("link", link, ("probit", "logit", "linear"))
    in_range("bootstrap", bootstrap, 0, whole=True)
    in_range("slack", slack, 0)
    in_range("level", level, 0.5, 1)
    (treatment, selectors), written = split(selection, "selection"), read_moments(moments)
    shapes = [as_terms(untreated, "untreated"), as_terms(treated, "treated")]
    goal = Target.read(target, between, where)
    if not isinstance(outcome, str) or "~" in outcome:
        raise InputError("outcome is one column. Its covariates go in untreated= and treated=.")
    if other := {own.left for own in written} - {outcome}:
        raise InputError(
            f"Every moment must have {outcome!r} on its left, and not {other.pop()!r}."
        )
    covariates = {name for terms in shapes for name in variables(terms)} - {U}
    instruments = sorted(set(variables(selectors)) - covariates)
    if treatment in covariates or not instruments:
        raise InputError(
            "untreated and treated hold u and covariates. Keep the treatment out of them, and at "
            "least one column of selection, which is the instrument."
        )
    columns = {*covariates, *instruments, *goal.reads, *(n for own in written for n in own.reads)}
    named = {f"column {name!r}": name for name in sorted(columns - {treatment})}
    rows = read_rows(
        data, (), named, outcomes=[outcome, treatment], weights=weights, cluster=cluster
    )
    y, state = rows.numbers(outcome), rows.numbers(treatment)
    state = binary(pd.DataFrame({treatment: state}, rows.data.index), treatment)
    cells = Cells.of(rows, list(named.values()), state, y)
    scores = Scores(cells, design(cells.data, selectors, intercept=False), link, treatment)
    notes = {"Instruments' F": f"{scores.check_strength(instruments, treatment):,.1f}"}
    tally, coefficients = cells.tally(), scores.first.coefficients
    curves = [Response.read(terms, cells.data) for terms in shapes]
    regressions = [Regression(own, cells.data, treatment, tally) for own in written]
    problem = _problem(scores, curves, regressions, limits, monotone or {}, slack)
    aim, p = Aim(goal, scores, curves), scores.at(coefficients)
    wanted = aim.weights(tally, coefficients)
    fit, ends = problem.fit_and_ends(problem.equations(tally, coefficients), wanted)
    result = BoundsResults(
        target=goal.name,
        lower=float(wanted @ ends[0]),
        upper=float(wanted @ ends[1]),
        identified=problem.identified,
        gap=fit.gap,
        extrapolated=aim.outside(tally, coefficients, (p.min(), p.max())),
        nobs=len(rows),
        dropped=rows.dropped,
        notes=notes | rows.notes | _notes(problem, fit, p),
        _problem=problem,
        _fit=fit,
    )
    _warn(result, p)
    return _with_bootstrap(result, aim, bootstrap, seed, level) if bootstrap else result


def _problem(
    scores: Scores,
    curves: list[Response],
    regressions: list[Regression],
    limits: Range | Mapping[str, Range] | None,
    monotone: Mapping[str, str],
    slack: float,
) -> Problem:
    cells, states = scores.cells, ("untreated", "treated")
    tally, scale = cells.tally(), float(np.ptp(cells.y)) or 1.0
    problem = Problem(scores, curves, regressions, Limits([], curves, scale), slack)
    found = problem.equations(tally, scores.first.coefficients)
    identified = len(seen_directions(found.without_units()[0])[0]) == found.matrix.shape[1]
    ranges: dict[str, Range] = (
        {} if identified else dict.fromkeys(states, (cells.y.min(), cells.y.max()))
    )
    if limits is not None:
        ranges |= limits if isinstance(limits, Mapping) else dict.fromkeys(states, limits)
    within = Limits(read_limits(ranges, monotone), curves, scale)
    within.seed()
    problem = replace(problem, limits=within, identified=identified)
    surplus = identified and regressions and len(found.matrix) > found.matrix.shape[1]
    return problem.efficient(tally, found) if surplus else problem


def _notes(problem: Problem, fit: Fit, p: Floats) -> dict[str, str]:
    count, unknown = fit.equations.matrix.shape
    return {
        "Fitted to": f"{count} moments" if problem.regressions else "the outcome, by least squares",
        "Coefficients": f"{unknown}, {'' if problem.identified else 'not '}identified",
        "Scores": f"{p.min():.3f} to {p.max():.3f}",
        "Gap in the moments": f"{fit.gap:.3g}",
    }


def _warn(result: BoundsResults, p: Floats) -> None:
    if result._fit.misfits:
        warnings.warn(
            f"No curve of this form, within its limits, meets the moments: the closest leaves a "
            f"gap of {result.gap:.3g}. The bounds are over the closest curves. Set bootstrap to "
            "test whether sampling error explains it, or allow more terms.",
            DataWarning,
            stacklevel=4,
        )
    if result.target in ("late", "custom") and result.extrapolated > 1e-6:
        warnings.warn(
            f"{result.extrapolated:.0%} of the target lies outside the support of the scores, "
            f"{p.min():.3f} to {p.max():.3f}. There only the curves' form and limits speak.",
            DataWarning,
            stacklevel=4,
        )


def _with_bootstrap(
    result: BoundsResults, aim: Aim, draws: int, seed: int, level: float
) -> BoundsResults:
    # A few trial draws find the limits that tend to bind, and every draw starts from those.
    problem = result._problem.apart()
    answers = [theta for trial in range(TRIALS) for theta in _trial(problem, aim, seed, trial)]
    problem.limits.keep_near([result._fit.theta, *answers])
    found = replicate(partial(_draw, problem, result._fit, aim, seed), draws)
    lower, upper, gaps = found.values.to_numpy().T
    # How far inside each bound a draw falls, in that bound's own errors.
    inward = np.array([lower - result.lower, result.upper - upper])
    errors = inward.std(axis=1, ddof=1)
    worst = (inward / np.maximum(errors, 1e-12)[:, None]).max(axis=0)
    # The (B + 1)th rule, since the usual quantile of few draws is too small.
    reach = np.quantile(worst, level, method="weibull") * errors
    pvalue = float((1 + (gaps >= result.gap).sum()) / (1 + len(gaps)))
    notes = {"Bootstrap": found.describe(), "Test of the specification": f"p = {pvalue:.3f}"}
    interval = float(result.lower - max(reach[0], 0)), float(result.upper + max(reach[1], 0))
    return replace(result, interval=interval, pvalue=pvalue, notes=result.notes | notes)


def _resampled(problem: Problem, aim: Aim, rng: np.random.Generator) -> tuple[Equations, Floats]:
    tally = problem.scores.cells.draw(rng)
    coefficients = problem.scores.refit(tally)
    return problem.equations(tally, coefficients), aim.weights(tally, coefficients)


def _trial(problem: Problem, aim: Aim, seed: int, trial: int) -> list[Floats]:
    try:
        return problem.fit_and_ends(*_resampled(problem, aim, generator(seed, "trial", trial)))[1]
    except (InputError, ConvergenceError):
        return []


def _draw(problem: Problem, whole: Fit, aim: Aim, seed: int, draw: int) -> pd.Series:
    problem = problem.apart()
    found, wanted = _resampled(problem, aim, generator(seed, "bootstrap", draw))
    ends = [wanted @ theta for theta in problem.fit_and_ends(found, wanted)[1]]
    return pd.Series([*ends, problem.recentred_gap(whole, found) if whole.gap else 0.0])
