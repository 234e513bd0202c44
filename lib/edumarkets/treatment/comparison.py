"""Every method of estimating the same averages, side by side."""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from edumarkets.errors import ConvergenceError, DataWarning, InputError, public
from edumarkets.inference.formulas import split, terms_of
from edumarkets.inference.results import Summarised, Summary
from edumarkets.treatment.bounds.bounds import mte_bounds
from edumarkets.treatment.marginal.mte import mte
from edumarkets.treatment.marginal.results import MTEResults

METHODS: dict[str, dict[str, Any]] = {
    "Local IV, linear": {"method": "polynomial"},
    "Local IV, quadratic": {"method": "polynomial", "degree": 3},
    "Separate, linear": {"method": "separate"},
    "Separate, spline": {"method": "separate", "knots": "median"},
    "Normal, two steps": {"method": "normal"},
    "Normal, likelihood": {"method": "likelihood", "link": "probit", "bootstrap": 0},
    "Semiparametric": {"method": "semiparametric"},
}
AVERAGES = ["ate", "tt", "tut"]
BOUNDS, MOST_FOR_LIKELIHOOD = "Bounds", 2e7


@dataclass(frozen=True, repr=False)
class Comparison(Summarised):
    """``table`` has a row for each average and method. ``skipped`` says why any method is absent.

    For a point estimate, ``lower`` and ``upper`` are 95% limits. For the bounds there is no
    estimate, and they are the bounds, widened to an interval if there is a bootstrap.
    ``extrapolated`` is the share of the average's weight beyond the common support, and
    ``within_support`` the same average without that share.
    """

    table: pd.DataFrame
    fits: dict[str, MTEResults]
    skipped: dict[str, str]

    @property
    def summary(self) -> Summary:
        facts = {f"Not fitted: {name}": reason for name, reason in self.skipped.items()}
        return Summary("Average effects, by method", facts, self.table)

    def tidy(self) -> pd.DataFrame:
        return self.table.reset_index()


@public
def mte_compare(
    data: pd.DataFrame,
    outcome: str,
    selection: str,
    *,
    common: str | None = None,
    link: str = "probit",
    weights: str | None = None,
    cluster: str | None = None,
    bootstrap: int = 0,
    seed: int = 0,
) -> Comparison:
    """The ATE, TT and TUT by every method of `mte` and by `mte_bounds`, and what each extrapolates.

    The arguments are those of `mte`. The bounds let each state's mean outcome be the covariates'
    effects plus any line in u that bends at 0.2, 0.4, 0.6 and 0.8, within the outcome's range.
    They must match a regression on the treatment times the instruments, and on the covariates.

    Examples
    --------
    >>> from linearmodels.datasets import card
    >>> men = card.load().assign(college=lambda men: men.educ > 12)
    >>> table = mte_compare(men, "lwage ~ black", "college ~ nearc4 + black").table
    >>> bounds, separate = table.loc["tt", "Bounds"], table.loc["tt", "Separate, linear"]
    >>> bool(bounds["lower"] < separate["estimate"] < bounds["upper"])
    True
    """
    shared: dict[str, Any] = {"link": link, "weights": weights, "cluster": cluster}
    shared |= {"bootstrap": bootstrap, "seed": seed}
    # The plainest model fails only if the data are at fault, and it alone says what is wrong.
    first = mte(data, outcome, selection, common=common, method="normal", **shared)
    fits, skipped = {}, {}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DataWarning)
        for name, options in METHODS.items():
            try:
                fits[name] = _fit(
                    first, data, outcome, selection, shared | options | {"common": common}
                )
            except (InputError, ConvergenceError) as error:
                skipped[name] = str(error)
    tables = {name: _averages(fit) for name, fit in fits.items()}
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Weak instruments")
            tables[BOUNDS] = _bounds(first, data, outcome, selection, common, shared)
    except (InputError, ConvergenceError) as error:
        skipped[BOUNDS] = str(error)
    table = pd.concat(tables, names=["method", "average"]).swaplevel().loc[AVERAGES]
    return Comparison(table, fits, skipped)


def _fit(
    first: MTEResults, data: pd.DataFrame, outcome: str, selection: str, options: dict[str, Any]
) -> MTEResults:
    if options["method"] == "normal":
        return first
    if options["method"] == "likelihood":
        sample = first._problem.sample
        if len(np.unique(sample.y)) <= 2:
            raise InputError("A yes-or-no outcome is not normal.")
        if len(sample.y) * (2 * sample.z.size + len(first.params)) ** 2 > MOST_FOR_LIKELIHOOD:
            raise InputError("It is slow on data of this size. Call mte for it alone.")
    if "knots" in options:
        options["knots"] = [float(first.propensity["score"].median())]
    return mte(data, outcome, selection, **options, reuse=first)


def _averages(fit: MTEResults) -> pd.DataFrame:
    return fit.effects.assign(within_support=fit.within_support(errors=False)["estimate"])


def _bounds(
    first: MTEResults,
    data: pd.DataFrame,
    outcome: str,
    selection: str,
    common: str | None,
    options: dict[str, Any],
) -> pd.DataFrame:
    (left, covariates), (treatment, selectors) = split(outcome), split(selection)
    x = [term.text for terms in (covariates, common or "1") for term in terms_of(terms)]
    sample = first._problem.sample
    moved = dict.fromkeys(np.array(sample.selection.design.terms, dtype=object)[sample.excluded])
    y, d = (name if name.endswith(")") else f"`{name}`" for name in (left, treatment))
    curve = " + ".join(["bs(u, degree=1, knots=[0.2, 0.4, 0.6, 0.8])", *x])
    shifters = " + ".join(term.text for term in moved)
    moments = " + ".join([f"{y} ~ {d} * ({shifters})", *x])
    model: dict[str, Any] = {"untreated": curve, "treated": curve, "moments": moments}
    stage = " + ".join([f"{d} ~ {selectors}", *([common] if common else [])])
    rows = {}
    for name in AVERAGES:
        found = mte_bounds(data, left, stage, **model, target=name, **options)
        lower, upper = found.interval if options["bootstrap"] else (found.lower, found.upper)
        rows[name] = {"lower": lower, "upper": upper, "extrapolated": found.extrapolated}
    return pd.DataFrame(rows).T
