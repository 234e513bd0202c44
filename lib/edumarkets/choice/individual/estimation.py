"""From decisions to labelled results: what `logit` and `ranked_logit` share."""

import warnings
from dataclasses import dataclass

import numpy as np
import pandas as pd

from edumarkets.choice.individual.bias import debiased
from edumarkets.choice.individual.conditional import ConditionalFit, fit_conditional
from edumarkets.choice.individual.decisions import Decisions
from edumarkets.choice.individual.effects import Effects
from edumarkets.choice.individual.long import Long
from edumarkets.choice.individual.results import LogitResults
from edumarkets.choice.individual.situation import Model, Situation
from edumarkets.choice.individual.sweep import Choices
from edumarkets.errors import ConvergenceWarning, InputError, one_of
from edumarkets.inference.design import Design
from edumarkets.inference.sandwich import score_covariance
from edumarkets.numerics.arrays import Floats, Ints, group_sum
from edumarkets.numerics.linear import inverse, require_independent

WHERE = "the logit (where a trait of the chooser alone cancels out)"


@dataclass(frozen=True)
class Options:
    """``effects`` is the column whose values get one, if any do."""

    formula: str
    chooser: str
    alternative: str
    effects: str | None
    outside: bool
    errors: str
    bernoulli: bool = False
    counts: bool = False
    debias: bool = False

    def __post_init__(self) -> None:
        one_of("errors", self.errors, ("classical", "robust"))


def regressors(long: Long, terms: str, options: Options) -> Design:
    """A set of columns that adds up to a trait of the chooser, or of an effect, gets a base."""
    matrix = long.rows.design(terms, intercept=options.outside and options.effects is None)

    def absorbed(total: Floats) -> bool:
        if not options.outside and long.cancels(total):
            return True
        if options.effects is None:
            return False
        codes = long.rows.ids(options.effects)[0]
        return bool(np.allclose(total, total[np.unique(codes, return_index=True)[1]][codes]))

    return matrix.against_base(absorbed)


def estimate(
    title: str, long: Long, terms: str, decisions: Decisions, options: Options
) -> LogitResults:
    matrix, rows = regressors(long, terms, options), long.rows
    weights = np.ones(len(long.choosers)) if rows.weight is None else long.trait(rows.weight)
    if not len(decisions.taken):
        raise InputError("Nobody chose anything.")
    sizes = np.bincount(decisions.owner[decisions.takers], decisions.people, len(weights))
    decisions, effects, by_row = decisions.active(), None, None
    if options.effects is not None:
        same = options.effects == options.alternative
        by_row, labels = (
            (long.alternative, long.alternatives) if same else rows.ids(options.effects)
        )
        effects = Effects(by_row, labels, decisions, options.outside)
        decisions = effects.decisions
    # The search's tolerances are in people, so it gets weights whose mean is one.
    unit = weights.mean() * min(decisions.people.mean(), 1.0)
    chosen = decisions.people * weights[decisions.owner[decisions.takers]] / unit
    columns = [decisions.gather(column) for column in matrix.columns]
    code = effects.code if effects else None
    choices = Choices(columns, decisions.starts, decisions.taken, chosen, code)
    fit = _fit(choices, matrix.names, options.bernoulli)
    if options.debias and fit.converged and len(fit.slopes):
        fit = debiased(choices, fit, unit)
    shown, working = effects.report(fit.effects) if effects else (None, None)
    model = Model(options, terms, matrix.without_values(), fit.slopes, working, rows.weight)
    people = weights * (sizes if options.counts else 1.0)
    notes = {"Choosers": f"{len(long.choosers):,}", "Log likelihood": f"{unit * fit.loglik:,.3f}"}
    return LogitResults(
        title=title,
        params=pd.Series(fit.slopes, matrix.names, dtype=float),
        cov=_covariance(fit, long, decisions, weights, unit, options),
        nobs=len(rows),
        converged=fit.converged,
        dropped=rows.dropped,
        notes=notes | (effects.notes if effects else {}) | rows.notes,
        loglik=unit * fit.loglik,
        effects=shown,
        _model=model,
        _fitted=Situation.of(long, model.utility(matrix.columns, by_row, len(rows)), people),
    )


def _fit(choices: Choices, names: list[str], bernoulli: bool) -> ConditionalFit:
    step = max(1, choices.starts[-1] // 20_000)
    sample = [np.append(c[::step], c[choices.taken[::step]]) for c in choices.columns]
    # Sizes before anything is projected out show what choosers or effects absorb.
    sizes = choices.chosen.sum() * np.array([x.var() + 1e-9 * x.mean() ** 2 for x in sample])
    checked = False

    def check(information: Floats, raw: Floats, exact: bool) -> None:
        nonlocal checked
        if not checked:
            require_independent(information, names, WHERE, np.maximum(sizes, np.diag(raw)))
        checked = checked or exact

    fit = fit_conditional(choices, bernoulli, check)
    moves = np.abs(fit.last_step) * np.array([np.ptp(x) for x in sample])
    if len(names) and fit.converged and (moves.max() > 1e-3 or fit.loglik > -1e-6):
        raise InputError(
            f"Perfect separation: {names[moves.argmax()]!r}, alone or with other columns, predicts "
            "some choices exactly, so its coefficient is infinite. Drop it, or those choosers."
        )
    if not fit.converged:
        warnings.warn("The logit did not converge.", ConvergenceWarning, stacklevel=5)
    return fit


def _covariance(
    fit: ConditionalFit,
    long: Long,
    decisions: Decisions,
    weights: Floats,
    unit: float,
    options: Options,
) -> Floats:
    bread, clusters = inverse(unit * fit.information), long.rows.clusters()
    if options.errors == "classical" and clusters is None and not options.bernoulli:
        return bread
    owner: Ints = decisions.owner[decisions.takers]
    scores, people = fit.influence() * weights[owner][:, None], decisions.people[:, None]
    if clusters is not None:
        by_chooser = long.by_chooser(clusters, " and ".join(map(str, long.rows.cluster)))
        meat = score_covariance(scores * people, by_chooser[owner])
    elif options.counts:  # The people in a group choose independently.
        meat = score_covariance(scores * np.sqrt(people))
    else:
        meat = score_covariance(group_sum(scores, owner))
    return bread @ meat @ bread
