"""Estimate a logit from individual choices or rankings."""

from dataclasses import replace

import numpy as np
import pandas as pd

from edumarkets.choice.individual.estimation import Decisions, Options, estimate
from edumarkets.choice.individual.kernels import starts_of
from edumarkets.choice.individual.long import read_long, require_choices
from edumarkets.choice.individual.results import LogitResults
from edumarkets.errors import InputError, listed, one_of, public
from edumarkets.inference.design import binary, numbers, split
from edumarkets.limits import require
from edumarkets.numerics.arrays import Floats, Ints


@public
def logit(
    data: pd.DataFrame,
    formula: str,
    chooser: str,
    alternative: str,
    *,
    fixed_effects: bool | str = False,
    outside: bool | str = False,
    counts: bool = False,
    weights: str | None = None,
    errors: str = "classical",
    cluster: str | None = None,
    likelihood: str = "multinomial",
) -> LogitResults:
    """The conditional logit, on choice sets of any size.

    Parameters
    ----------
    data
        One row for each chooser and available alternative. A row with a missing value is dropped,
        and its chooser with it if it was the chosen one.
    formula
        ``"chosen ~ x1 + x2"``. It has a constant only with an outside option and no effects.
    chooser, alternative
        The columns of ids.
    fixed_effects
        True for an effect for each alternative, or the column whose values get one. Thousands are
        fine. An alternative that nobody chose is named, and its effect is -inf.
    outside
        True adds an option of utility zero, taken by choosers with no chosen row. With ``counts``,
        name the column that says how many took it.
    counts
        Each chooser is a group of like people, and the outcome counts them.
    weights
        A column with each chooser's weight. Classical errors treat it as a frequency.
    errors
        ``"classical"`` or ``"robust"``.
    cluster
        A column to cluster errors by.
    likelihood
        ``"multinomial"``, or ``"bernoulli"`` to treat each row as a separate yes or no, as Cunha,
        Lee and Sethi do. Its errors are always robust.

    Examples
    --------
    >>> from statsmodels.datasets import modechoice
    >>> trips = modechoice.load().data
    >>> fit = logit(trips, "choice ~ gc + ttme", "individual", "mode", fixed_effects=True)
    >>> fit.params.round(4).to_dict()
    {'gc': -0.0158, 'ttme': -0.0971}
    """
    one_of("likelihood", likelihood, ("multinomial", "bernoulli"))
    if counts and outside is True:
        raise InputError("With counts, outside must name the column that counts who took it.")
    named = [option if isinstance(option, str) else None for option in (fixed_effects, outside)]
    long = read_long(data, formula, chooser, alternative, [*named, weights, cluster])
    require_choices(long, counts, bool(outside), split(formula)[0])
    people = np.arange(len(long.choosers))
    decisions = Decisions(np.arange(len(long.chooser)), long.chooser, long.outcome, people)
    if outside:
        elsewhere: Floats = 1.0 - np.bincount(long.chooser, long.outcome)
        if isinstance(outside, str):
            elsewhere = numbers(long.by_chooser(outside).to_frame(), outside)
        if (elsewhere < 0).any():
            raise InputError(
                f"The count in {outside!r} is negative for {listed(long.choosers[elsewhere < 0])}."
            )
        decisions = _with_outside(decisions, long.starts[1:], elsewhere)
    options = Options(
        fixed_effects, bool(outside), weights, errors, cluster, likelihood == "bernoulli", counts
    )
    return estimate("Conditional logit", long, formula, decisions, options)


@public
def ranked_logit(
    data: pd.DataFrame,
    formula: str,
    chooser: str,
    alternative: str,
    *,
    fixed_effects: bool | str = False,
    outside: bool | str = False,
    weights: str | None = None,
    errors: str = "classical",
    cluster: str | None = None,
) -> LogitResults:
    """The rank-ordered logit: each rank is a choice among what is still unranked.

    Parameters
    ----------
    formula
        ``"rank ~ x1 + x2"``. Rank 1 is best. Unranked rows are missing, and are taken to be worse
        than every ranked one.
    outside
        True adds an option of utility zero, and every list ends where it is preferred. Or name a
        0/1 column that says whose list ended so; the others were cut short.
    data, chooser, alternative, fixed_effects, weights, errors, cluster
        As for `logit`.

    Examples
    --------
    >>> lists = pd.DataFrame({"family": [1, 1, 2, 2, 3, 3], "nursery": list("ababab")})
    >>> lists = lists.assign(rank=[1, 2, 1, None, 2, 1], near=[1, 0, 1, 0, 1, 0])
    >>> round(float(ranked_logit(lists, "rank ~ near", "family", "nursery").params["near"]), 3)
    0.693
    """
    named = [option if isinstance(option, str) else None for option in (fixed_effects, outside)]
    long = read_long(data, formula, chooser, alternative, [*named, weights, cluster], True)
    rank, starts = np.where(long.outcome > 0, long.outcome, np.inf), long.starts
    order = np.lexsort([rank, long.chooser])
    tied = (
        (np.diff(long.chooser) == 0)
        & (rank[order][1:] == rank[order][:-1])
        & np.isfinite(rank[order][1:])
    )
    if tied.any():
        raise InputError(
            f"Chooser {long.choosers[long.chooser[tied.argmax()]]} gives two alternatives one rank."
        )
    listed_count = np.bincount(long.chooser, np.isfinite(rank)).astype(int)
    stops = np.full(len(listed_count), bool(outside))
    if isinstance(outside, str):
        stops = binary(long.by_chooser(outside).to_frame(), outside) == 1
    owner = np.repeat(np.arange(len(stops)), listed_count + stops)
    stage = np.arange(len(owner)) - starts_of(owner, len(stops))[owner]
    sizes = np.diff(starts)[owner] - stage
    require("pairs", sizes.sum(), "The exploded rankings", "Keep only the first few ranks.")
    decision, ends = np.repeat(np.arange(len(owner)), sizes), np.cumsum(sizes)
    place = np.arange(len(decision)) - (ends - sizes)[decision]
    ranked = stage < listed_count[owner]
    rows = order[(starts[owner] + stage)[decision] + place]
    decisions = Decisions(rows, decision, ((place == 0) & ranked[decision]).astype(float), owner)
    if outside:
        decisions = _with_outside(decisions, ends, 1.0 - ranked)
    options = Options(fixed_effects, bool(outside), weights, errors, cluster)
    return estimate("Rank-ordered logit", long, formula, decisions, options)


def _with_outside(decisions: Decisions, ends: Ints, taken: Floats) -> Decisions:
    return replace(
        decisions,
        row=np.insert(decisions.row, ends, -1),
        decision=np.insert(decisions.decision, ends, np.arange(len(ends))),
        chosen=np.insert(decisions.chosen, ends, taken),
    )
