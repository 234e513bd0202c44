"""Supply: expected enrolment and profit at each entry point, costs, and the likelihood."""

import warnings
from dataclasses import dataclass

import numpy as np
import pandas as pd

from edumarkets.errors import DataWarning, InputError, listed
from edumarkets.inference.results import Estimates
from edumarkets.markets.sorting import entry
from edumarkets.markets.sorting.equilibrium import Schools, entrant_enrolment
from edumarkets.numerics.arrays import Floats
from edumarkets.numerics.cache import cached
from edumarkets.numerics.linear import require_independent
from edumarkets.numerics.quadrature import sample_nodes
from edumarkets.papers.charter_entry.city import PEERS, City, cost_terms, entry_group, entry_points
from edumarkets.papers.charter_entry.model import Demand
from edumarkets.papers.charter_entry.schema import ELIGIBLE_AFTER, TRAITS
from edumarkets.papers.charter_entry.utility import BAND, teaches
from edumarkets.papers.dataset import Dataset

POINT = ["level", "cluster", "focus"]
START_TERMS = ["constant", "upper", "language", "arts", "vocational", "other_focus", *TRAITS]
NODES = 3


def lacks(dataset: Dataset) -> str:
    """Why the supply side cannot be estimated; empty if it can."""
    return next(filter(None, map(dataset.lacks, ("funding", "budgets", "applications"))), "")


def points(city: City) -> pd.DataFrame:
    """Entry points, with the composition that past entrants suggest (the paper's footnote 21)."""
    if len(city.entrants) < 2:
        raise InputError("Fewer than two charters opened after the first year, so none is a guide.")
    past = city.panel[city.panel["campus"].isin(city.entrants["campus"])]
    past = past.join(city.sites[list(TRAITS)], on="cluster")
    slopes = np.linalg.lstsq(past[START_TERMS], past[list(PEERS)])[0]
    found = entry_points(city.sites)
    found[list(PEERS)] = (found[START_TERMS].to_numpy() @ slopes).clip(0, 1)
    return found


def candidates(demand: Demand, year: int) -> Schools:
    """A charter of quality zero at each entry point."""
    city, (by_grade, by_year) = demand.city, demand.fixed.others
    new, grades = points(city), demand.grades(year)
    means = new[demand.fixed.params.index].to_numpy() @ demand.fixed.params.to_numpy()
    means = means[:, None] + teaches(new["level"], grades) + by_year[city.years.index(year)]
    means += by_grade[np.searchsorted(np.unique(city.rows["grade"]), grades)]
    return demand.utility.schools(demand.people(year), new, means)


def qualities(demand: Demand, nodes: int = NODES) -> tuple[Floats, Floats]:
    """Nodes for an entrant's quality. Shocks by grade enter through their mean exponential."""
    values, weights = sample_nodes(nodes, demand.quality[demand.city.entrants["campus"]].to_numpy())
    return values + np.log(np.exp(demand.fixed.residuals).mean()), weights


@cached
def expected_enrolment(
    demand: Demand, band: float = BAND, resort: bool = True
) -> dict[int, Floats]:
    """Equation 18 by entry point and grade, in each year that has another after it."""
    return {
        year: entrant_enrolment(
            demand.households(year),
            demand.schools(year),
            candidates(demand, year),
            qualities(demand),
            band,
            resort,
        )
        for year in demand.city.years[:-1]
    }


@cached
def shortcut_errors(demand: Demand, band: float = BAND) -> pd.DataFrame:
    """Percent errors in expected enrolment at every 25th point, against finer integration."""
    year = demand.city.years[-2]
    new = candidates(demand, year)
    given = (
        demand.households(year),
        demand.schools(year),
        new.take(np.arange(0, len(new.level), 25)),
    )

    def pupils(nodes: int, resort: bool) -> Floats:
        return entrant_enrolment(*given, qualities(demand, nodes), band, resort).sum(axis=1)

    best, rows = pupils(3 * NODES, True), {}
    for name, resort in (
        ("All schools sort anew", True),
        ("Only the entrant's mix adjusts", False),
    ):
        errors = 100 * abs(pupils(NODES, resort) / best - 1)
        rows[name] = {"Mean error (%)": np.nanmean(errors), "Largest error (%)": np.nanmax(errors)}
    return pd.DataFrame(rows).T.rename_axis(f"With {NODES} nodes")


