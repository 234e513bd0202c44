"""Estimate marginal treatment effects."""

from collections.abc import Sequence
from functools import partial

import numpy as np
import pandas as pd

from edumarkets.errors import InputError, in_range, listed, one_of, public
from edumarkets.inference import bootstrap as resampling
from edumarkets.inference.results import estimate_table
from edumarkets.inference.rows import Cluster
from edumarkets.inference.sandwich import score_covariance
from edumarkets.numerics.arrays import Floats
from edumarkets.numerics.fingerprint import fingerprint
from edumarkets.treatment.diagnostics import check_selection
from edumarkets.treatment.first_stage import LINKS, CellModel, IndexModel, ScoreModel
from edumarkets.treatment.marginal import moves
from edumarkets.treatment.marginal.errors import effect_error, theta_influence
from edumarkets.treatment.marginal.likelihood import JointModel
from edumarkets.treatment.marginal.outcome import METHODS, OutcomeModel
from edumarkets.treatment.marginal.problem import Problem, draw_key
from edumarkets.treatment.marginal.results import MTEResults, Replicates
from edumarkets.treatment.sample import Sample, prepare


@public
def mte(
    data: pd.DataFrame,
    outcome: str,
    selection: str,
    *,
    common: str | None = None,
    method: str = "polynomial",
    degree: int = 2,
    knots: Sequence[float] = (),
    link: str = "probit",
    cluster: Cluster = None,
    bootstrap: int = 0,
    seed: int = 0,
    trim: float | None = None,
    bandwidth: float | None = None,
    weights: str | None = None,
    reuse: MTEResults | None = None,
) -> MTEResults:
    """Marginal treatment effects: who gains from a treatment, by resistance to taking it.

    Parameters
    ----------
    data
        One row for each person. Rows with a missing value are dropped and counted.
    outcome
        ``"y ~ x"``. These covariates have different effects in the two states.
    selection
        ``"d ~ z + x"``, with ``d`` 0 or 1. Columns found nowhere else are instruments. Both
        equations always have a constant. A warning names weak instruments, and any covariate that
        predicts treatment but is left out here.
    common
        Controls with the same effect in both states, such as ``"C(region) + age"``. They join the
        selection equation too. Categories are absorbed as fixed effects.
    method
        ``"polynomial"`` (local IV), ``"separate"`` (each state's outcome on its own), ``"normal"``
        (the normal selection model, in two steps), ``"likelihood"`` (that model by maximum
        likelihood) or ``"semiparametric"`` (splines to remove the covariates, then a local
        quadratic).
    degree
        The degree of the mean outcome in the score, for the first two methods; 2 is a linear MTE.
    knots
        Values of u at which that curve may bend, which makes it a spline.
    link
        ``"probit"``, ``"logit"``, ``"linear"``, or ``"semiparametric"``: the share treated in cells
        of the first instrument (14 bins) by an index of the covariates (20 bins).
    cluster
        The column within which errors may be correlated, or a list of two.
    bootstrap
        The number of draws, each re-estimating the first stage. With 0, errors are analytic and
        allow for the first stage and the sample's covariates; semiparametric fits then have none.
    seed
        Fixes the draws.
    trim
        Keep only the common support of the score, less this share of each state's tails.
    bandwidth
        The local quadratic's; by default 2.5 sd(p) n^(-1/7).
    weights
        A column of sampling weights. Rows of weight zero are left out and counted.
    reuse
        An earlier fit. If it has the same rows, first stage and seed, its first-stage draws are not
        computed again.

    Examples
    --------
    >>> from linearmodels.datasets import card
    >>> men = card.load().assign(college=lambda men: men.educ > 12)
    >>> fit = mte(men, "lwage ~ black", "college ~ nearc4 + black", method="separate")
    >>> list(fit.effects.index)
    ['ate', 'tt', 'tut']
    """
    one_of("method", method, METHODS)
    one_of("link", link, LINKS)
    in_range("degree", degree, 1, whole=True)
    in_range("bootstrap", bootstrap, 0, whole=True)
    in_range("seed", seed, 0, whole=True)
    in_range("trim", trim or 0, 0, 0.49)
    in_range("bandwidth", 1 if bandwidth is None else bandwidth, 0.005)
    knots = _checked(method, knots, link, bootstrap or trim is not None)
    sample = prepare(data, [outcome], selection, common, cluster, weights)
    labelled = len(sample.states) == 2 and sample.states.dtype == "category"
    if list(sample.states) != [0, 1] and not labelled:
        raise InputError(
            f"The treatment {sample.treatment!r} must be 0 or 1, not {listed(sample.states)}. "
            "For ordered levels use ordered_roy."
        )
    first: ScoreModel = CellModel(sample) if link == "semiparametric" else IndexModel(sample, link)
    strength = check_selection(sample, first.fit if isinstance(first, IndexModel) else None)
    scores = first.score(first.parameters, sample.z)
    support = _common_support(sample, scores, trim or 0.0)
    bounds = (0.0, 1.0) if trim is None else support
    inside = (scores >= bounds[0]) & (scores <= bounds[1])
    if beyond := [knot for knot in knots if not scores[inside].min() < knot < scores[inside].max()]:
        raise InputError(
            f"The knot {listed(beyond)} lies outside the support of the scores, "
            f"{scores[inside].min():.3f} to {scores[inside].max():.3f}."
        )
    model = OutcomeModel(sample, method, degree, bandwidth, scores[inside], knots)
    problem = Problem(sample, first, model, bounds)
    whole = problem.draw()
    fit = problem.fit(whole)
    advice = "Drop it. If it is a term in the score, lower the degree or try method='separate'."
    fit.gram.require_independent(model.names[1:], "the outcome equation", advice)
    if method == "likelihood" and isinstance(first, IndexModel):
        first = JointModel(first, model, fit)
        problem, fit = Problem(sample, first, model, bounds), first.outcome
        whole = problem.draw()
        support = _common_support(sample, whole.scores, 0.0)

    averages, report = problem.averages(whole), model.reporter()
    notes = {
        "Method": f"{method}, {link} first stage",
        "Common support": f"{support[0]:.3f} to {support[1]:.3f}",
        "Rows trimmed": f"{(~inside).sum():,}",
    }
    notes |= {"Instruments' F": f"{strength:,.1f}", **sample.rows.notes}
    if isinstance(first, JointModel):
        notes["Log likelihood"] = f"{first.fit.loglik:.4f}"
    if labelled:
        notes["Treated"] = f"{sample.states[1]}, against {sample.states[0]}"
    replicates = None
    theta_cov, errors = np.full((model.size,) * 2, np.nan), np.full(3, np.nan)
    if bootstrap:
        replicates, notes["Bootstrap"] = _replicate(problem, link, bootstrap, seed, reuse)
        theta_cov = np.cov(replicates.theta.T)
        errors = replicates.averages.std(axis=0, ddof=1)
        cov = pd.DataFrame(replicates.theta @ report.T).where(replicates.kept).cov().to_numpy()
    else:
        notes["Errors"] = "set bootstrap for them"
        if (influence := theta_influence(problem, whole, fit)) is not None:
            theta_cov, notes["Errors"] = score_covariance(influence, sample.ways), "analytic"
            shifts = [partial(moves.named, name, problem) for name in ("ate", "tt", "tut")]
            errors = np.array(
                [effect_error(problem, whole, s, fit.theta, influence) for s in shifts]
            )
        cov = report @ theta_cov @ report.T
    names = ["ate", "tt", "tut"]
    return MTEResults(
        title=f"Marginal effect of {sample.treatment} on {sample.outcome}",
        params=pd.Series(report @ fit.theta, model.names),
        cov=cov,
        nobs=int(inside.sum()),
        converged=first.converged,
        dropped=sample.rows.dropped,
        notes=notes,
        effects=estimate_table(pd.Series(averages @ fit.theta, names), pd.Series(errors, names)),
        support=support,
        trimmed=int((~inside).sum()),
        _problem=problem,
        _whole=whole,
        _theta=fit.theta,
        _theta_cov=theta_cov,
        _replicates=replicates,
    )


