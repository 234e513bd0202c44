"""The planner's problem in one jurisdiction, for the twin and for public files alike."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from edumarkets.choice.individual.kernels import starts_of
from edumarkets.errors import InputError, one_of
from edumarkets.limits import require
from edumarkets.markets.siting.search import Market, Options, Planner, priority_weights
from edumarkets.numerics.arrays import Floats, Ints
from edumarkets.numerics.seeds import generator
from edumarkets.papers.published import published
from edumarkets.papers.site_planning.schema import CHAPTER, trip_utility
from edumarkets.spatial.reach import Pairs, closest, within

ACTIONS = ("Build", "Upgrade")
RULES = ("Planner", "Ignoring cannibalisation", "Rule of thumb", "Planner with swaps")
UNKNOWN, TOP = -1, 2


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

    @cached_property
    def pairs(self) -> Pairs:
        return within(self.areas, self.providers, self.radius)

    @cached_property
    def shocks(self) -> Floats:
        """exp(δ) by provider, tier and draw. An unknown rating is drawn at Table 1's shares."""
        shape = len(self.providers), self.draws
        require("cells", 3 * shape[0] * shape[1], "The draws of quality", "Use fewer draws.")
        rng, paper = generator(self.seed, CHAPTER, "planner"), published(CHAPTER, "table-1")["mean"]
        rated = paper[["Two stars", "Three stars", "Four stars"]].sum()
        cuts = 1 - np.array([rated, paper["Four stars"]])
        known = self.providers["tier"].to_numpy()[:, None]
        tier = np.where(known == UNKNOWN, np.searchsorted(cuts, rng.random(shape)), known)
        delta = self.beliefs.mean[tier] + self.beliefs.sd[tier] * rng.normal(size=shape)
        size = np.exp(delta + self.providers["base"].to_numpy()[:, None])
        return np.stack([size * (tier == level) for level in range(3)], axis=1)

    @cached_property
    def market(self) -> Market:
        return Market.of(self.pairs, self.appeal(self.pairs.origin, self.pairs.cost), self.shocks)

    def appeal(self, area: Ints, miles: Floats) -> Floats:
        return np.exp(trip_utility(self.beliefs.slopes, miles, self.areas["svi"].to_numpy()[area]))

    def candidates(self, action: str) -> pd.DataFrame:
        if one_of("action", action, ACTIONS) == "Build":
            return self.areas
        return self.providers[self.providers["inside"] & (self.providers["tier"] != TOP)]

    def options(self, action: str) -> Options:
        sites = self.candidates(action)
        if sites.empty:
            raise InputError("No programme in this jurisdiction is below four stars.")
        pairs = within(sites, self.areas, self.radius).sorted()
        appeal = self.appeal(pairs.destination, pairs.cost)
        new = appeal[TOP] * np.exp(sites["base"].to_numpy() + self.beliefs.best)[pairs.origin]
        withdrawn = appeal[:0], self.shocks[:0]
        if action == "Upgrade":
            withdrawn = appeal, self.shocks[self.providers.index.get_indexer(sites.index)]
        starts = starts_of(pairs.origin, len(sites))
        return Options(starts, pairs.destination.astype(np.int64), pairs.cost, new, *withdrawn)

    def weights(self, tau: float) -> Floats:
        return (
            priority_weights(self.areas["svi"].to_numpy(), tau) * self.areas["families"].to_numpy()
        )

    def planner(self, action: str, tau: float) -> Planner:
        return Planner(self.market, self.options(action), self.weights(tau))

    def share(self, market: Market) -> float:
        """The four-star share of the jurisdiction's families."""
        return float(np.average(market.share, weights=self.areas["families"]))

    def believing(self, **changes: object) -> "Setting":
        return replace(self, beliefs=replace(self.beliefs, **changes))  # type: ignore[arg-type]

    def choose(self, planner: Planner, action: str, rule: str, sites: int) -> list[int]:
        """Positions among the candidates, in the order of choice."""
        if one_of("rule", rule, RULES) != "Rule of thumb":
            picks = planner.greedy(sites, net=rule != "Ignoring cannibalisation")
            return planner.improve(picks) if rule == "Planner with swaps" else picks
        if action == "Build":  # Equation 25. The choice set counts the outside option.
            score = planner.weights / (
                1 + np.bincount(self.pairs.origin, minlength=len(self.areas))
            )
        else:  # Equation 26.
            options = planner.options
            owner = np.repeat(np.arange(len(options)), np.diff(options.starts))
            demand = np.bincount(owner, planner.weights[options.area], len(options))
            score = demand / self.candidates(action)["capacity"].to_numpy()
        return np.argsort(-score, kind="stable")[:sites].tolist()

    def outcomes(self, planner: Planner, picks: Sequence[int]) -> pd.DataFrame:
        """After each pick: the sites' ``own`` share, their families' ``miles`` and ``svi``, the
        ``top`` share of all four-star programmes, and the planner's objective."""
        families, svi, rows = self.areas["families"].to_numpy(), self.areas["svi"].to_numpy(), []
        for count in range(1, len(picks) + 1):
            area, miles, chance = planner.enrolment(picks[:count])
            drawn = chance * families[area]
            total = max(drawn.sum(), 1e-300)
            rows.append(
                {
                    "sites": count,
                    "pick": picks[count - 1],
                    "own": total / families.sum(),
                    "miles": drawn @ miles / total,
                    "svi": drawn @ svi[area] / total,
                    "top": self.share(planner.after(picks[:count])),
                    "objective": planner.value(picks[:count]) / planner.weights.sum(),
                }
            )
        return pd.DataFrame(rows)


def nearby(
    areas: pd.DataFrame, everywhere: pd.DataFrame, providers: pd.DataFrame, radius: float
) -> pd.DataFrame:
    """The providers in reach of ``areas``. One is ``inside`` if its nearest centre is theirs."""
    reached = providers.iloc[np.unique(within(areas, providers, radius).destination)]
    return reached.assign(inside=everywhere.index[closest(reached, everywhere)].isin(areas.index))
