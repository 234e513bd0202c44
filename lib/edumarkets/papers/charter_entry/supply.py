"""Supply: expected enrolment and profit at each entry point, costs, and the likelihood."""

import warnings
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from edumarkets.errors import DataWarning, InputError, listed
from edumarkets.inference.results import Estimates
from edumarkets.markets.sorting import entry
from edumarkets.markets.sorting.city import sorting_equilibrium
from edumarkets.markets.sorting.regulator import RegulatedEntry, regulated_entry
from edumarkets.numerics.arrays import Floats
from edumarkets.numerics.cache import cached
from edumarkets.numerics.linear import inverse, require_independent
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
    return found.assign(campus=found.index.map("entry point {:05}".format), catholic_fee=0.0)


def quality(demand: Demand, new: pd.DataFrame, year: int) -> pd.DataFrame:
    """By entry point and grade, the mean utility of a charter whose own quality is zero."""
    city, (by_grade, by_year), grades = demand.city, demand.fixed.others, demand.grades(year)
    means = new[demand.fixed.params.index].to_numpy() @ demand.fixed.params.to_numpy()
    means = means[:, None] + teaches(new["level"], grades) + by_year[city.years.index(year)]
    means += by_grade[np.searchsorted(np.unique(city.rows["grade"]), grades)]
    return pd.DataFrame(means, new["campus"], grades)


def surprises(demand: Demand) -> dict[str, Floats]:
    """What an entrant may turn out to be: past entrants' qualities, and shocks by grade."""
    past = demand.quality[demand.city.entrants["campus"]].to_numpy()
    return {"surprises": past, "shocks": demand.fixed.residuals}


@cached
def shortcut_errors(demand: Demand, band: float = BAND) -> pd.DataFrame:
    """Percent errors in expected enrolment at every 25th point, against finer integration."""
    year, new = demand.city.years[-2], points(demand.city).iloc[::25]
    city = sorting_equilibrium(**demand.market(year), band=band)
    given: dict[str, Any] = {"quality": quality(demand, new, year), **surprises(demand)}
    given |= {"revenue": 0, "applications": 0, "fee": 0, "scale": 1}  # Only pupils matter here.

    def pupils(**options: Any) -> pd.Series:
        return regulated_entry(city, new, **given, **options).forecasts["pupils"]

    shortcuts = {
        "All sort anew, from the observed composition": {"restart": True},
        "All sort anew, from the equilibrium without the entrant": {},
        "Only the entrant's mix adjusts": {"resort": False},
    }
    best, rows = pupils(nodes=3 * NODES, restart=True), {}
    for name, options in shortcuts.items():
        errors = 100 * abs(pupils(nodes=NODES, **options) / best - 1)
        rows[name] = {"Mean error (%)": np.nanmean(errors), "Largest error (%)": np.nanmax(errors)}
    return pd.DataFrame(rows).T.rename_axis(f"With {NODES} nodes")


def cost_design(schools: pd.DataFrame) -> pd.DataFrame:
    return pd.concat([schools[["pupils"]].astype(float), cost_terms(schools)], axis=1)


def costs(budgets: pd.DataFrame) -> Estimates:
    """Equation 23 by least squares, in thousands of dollars."""
    terms, cost = cost_design(budgets), budgets["cost"]
    gram = (terms.T @ terms).to_numpy()
    require_independent(gram, list(terms), "the cost regression")
    if len(terms) <= len(gram):
        raise InputError(f"The cost regression needs more than {len(gram)} budgets.")
    params = pd.Series(np.linalg.lstsq(terms, cost)[0], terms.columns)
    unexplained = ((cost - terms @ params) ** 2).sum()
    cov = unexplained / (len(terms) - len(gram)) * inverse(gram)
    notes = {"R²": f"{1 - unexplained / ((cost - cost.mean()) ** 2).sum():.3f}"}
    return Estimates(title="Costs", params=params, cov=cov, nobs=len(terms), notes=notes)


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
    regulator, likelihood
        The estimates of entry, and those with the estimates of moves and closings.
    points
        Entry points, with their application ``rate`` and ``fixed_cost``.
    entries
        A row for each point and year of entry, with ``profit``, ``entered`` and ``chance``.
    spells
        Charter-years with another year after them: ``closed``, ``origin``, ``destination``.
    """

    costs: Estimates
    regulator: RegulatedEntry
    likelihood: entry.Likelihood
    points: pd.DataFrame
    entries: pd.DataFrame
    spells: pd.DataFrame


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


def applications(demand: Demand) -> dict[str, Any]:
    """The arguments of `regulated_entry`. Each year's entrants are judged on the year before."""
    city, cost, new = demand.city, costs(demand.city.tables["budgets"]), points(demand.city)
    group, counted = entry_group(new["level"]), city.tables["applications"].set_index("level")
    rate = counted["applications"] / group.value_counts() / (len(city.years) - 1)
    if (rate > 1).any():
        raise InputError(f"There are more applications than entry points at level {rate.idxmax()}.")
    new["rate"] = group.map(rate).fillna(0.0)
    new["fixed_cost"] = cost_terms(new) @ cost.params.drop("pupils")
    entered = city.entrants[[*POINT, "year"]].merge(new[[*POINT, "campus"]], how="left")
    if (odd := entered["campus"].isna().to_numpy()).any():
        names = listed(city.entrants["campus"][odd])
        message = (
            f"Campus {names} spans every grade. No entry point does, so its entry is left out."
        )
        warnings.warn(message, DataWarning, stacklevel=2)
    revenue, qualities = {}, {}
    for before, year in pairwise(city.years):
        revenue[year] = pd.Series(reimbursement(demand, before), demand.grades(before))
        qualities[year] = quality(demand, new, before)
    return {
        "candidates": new,
        "quality": qualities,
        "revenue": revenue,
        "variable_cost": cost.params["pupils"],
        "fixed_cost": "fixed_cost",
        "applications": "rate",
        "entered": entered[~odd],
        **surprises(demand),
    }


def complete(demand: Demand, regulator: RegulatedEntry) -> Supply:
    """Add the likelihoods of moves and closings to that of entry."""
    city, new, history = demand.city, regulator.candidates.frame, spells(demand.city)
    places = new.set_index("campus")[[*POINT, "ward", "region", "lat", "lon", "rate"]]
    entries = regulator.forecasts.join(places, on="campus").rename(columns={"opens": "chance"})
    stayed, miles = history[~history["closed"]], demand.spec.miles(city.sites, city.sites)
    cost = costs(city.tables["budgets"])
    profit, rate, entered = (entries[name].to_numpy() for name in ("profit", "rate", "entered"))
    slopes = -cost_design(entries).to_numpy()
    parts = [
        entry.with_profit_error(profit, rate, entered, slopes, cost.cov.to_numpy()),
        entry.fit_moves(miles, *stayed[["origin", "destination"]].to_numpy().T),
    ]
    if "maths" in history and history["maths"].notna().any():
        tested = history.dropna(subset="maths").rename(columns={"maths": "close_score"})
        terms = tested[["close", "close_score", "close_eligible"]]
        parts.append(entry.fit_closings(terms, tested["closed"].to_numpy()))
    return Supply(cost, regulator, entry.together(*parts), new, entries.reset_index(), history)


def estimate(demand: Demand, band: float = BAND, resort: bool = True) -> Supply:
    """The calls of the supply page, whose result is read from the cache if that page has run."""
    cities = {
        year: sorting_equilibrium(**demand.market(before), band=band)
        for before, year in pairwise(demand.city.years)
    }
    return complete(demand, cached(regulated_entry)(cities, **applications(demand), resort=resort))
