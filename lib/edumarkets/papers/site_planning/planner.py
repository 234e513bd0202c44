"""The planner's problem in one jurisdiction, as `plan_sites` takes it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from edumarkets.errors import InputError, one_of
from edumarkets.markets.siting.market import State
from edumarkets.markets.siting.plan import plan_sites
from edumarkets.markets.siting.problem import Columns, Problem
from edumarkets.markets.siting.results import SitePlan
from edumarkets.markets.siting.search import Planner, priority_weights
from edumarkets.markets.siting.tastes import Tastes
from edumarkets.numerics.arrays import Floats
from edumarkets.numerics.seeds import generator
from edumarkets.papers.site_planning.schema import CHAPTER
from edumarkets.spatial.distance import great_circle
from edumarkets.spatial.reach import closest, within

ACTIONS = ("Build", "Upgrade")
RULES = ("Planner", "Ignoring cannibalisation", "Rule of thumb", "Planner with swaps")
TOP = 2
NEW_PROGRAMME = {"centre": 1.0, "company": 1.0, "individual": 0.0, "mid": 0.0, "top": 1.0}
COLUMNS = Columns(people="families", target="top", replaces="upgrades")


@dataclass(frozen=True)
class Beliefs:
    """What the planner takes demand to be.

    A programme's δ is its ``base``, plus a normal draw with its tier's ``mean`` and ``sd``. A new
    or upgraded one gets ``best`` in place of that draw.
    """

    slopes: pd.Series
    mean: Floats
    sd: Floats
    best: float


@dataclass(frozen=True)
class Setting:
    """A jurisdiction.

    ``areas`` has ``lat, lon, svi, families`` and the ``base`` of a new programme there.
    ``providers`` has ``lat, lon, capacity, base, tier`` and says which are ``inside``.
    """

    areas: pd.DataFrame
    providers: pd.DataFrame
    beliefs: Beliefs
    radius: float
    seed: int
    draws: int = 200

    @property
    def tastes(self) -> pd.Series:
        """The slopes, and each programme's known part of δ."""
        return pd.concat([self.beliefs.slopes, pd.Series({"delta": 1.0})])

    @cached_property
    def incumbents(self) -> pd.DataFrame:
        tier = self.providers["tier"]
        table = self.providers.filter(["lat", "lon", *NEW_PROGRAMME])
        return table.assign(
            mid=1.0 * (tier == 1), top=1.0 * (tier == TOP), delta=self.providers["base"]
        )

    @cached_property
    def quality(self) -> pd.DataFrame:
        """Draws of each incumbent's unobserved part of δ."""
        shape, tier = (len(self.providers), self.draws), self.providers[["tier"]].to_numpy()
        rng = generator(self.seed, CHAPTER, "planner")
        rng.random(shape)  # Passed over, so that a seed gives the draws that it always has.
        draws = self.beliefs.mean[tier] + self.beliefs.sd[tier] * rng.normal(size=shape)
        return pd.DataFrame(draws, self.providers.index)

    @cached_property
    def market(self) -> State:
        """As it is before any plan."""
        return self.planner("Build", 1.0).market.before

    def tracts(self, tau: float) -> pd.DataFrame:
        weight = priority_weights(self.areas["svi"].to_numpy(), tau)
        return self.areas[["lat", "lon", "svi", "families"]].assign(weight=weight)

    def candidates(self, action: str) -> pd.DataFrame:
        if one_of("action", action, ACTIONS) == "Build":
            return self.areas
        return self.providers[self.providers["inside"] & (self.providers["tier"] != TOP)]

    def offers(self, action: str) -> pd.DataFrame:
        """Each candidate as it would be, by its position among the candidates."""
        sites = self.candidates(action)
        if sites.empty:
            raise InputError("No programme in this jurisdiction is below four stars.")
        if action == "Build":
            table = sites[["lat", "lon"]].assign(**NEW_PROGRAMME, upgrades=np.nan)
        else:
            table = pd.DataFrame({"upgrades": sites.index, "mid": 0.0, "top": 1.0}, sites.index)
        return table.assign(delta=sites["base"] + self.beliefs.best).reset_index(drop=True)

    def plan(self, action: str, tau: float, sites: int, search: str = "greedy") -> SitePlan:
        return plan_sites(
            self.tastes,
            self.tracts(tau),
            self.incumbents,
            self.offers(action),
            sites,
            people="families",
            weights="weight",
            target="top",
            replaces="upgrades",
            draws=self.quality,
            radius=self.radius,
            search=search,
        )

    def planner(self, action: str, tau: float) -> Planner:
        """The search behind `plan`, for the rules that it is compared with."""
        tracts = self.tracts(tau)
        problem = Problem.of(tracts, self.incumbents, self.offers(action), COLUMNS, self.radius)
        market = problem.market(Tastes(self.tastes), self.quality)
        return Planner(market, tracts["weight"].to_numpy(), problem.clashes(0))

    def share(self, state: State) -> float:
        """The four-star share of the jurisdiction's families."""
        return float(np.average(state.share, weights=self.areas["families"]))

    def believing(self, **changes: Any) -> "Setting":
        return replace(self, beliefs=replace(self.beliefs, **changes))

    def choose(self, plan: SitePlan, action: str, rule: str) -> list[int]:
        """Another rule's picks in place of a greedy plan's, in the order of choice."""
        planner, sites = plan.planner, len(plan.picks)
        if one_of("rule", rule, RULES) == "Planner":
            return plan.picks
        if rule == "Planner with swaps":
            return planner.settle(plan.picks, sites)
        if rule == "Ignoring cannibalisation":
            return planner.greedy(sites, net=False)
        weighted, (incumbents, offers) = planner.weights * planner.market.people, plan.problem.reach
        if action == "Build":  # Equation 25. The choice set counts the outside option.
            score = weighted / (1 + np.bincount(incumbents.indices, minlength=len(weighted)))
        else:  # Equation 26.
            owner = np.repeat(np.arange(offers.shape[0]), np.diff(offers.indptr))
            demand = np.bincount(owner, weighted[offers.indices], offers.shape[0])
            score = demand / self.candidates(action)["capacity"].to_numpy()
        return np.argsort(-score, kind="stable")[:sites].tolist()

    def outcomes(
        self, planner: Planner, picks: Sequence[int], action: str = "Build"
    ) -> pd.DataFrame:
        """After each pick: the sites' ``own`` share, their families' ``miles`` and ``svi``, the
        ``top`` share of all four-star programmes, and the planner's objective."""
        families, svi, rows = self.areas["families"].to_numpy(), self.areas["svi"].to_numpy(), []
        homes = self.areas[["lat", "lon"]].to_numpy().T
        for count in range(1, len(picks) + 1):
            state = planner.market.after(picks[:count])
            sites = self.candidates(action)[["lat", "lon"]].to_numpy()[sorted(picks[:count])]
            miles = great_circle(*sites.T[..., None], *homes)
            drawn = state.opened.sites.appeal.toarray() * families * (1 / state.total).mean(axis=1)
            total = max(drawn.sum(), 1e-300)
            rows.append(
                {
                    "sites": count,
                    "pick": picks[count - 1],
                    "own": total / families.sum(),
                    "miles": (drawn * miles).sum() / total,
                    "svi": (drawn * svi).sum() / total,
                    "top": self.share(state),
                    "objective": planner.value(picks[:count]) / (planner.weights @ families),
                }
            )
        return pd.DataFrame(rows)


def nearby(
    areas: pd.DataFrame, everywhere: pd.DataFrame, providers: pd.DataFrame, radius: float
) -> pd.DataFrame:
    """The providers in reach of ``areas``. One is ``inside`` if its nearest centre is theirs."""
    reached = providers.iloc[np.unique(within(areas, providers, radius).destination)]
    return reached.assign(inside=everywhere.index[closest(reached, everywhere)].isin(areas.index))