def _checked(method: str, knots: Sequence[float], link: str, resampled: int) -> list[float]:
    """The knots in order, once the options are known to go together."""
    if method == "likelihood" and (link != "probit" or resampled):
        raise InputError("method='likelihood' is a probit, and takes neither bootstrap nor trim.")
    if np.size(knots) and method not in ("polynomial", "separate"):
        raise InputError("knots bend a polynomial, so they need method='polynomial' or 'separate'.")
    return sorted({float(knot) for knot in np.ravel(knots)})


def _common_support(sample: Sample, scores: Floats, trim: float) -> tuple[float, float]:
    ends = np.array([np.quantile(scores[sample.state == d], [trim, 1 - trim]) for d in (0, 1)])
    low, high = ends[:, 0].max(), ends[:, 1].min()
    if low >= high:
        raise InputError("The treated and the untreated have no range of scores in common.")
    return float(low), float(high)


def _replicate(
    problem: Problem, link: str, draws: int, seed: int, reuse: MTEResults | None
) -> tuple[Replicates, str]:
    sample, model = problem.sample, problem.outcome
    clusters = sample.resampling_units()
    stage = fingerprint([sample.z, sample.state, sample.weights, sample.clusters, link])
    known = {}
    if reuse and (earlier := reuse._replicates) and earlier.stage == stage:
        known = {draw_key(earlier.counts(i)): p for i, p in enumerate(earlier.parameters)}
    result = resampling.bootstrap(partial(problem.statistic, known), clusters, draws, seed)
    cuts = np.cumsum([3, model.size, len(model.names)])
    averages, theta, kept, parameters = np.split(result.values.to_numpy(), cuts, axis=1)
    numbers = result.values.index.to_numpy()
    replicates = Replicates(stage, clusters, seed, numbers, averages, theta, kept == 1, parameters)
    lost = int((kept == 0).any(axis=1).sum())
    note = f"{draws} draws, {len(result.failures)} failed" + f", {lost} lost a column" * bool(lost)
    return replicates, note