@cached
def costs(budgets: pd.DataFrame) -> Estimates:
    """Equation 23, in thousands of dollars."""
    from linearmodels.iv import IV2SLS  # It takes seconds to load, and few pages need it.

    terms = pd.concat([budgets[["pupils"]].astype(float), cost_terms(budgets)], axis=1)
    require_independent((terms.T @ terms).to_numpy(), list(terms), "the cost regression")
    fit = IV2SLS(budgets["cost"], terms, None, None).fit(cov_type="unadjusted", debiased=True)
    notes = {"R²": f"{fit.rsquared:.3f}"}
    return Estimates(title="Costs", params=fit.params, cov=fit.cov, nobs=len(terms), notes=notes)


def reimbursement(demand: Demand, year: int) -> Floats:
    """Thousands of dollars for a pupil in each grade."""
    funding = demand.city.tables["funding"]
    paid = funding[funding["year"] == year].set_index("grade")["reimbursement"]
    paid = paid.reindex(demand.grades(year))
    if paid.isna().any():
        raise InputError(
            f"The funding table has no row for grade {paid.isna().idxmax()} in {year}."
        )
    return paid.to_numpy() / 1000


@dataclass(frozen=True)
class Supply:
    """The estimated supply side.

    Attributes
    ----------
    pupils
        Expected enrolment by the year of the forecast, entry point and grade.
    points
        Entry points, with their application ``rate`` and ``fixed_cost``.
    entries
        A row for each point and year of entry, with ``profit``, ``entered`` and ``chance``.
    spells
        Charter-years with another year after them: ``closed``, ``origin``, ``destination``.
    """

    costs: Estimates
    likelihood: entry.Likelihood
    pupils: dict[int, Floats]
    points: pd.DataFrame
    entries: pd.DataFrame
    spells: pd.DataFrame


def profit(pupils: Floats, paid: Floats, variable: float, fixed: pd.Series) -> Floats:
    """Equation 19 before the entry fee and the shock."""
    return pupils @ (paid - variable) - fixed.to_numpy()


def spells(city: City) -> pd.DataFrame:
    """What became of each charter by the next year."""
    charters = city.panel[city.panel["charter"] == 1]
    charters = charters.assign(origin=city.sites.index.get_indexer(charters["cluster"]))
    later = charters.groupby("campus")["origin"].shift(-1)
    return charters.assign(
        destination=later.fillna(-1).astype(int),
        closed=later.isna(),
        close=1.0,
        close_eligible=1.0 * (charters["year"] + 1 - charters["opened"] >= ELIGIBLE_AFTER),
    )[charters["year"] < city.years[-1]]


@cached
def estimate(demand: Demand, band: float = BAND, resort: bool = True) -> Supply:
    city, pupils = demand.city, expected_enrolment(demand, band, resort)
    cost, new = costs(city.tables["budgets"]), points(city)
    group, applications = entry_group(new["level"]), city.tables["applications"].set_index("level")
    rate = applications["applications"] / group.value_counts() / len(pupils)
    if (rate > 1).any():
        raise InputError(f"There are more applications than entry points at level {rate.idxmax()}.")
    new["rate"] = group.map(rate).fillna(0.0)
    new["fixed_cost"] = cost_terms(new) @ cost.params.drop("pupils")
    entries = pd.concat(
        new[[*POINT, "ward", "region", "lat", "lon", "rate"]].assign(
            year=following,
            pupils=pupils[year].sum(axis=1),
            profit=profit(
                pupils[year], reimbursement(demand, year), cost.params["pupils"], new["fixed_cost"]
            ),
        )
        for year, following in zip(pupils, city.years[1:], strict=True)
    ).reset_index(drop=True)
    keys, taken = (pd.MultiIndex.from_frame(f[[*POINT, "year"]]) for f in (entries, city.entrants))
    if (odd := ~taken.isin(keys)).any():
        names = listed(city.entrants["campus"][odd])
        message = (
            f"Campus {names} spans every grade. No entry point does, so its entry is left out."
        )
        warnings.warn(message, DataWarning, stacklevel=2)
    entries["entered"] = keys.isin(taken)
    history = spells(city)
    stayed = history[~history["closed"]]
    miles = demand.spec.miles(city.sites, city.sites)
    parts = [
        entry.fit_entry(*(entries[name].to_numpy() for name in ("profit", "rate", "entered"))),
        entry.fit_moves(miles, stayed["origin"].to_numpy(), stayed["destination"].to_numpy()),
    ]
    if "maths" in history and history["maths"].notna().any():
        tested = history.dropna(subset="maths").rename(columns={"maths": "close_score"})
        terms = tested[["close", "close_score", "close_eligible"]]
        parts.append(entry.fit_closings(terms, tested["closed"].to_numpy()))
    likelihood = entry.together(*parts)
    approved = entry.approval_chance(entries["profit"], *likelihood.params[["fee", "scale"]])
    entries["chance"] = entries["rate"] * approved
    return Supply(cost, likelihood, pupils, new, entries, history)
