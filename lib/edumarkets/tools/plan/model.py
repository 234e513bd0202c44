"""Demand in a scope, and the calls to `plan_sites` that make its two lists."""

import warnings
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import optimize, special

from edumarkets.errors import DataWarning
from edumarkets.markets.siting.market import Market, State
from edumarkets.markets.siting.plan import plan_sites
from edumarkets.markets.siting.problem import Columns, Problem
from edumarkets.markets.siting.results import SitePlan
from edumarkets.markets.siting.tastes import Tastes
from edumarkets.numerics.arrays import Floats
from edumarkets.tools.plan import preferences
from edumarkets.tools.plan.scope import LEAST_GAIN, Scope
from edumarkets.tools.plan.settings import Settings

AREA_COLUMNS = ["lat", "lon", "children", "svi", "spread", "weight"]
SITE_COLUMNS = ["lat", "lon", "seats", "size", "top", "mid", "rating", "centre"]
COLUMNS = Columns(seats="seats", target="top", spread="spread")
LONE_CENTRE = {"miles": 2.0, "top": 0.0, "mid": 0.0, "rating": 0.0, "centre": 1.0, "svi": 0.5}


@dataclass(frozen=True)
class Model:
    """Utility is the ``coefficients``' terms, the log of a site's seats, and a county's level."""

    scope: Scope
    settings: Settings
    coefficients: pd.Series
    today: Problem

    @classmethod
    def of(cls, scope: Scope, settings: Settings, coefficients: pd.Series) -> "Model":
        areas, providers = scope.areas[AREA_COLUMNS], scope.providers[SITE_COLUMNS]
        # A market needs a candidate. This one is never opened.
        anywhere = providers.iloc[:1].assign(lat=areas["lat"].iloc[0], lon=areas["lon"].iloc[0])
        today = Problem.of(areas, providers, anywhere, COLUMNS, settings.radius)
        model = cls(scope, settings, coefficients, today)
        return (
            model._matching(settings.top_share)
            if settings.top_share and scope.high_rating
            else model
        )

    def scaled(self, distance: float, quality: float) -> "Model":
        return replace(self, coefficients=preferences.scaled(self.coefficients, distance, quality))

    @property
    def tastes(self) -> pd.Series:
        return pd.concat([self.coefficients, pd.Series({"size": 1.0, "level": 1.0})])

    @cached_property
    def level(self) -> Floats:
        """Such that in each county the stated share would enrol, if every provider had room.

        Where care is scarce that would take any trip at all. So the level is never higher than
        that at which a lone, unrated centre two miles away draws the stated share.
        """
        market = self.today.with_areas(level=0.0).market(Tastes(self.tastes))
        with np.errstate(divide="ignore"):
            choice = np.log(market.providers.appeal.sum(axis=0))
        wanted = self.settings.demand
        lone = Tastes(self.coefficients).utility(pd.DataFrame([LONE_CENTRE]))[0]
        level = np.full(len(choice), special.logit(wanted) - lone)
        for rows in self.scope.areas.groupby("county").indices.values():

            def excess(trial: float, rows: np.ndarray = rows) -> float:
                return market.people[rows] @ (special.expit(trial + choice[rows]) - wanted)

            if excess(highest := level[rows[0]]) > 0:
                level[rows] = optimize.brentq(excess, -100, highest, xtol=1e-10)
        return level

    @cached_property
    def market(self) -> Market:
        return self.today.with_areas(level=self.level).market(Tastes(self.tastes))

    def plan(
        self, action: str, search: str = "swaps", among: pd.Index | None = None
    ) -> SitePlan | None:
        """None if there is no candidate with any children in reach."""
        candidates, builds = self.scope.candidates[action], action == "build"
        candidates = candidates if among is None else candidates.loc[among]
        if candidates.empty or not (builds or self.today.reach[0][candidates.index].nnz):
            return None
        # The report says why a list is short. The filter stays, as threads cannot restore one.
        warnings.filterwarnings("ignore", "The plan has", DataWarning, __name__)
        return plan_sites(
            self.tastes,
            self.today.areas.assign(level=self.level),
            self.today.providers,
            candidates,
            self.settings.sites,
            weights="weight",
            target="top",
            seats="seats",
            spread="spread",
            radius=self.settings.radius,
            replaces=None if builds else "upgrades",
            apart=self.settings.apart if builds else 0.0,
            least=LEAST_GAIN * self.scope.seats if builds else 0.5,
            search=search,
        )

    def top_share(self, state: State) -> float:
        """Of the scope's enrolled children, the share in high-quality care."""
        children = (self.scope.areas["children"] * self.scope.areas["inside"]).to_numpy()
        return float(children @ state.share / max(children @ state.enrolled, 1e-300))

    def _matching(self, share: float) -> "Model":
        def excess(quality: float) -> float:
            return self.top_share(self.scaled(1, quality).market.before) - share

        ends = {quality: excess(quality) for quality in (-3.0, 8.0)}
        if np.prod(list(ends.values())) < 0:
            return self.scaled(1, optimize.brentq(excess, *ends, xtol=1e-5))
        low, high = sorted(share + gap for gap in ends.values())
        message = f"top_share is not used: these seats allow only {low:.0%} to {high:.0%}."
        warnings.warn(message, DataWarning, stacklevel=2)
        return self
