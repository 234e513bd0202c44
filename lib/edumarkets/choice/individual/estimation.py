"""From decisions to labelled results: what `logit` and `ranked_logit` share."""

import warnings
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from edumarkets.choice.individual.conditional import ConditionalFit, ConditionalLogit
from edumarkets.choice.individual.kernels import starts_of
from edumarkets.choice.individual.long import Long, linked_groups
from edumarkets.choice.individual.projection import Choices
from edumarkets.choice.individual.results import LogitResults
from edumarkets.errors import ConvergenceWarning, DataWarning, InputError, listed, one_of
from edumarkets.inference.design import design, numbers, split
from edumarkets.inference.sandwich import score_covariance
from edumarkets.numerics.arrays import Bools, Floats, Ints, group_sum
from edumarkets.numerics.linear import inverse, require_independent
from edumarkets.tables.ids import encode

FAR = 40.0  # A gap in utility that no logit shock bridges.


@dataclass(frozen=True)
class Decisions:
    """Rows sorted by decision. ``row`` points into the data, and is -1 for the outside option.

    ``owner`` is each decision's chooser.
    """

    row: Ints
    decision: Ints
    chosen: Floats
    owner: Ints

    def where(self, keep: Bools) -> "Decisions":
        """Also renumbers the decisions that still have rows."""
        if keep.all():
            return self
        present = np.bincount(self.decision[keep], minlength=len(self.owner)) > 0
        decision = (np.cumsum(present) - 1)[self.decision[keep]]
        return Decisions(self.row[keep], decision, self.chosen[keep], self.owner[present])


@dataclass(frozen=True)
class Options:
    fixed_effects: bool | str
    outside: bool
    weights: str | None
    errors: str
    cluster: str | None
    bernoulli: bool = False
    counts: bool = False


def estimate(
    title: str, long: Long, formula: str, decisions: Decisions, options: Options
) -> LogitResults:
    one_of("errors", options.errors, ("classical", "robust"))
    matrix = design(
        long.data, split(formula)[1], intercept=options.outside and not options.fixed_effects
    )
    weights: Floats = np.ones(len(long.choosers))
    if options.weights:
        weights = numbers(long.by_chooser(options.weights).to_frame(), options.weights)
        if (weights < 0).any():
            raise InputError(f"The weights in {options.weights!r} must not be negative.")
    people = np.bincount(decisions.decision, decisions.chosen, len(decisions.owner))
    if not (active := people * weights[decisions.owner] > 0).all():
        if not active.any():
            raise InputError("Nobody chose anything.")
        decisions = decisions.where(active[decisions.decision])
    effects = _Effects(long, options, decisions) if options.fixed_effects else None
    decisions = effects.decisions if effects else decisions
    whole = len(decisions.row) == len(long.data) and (decisions.row[1:] > decisions.row[:-1]).all()
    x = matrix.values if whole else matrix.values.take(decisions.row, axis=0)
    if options.outside:
        x[decisions.row < 0] = 0.0
    chosen = (
        decisions.chosen * weights[decisions.owner][decisions.decision]
        if options.weights
        else decisions.chosen
    )
    choices = Choices(
        x,
        chosen,
        starts_of(decisions.decision, len(decisions.owner)),
        effects.code if effects else None,
    )
    fit = _fit(choices, matrix.names, options.bernoulli)
    utility, table = matrix.values @ fit.slopes, None
    if effects:
        table, by_row = effects.report(fit.effects)
        utility += by_row
    sizes = np.ones(len(weights))
    if options.counts:
        sizes = np.bincount(
            decisions.owner[decisions.decision], decisions.chosen, len(weights)
        ).astype(float)
    notes = {"Choosers": f"{len(long.choosers):,}", "Log likelihood": f"{fit.loglik:,.3f}"}
    return LogitResults(
        title=title,
        params=pd.Series(fit.slopes, matrix.names, dtype=float),
        cov=_covariance(fit, long, decisions, weights, options),
        nobs=len(long.data),
        converged=fit.converged,
        dropped=long.dropped,
        notes=notes | (effects.notes if effects else {}),
        loglik=fit.loglik,
        effects=table,
        _long=replace(long, data=long.data[[]]),
        _utility=utility,
        _outside=options.outside,
        _people=sizes * weights,
    )


