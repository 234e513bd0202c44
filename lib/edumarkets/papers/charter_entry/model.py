"""Demand: GMM for tastes and peers, and then minimum distance for fixed traits and quality."""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from edumarkets.choice.aggregate.demand import demand
from edumarkets.choice.aggregate.results import DemandResults
from edumarkets.errors import DataWarning, listed
from edumarkets.inference.minimum_distance import Projection, project_effects
from edumarkets.markets.sorting.equilibrium import Households, Schools, Sorting, sort
from edumarkets.numerics.cache import cached
from edumarkets.papers.charter_entry import moments
from edumarkets.papers.charter_entry.city import PEERS, City
from edumarkets.papers.charter_entry.peer_errors import jackknife_cov
from edumarkets.papers.charter_entry.utility import Specification, Utility, factors


@dataclass(frozen=True)
class Demand:
    """The estimated demand side. ``gmm`` and ``fixed`` are the two steps.

    ``cov`` is the first step's covariance with jackknife errors for peers, which the second uses.
    """

    city: City
    spec: Specification
    gmm: DemandResults
    fixed: Projection
    cov: pd.DataFrame

    @property
    def table(self) -> pd.DataFrame:
        return pd.concat([replace(self.gmm, cov=self.cov).table, self.fixed.table])

    @property
    def utility(self) -> Utility:
        return Utility(self.spec, self.gmm.params.to_dict())

    @property
    def quality(self) -> pd.Series:
        """ξ for each campus."""
        return self.fixed.unexplained

    def people(self, year: int) -> pd.DataFrame:
        return self.city.households[self.city.households["year"] == year]

    def open_in(self, year: int) -> pd.DataFrame:
        return self.city.panel[self.city.panel["year"] == year]

    def grades(self, year: int) -> np.ndarray:
        return np.unique(self.people(year)["grade"])

    def households(self, year: int) -> Households:
        return self.utility.households(self.people(year))

    def means(self, year: int, frame: pd.DataFrame) -> pd.DataFrame:
        """δ without its peers, by campus and grade; blank for a grade that is not taught."""
        rows = self.city.rows
        peers = self.city.panel[list(PEERS)].to_numpy()[rows["unit"]] @ self.utility.alpha
        means = rows.assign(mean=self.gmm.delta - peers)[rows["year"] == year]
        return means.pivot(index="campus", columns="grade", values="mean").loc[frame["campus"]]

    def schools(self, year: int, frame: pd.DataFrame | None = None) -> Schools:
        """A year's schools at their observed composition, or those in a part of the panel."""
        frame = self.open_in(year) if frame is None else frame
        means = self.means(year, frame).fillna(-np.inf).to_numpy()
        return self.utility.schools(self.people(year), frame, means)

    def market(self, year: int, frame: pd.DataFrame | None = None) -> dict[str, Any]:
        """The arguments of `sorting_equilibrium` for those schools."""
        frame = self.open_in(year) if frame is None else frame
        tables = {"households": self.people(year), "schools": frame, "school": "campus"}
        return {**tables, "quality": self.means(year, frame), **self.utility.options}

    def sorting(self, year: int, band: float) -> Sorting:
        """The equilibrium of equation 17. With a band of zero, choices at observed composition."""
        return sort(self.households(year), self.schools(year), band)


def present(names: Sequence[str], schools: pd.DataFrame) -> list[str]:
    """The terms that some school has."""
    anyone = pd.DataFrame({"white": [1], "hispanic": [1], "nonpoor": [1]})
    absent = [name for name in names if not factors(name, anyone, schools)[1].any()]
    if absent:
        message = f"Left out {listed(absent, 10)}: no school has that trait."
        warnings.warn(message, DataWarning, stacklevel=2)
    return [name for name in names if name not in absent]


def trimmed(city: City, spec: Specification) -> Specification:
    return replace(
        spec,
        tastes=present(spec.tastes, city.panel),
        fixed_traits=present(spec.fixed_traits, city.campuses),
    )


def fit(
    city: City, spec: Specification, estimator: Callable[..., DemandResults] = demand
) -> Demand:
    """Both steps, from tastes of zero."""
    spec = trimmed(city, spec)
    return second_step(city, spec, estimator(**moments.arguments(city, spec)))


def second_step(city: City, spec: Specification, gmm: DemandResults) -> Demand:
    """Minimum distance, after a first step with the `trimmed` specification."""
    gmm = replace(gmm, delta=gmm.delta.reset_index(drop=True))
    cov = jackknife_cov(city, gmm)
    fixed = project(city, gmm, cov, city.campuses[list(spec.fixed_traits)])
    return Demand(city, spec, gmm, fixed, cov)


def project(city: City, gmm: DemandResults, cov: pd.DataFrame, traits: pd.DataFrame) -> Projection:
    """Campus effects on ``traits``, with the first step's errors."""
    peers = city.panel[list(PEERS)].to_numpy()[city.rows["unit"]]
    return project_effects(
        gmm.delta.to_numpy() - peers @ gmm.params[list(PEERS)].to_numpy(),
        moments.effect_codes(city),
        traits,
        slopes=np.hstack([gmm.derivatives["demand"].T, -peers]),
        cov=cov.to_numpy(),
        clusters=city.rows["unit"].to_numpy(),
    )


@cached
def estimate(city: City, spec: Specification) -> Demand:
    """`fit`, kept on disk."""
    return fit(city, spec, cached(demand))
