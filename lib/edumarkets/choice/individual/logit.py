"""Estimate a logit from individual choices or rankings."""

from typing import Any

import numpy as np
import pandas as pd

from edumarkets.choice.individual.decisions import Decisions
from edumarkets.choice.individual.estimation import Options, estimate
from edumarkets.choice.individual.kernels import starts_of
from edumarkets.choice.individual.long import Long, read_long, read_ranks, require_choices
from edumarkets.choice.individual.results import LogitResults
from edumarkets.choice.individual.suppressed import estimate_suppressed
from edumarkets.errors import InputError, listed, one_of, public
from edumarkets.inference.columns import binary
from edumarkets.inference.formulas import split
from edumarkets.inference.rows import Cluster
from edumarkets.limits import require
from edumarkets.numerics.arrays import Floats, offsets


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
    cluster: Cluster = None,
    likelihood: str = "multinomial",
    suppressed: tuple[int, int] | None = None,
    debias: bool = False,
) -> LogitResults:
    """The conditional logit, on choice sets of any size.

    Parameters
    ----------
    data
        One row for each chooser and available alternative. A row with a missing value is dropped,
        and its chooser with it if it was the chosen one.
    formula
        ``"chosen ~ x1 + x2"``. It has a constant only with an outside option and no effects. A
        trait of the chooser enters as ``income:C(kind)``, against a base.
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
        A column with each chooser's weight. Classical errors treat it as a frequency, so for
        sampling weights ask for robust ones. Choosers of weight zero are left out and counted.
    errors
        ``"classical"`` or ``"robust"``.
    cluster
        One or two columns to cluster errors by.
    likelihood
        ``"multinomial"``, or ``"bernoulli"`` to treat each row as a separate yes or no, as Cunha,
        Lee and Sethi do. Its errors are always robust.
    suppressed
        The outcome is a count, and one that is missing lies in this range, such as ``(1, 9)``.
        Give a row of 0 for each pair that nobody took: a pair with no row is unavailable.
    debias
        Remove the bias that estimated fixed effects pass to the slopes. Use it when thousands of
        effects rest on a few choosers each. Weights count as frequencies.

    Examples
    --------
    >>> from statsmodels.datasets import modechoice
    >>> trips = modechoice.load().data
    >>> fit = logit(trips, "choice ~ gc + ttme", "individual", "mode", fixed_effects=True)
    >>> fit.params.round(4).to_dict()
    {'gc': -0.0158, 'ttme': -0.0971}
    """
    one_of("likelihood", likelihood, ("multinomial", "bernoulli"))
    counts = counts or suppressed is not None
    if counts and outside is True:
        raise InputError("With counts, outside must name the column that counts who took it.")
    named = _named(chooser, alternative, fixed_effects, outside)
    if debias and (named["fixed_effects"] is None or suppressed or likelihood != "multinomial"):
        raise InputError(
            "debias needs fixed_effects, the multinomial likelihood and no suppressed counts."
        )
    blank = "unknown" if suppressed is None else "suppressed"
    long, (left, terms) = read_long(data, formula, named, weights, cluster, blank), split(formula)
    taken = np.flatnonzero(long.outcome != 0)
    require_choices(long, taken, counts, bool(outside), left)
    people = np.arange(len(long.choosers))
    decisions = Decisions(None, long.starts, taken, long.outcome[taken], people)
    if outside:
        decisions = decisions.with_outside(_elsewhere(long, named["outside"]))
    options = Options(
        formula, chooser, alternative, named["fixed_effects"], bool(outside), errors,
        bernoulli=likelihood == "bernoulli", counts=counts, debias=debias,
    )  # fmt: skip
    if suppressed is not None:
        return estimate_suppressed(long, terms, decisions, suppressed, options)
    return estimate("Conditional logit", long, terms, decisions, options)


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
    cluster: Cluster = None,
) -> LogitResults:
    """The rank-ordered logit: each rank is a choice among what is still unranked.

    Parameters
    ----------
    formula
        ``"rank ~ x1 + x2"``. Rank 1 is best. Unranked rows are missing, and are taken to be worse
        than every ranked one. Alternatives that tie for last count as unranked.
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
    named = _named(chooser, alternative, fixed_effects, outside)
    long = read_long(data, formula, named, weights, cluster, "unranked")
    stops = np.full(len(long.choosers), bool(outside))
    if named["outside"] is not None:
        stops = long.by_chooser(binary(long.rows.data, named["outside"]), outside) == 1
    rank, starts = read_ranks(long, ties_for_last=not outside), long.starts
    order = np.lexsort([rank, long.chooser])
    length = np.bincount(long.chooser, np.isfinite(rank)).astype(int)
    owner = np.repeat(np.arange(len(stops)), length + stops)
    stage = np.arange(len(owner)) - starts_of(owner, len(stops))[owner]
    sizes = np.diff(starts)[owner] - stage
    require("pairs", sizes.sum(), "The exploded rankings", "Keep only the first few ranks.")
    ends, ranked = offsets(sizes), stage < length[owner]
    rows = order[np.arange(ends[-1]) + np.repeat(starts[owner] + stage - ends[:-1], sizes)]
    decisions = Decisions(rows, ends, ends[:-1][ranked], np.ones(ranked.sum()), owner)
    if outside:
        decisions = decisions.with_outside(1.0 - ranked)
    options = Options(formula, chooser, alternative, named["fixed_effects"], bool(outside), errors)
    return estimate("Rank-ordered logit", long, split(formula)[1], decisions, options)


def _named(chooser: str, alternative: str, effects: Any, outside: Any) -> dict[str, Any]:
    """The column that each option names. Two of them may be a plain yes or no."""

    def column(option: Any, implied: str | None) -> Any:
        if option is None or isinstance(option, bool | np.bool_ | int):
            return implied if option else None
        return None if isinstance(option, str) and not option else option

    ids = {"chooser": chooser, "alternative": alternative}
    return ids | {"fixed_effects": column(effects, alternative), "outside": column(outside, None)}


def _elsewhere(long: Long, column: str | None) -> Floats:
    """How many of each chooser's people took the outside option."""
    if column is None:
        return 1.0 - np.bincount(long.chooser, long.outcome)
    counts = long.trait(column)
    if (counts < 0).any():
        raise InputError(
            f"The count in {column!r} is negative for {listed(long.choosers[counts < 0])}."
        )
    return counts