def _fit(choices: Choices, names: list[str], bernoulli: bool) -> ConditionalFit:
    def check(information: Floats) -> None:
        # Sizes before anything is projected out show what choosers or effects absorb.
        sample = choices.x[:: max(1, len(choices.x) // 50_000)]
        sizes = (
            np.maximum(sample.var(axis=0) + 1e-9 * sample.mean(axis=0) ** 2, 0)
            * choices.chosen.sum()
        )
        where = "the logit (where a trait of the chooser alone cancels out)"
        require_independent(information, names, where, np.maximum(sizes, np.diag(information)))

    fit = ConditionalLogit(choices, bernoulli).fit(check)
    moves = np.abs(fit.last_step) * np.ptp(choices.x[:: max(1, len(choices.x) // 50_000)], axis=0)
    if len(names) and fit.converged and (moves.max() > 1e-3 or fit.loglik > -1e-6):
        raise InputError(
            f"Perfect separation: {names[moves.argmax()]!r}, alone or with other columns, predicts "
            "some choices exactly, so its coefficient is infinite. Drop it, or those choosers."
        )
    if not fit.converged:
        warnings.warn("The logit did not converge.", ConvergenceWarning, stacklevel=5)
    return fit


def _covariance(
    fit: ConditionalFit, long: Long, decisions: Decisions, weights: Floats, options: Options
) -> Floats:
    bread = inverse(fit.information)
    if options.errors == "classical" and not options.cluster and not options.bernoulli:
        return bread
    taken = np.flatnonzero(decisions.chosen)
    owner, count = decisions.owner[decisions.decision[taken]], decisions.chosen[taken]
    scores = fit.influence[taken] * weights[owner][:, None]
    if options.cluster:
        meat = score_covariance(
            scores * count[:, None], encode(long.by_chooser(options.cluster))[0][owner]
        )
    elif options.counts:  # The people in a group choose independently.
        meat = score_covariance(scores * np.sqrt(count)[:, None])
    else:
        meat = score_covariance(group_sum(scores, owner))
    return bread @ meat @ bread


class _Effects:
    """Which effects are finite, and against what base. The outside option's code comes last."""

    def __init__(self, long: Long, options: Options, decisions: Decisions) -> None:
        self.by_row, self.labels = long.alternative, long.alternatives
        if isinstance(options.fixed_effects, str):
            self.by_row, self.labels = encode(long.data[options.fixed_effects])
        count = len(self.labels)
        code = np.append(self.by_row, count)[decisions.row]
        starts = starts_of(decisions.decision, len(decisions.owner))
        self.group, keep = linked_groups(starts, code, decisions.chosen, count + options.outside)
        self.counts = np.bincount(code, decisions.chosen, count + options.outside)
        self.decisions, self.used = decisions.where(keep), self.counts > 0
        self.code = (np.cumsum(self.used) - 1).astype(np.uint32)[code if keep.all() else code[keep]]
        main = np.bincount(self.group, self.counts).argmax()
        if options.outside and not self.used[-1]:
            raise InputError(
                "Nobody took the outside option, so the effects have no base. Omit it."
            )
        self.base = count if options.outside else int(np.argmax(self.group == main))
        self.linked = self.group == self.group[self.base]
        never, apart = ~self.used[:count], (self.used & ~self.linked)[:count]
        self.notes = {"Fixed effects": f"{self.linked[:count].sum():,}"}
        for rows, note, consequence in (
            (never, "Never chosen", "were never chosen, so their effects are -inf"),
            (
                apart,
                "Not linked to the base",
                "always win or always lose against the rest, so their effects are missing",
            ),
        ):
            if rows.any():
                self.notes[note] = f"{rows.sum():,}"
                named = listed(self.labels[rows])
                message = f"{rows.sum():,} of {self.labels.name!r} {consequence}: {named}."
                warnings.warn(message, DataWarning, stacklevel=5)
        # A group outside the base's either always wins where they meet, or always loses.
        losing = np.bincount(self.group[code[~keep]], minlength=self.group.max() + 1) > 0
        self.offset = np.where(
            self.linked,
            0.0,
            np.where(losing[self.group] & ~losing[self.group[self.base]], -FAR, FAR),
        )

    def report(self, estimates: Floats) -> tuple[pd.Series, Floats]:
        """The effects by id, and each row's effect for prediction."""
        values = np.full(len(self.used), -np.inf)
        values[self.used] = estimates
        values -= values[self.base]
        table = pd.Series(
            np.where(self.linked | ~self.used, values, np.nan)[: len(self.labels)],
            self.labels,
            name="effect",
        )
        return table, (values + self.offset)[self.by_row]
