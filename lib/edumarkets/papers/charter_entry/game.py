"""The last year's game, set up from the estimates."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from edumarkets.errors import in_range
from edumarkets.markets.sorting.city import sorting_equilibrium
from edumarkets.markets.sorting.entry import move_chances
from edumarkets.markets.sorting.rounds import Review, Stage
from edumarkets.papers.charter_entry import supply
from edumarkets.papers.charter_entry.city import PEERS
from edumarkets.papers.charter_entry.model import Demand
from edumarkets.papers.charter_entry.proficiency import Proficiency, log_odds
from edumarkets.papers.charter_entry.schema import ELIGIBLE_AFTER
from edumarkets.papers.charter_entry.utility import BAND

SURVIVAL = 0.2  # Other schools shut below this share of their lowest enrolment (footnote 40).


@dataclass(frozen=True)
class Policy:
    """The rules of the game.

    Attributes
    ----------
    reimbursement, applications
        Multiples of charters' funding and of the application rate.
    standard
        Further profit that the regulator demands, in $1,000; minus infinity approves all.
    closing_loss
        A public school shuts if it has lost this share of its first year's pupils.
    charters
        Whether there are any.
    """

    reimbursement: float = 1.0
    applications: float = 1.0
    standard: float = 0.0
    closing_loss: float = 1.0
    charters: bool = True

    def __post_init__(self) -> None:
        in_range("reimbursement", self.reimbursement, 0)
        in_range("applications", self.applications, 0)
        in_range("standard", self.standard)
        in_range("closing_loss", self.closing_loss, 0, 1)
        for name in ("reimbursement", "applications", "standard", "closing_loss"):
            object.__setattr__(self, name, float(getattr(self, name)))  # 2 and 2.0 are one policy.


@dataclass(frozen=True)
class Fits:
    """Everything that was estimated. ``proficiency`` is None where there are no test results."""

    demand: Demand
    supply: supply.Supply
    proficiency: Proficiency | None
    band: float = BAND

    @property
    def year(self) -> int:
        return self.demand.city.years[-1]

    @property
    def incumbents(self) -> pd.DataFrame:
        """The last year's schools, less the charters that opened in it."""
        city, schools = self.demand.city, self.demand.open_in(self.year)
        return schools.drop(city.entrants.index[city.entrants["year"] == self.year])


def stage(fits: Fits, charters: bool = True) -> Stage:
    """The last year before its entrants open, with or without the older charters."""
    demand, old = fits.demand, fits.incumbents
    old = old.assign(catholic_fee=old["fee"] * old["catholic"])
    city = sorting_equilibrium(**demand.market(fits.year, old), band=fits.band)
    if not charters:
        city = city.without(old.loc[old["charter"] == 1, "campus"])
    return fits.supply.regulator.stage(
        city,
        quality=supply.quality(demand, fits.supply.points, fits.year),
        moves=_moves(fits),
        review=_review(fits),
        report=["public", "charter", "fee", "catholic_fee"],
    )


def floor(fits: Fits, policy: Policy) -> pd.Series:
    """The pupils below which each public or private school shuts."""
    city, old = fits.demand.city, fits.incumbents.set_index("campus")
    lowest = city.panel.groupby("campus")["pupils"].min()[old.index]
    first = fits.demand.open_in(city.years[0]).set_index("campus")["pupils"]
    by_rule = (1 - policy.closing_loss) * first.reindex(old.index, fill_value=0) * old["public"]
    return np.maximum(SURVIVAL * lowest * (1 - old["charter"]), by_rule) * policy.charters


def _moves(fits: Fits) -> pd.DataFrame | None:
    """A charter may move to any neighbourhood's centre. In its own, it stays where it is."""
    sites, movers = fits.demand.city.sites, fits.incumbents.query("charter == 1")
    if movers.empty:
        return None
    home = sites.index.get_indexer(movers["cluster"])
    slopes = fits.supply.likelihood.params[["move", "move_distance"]]
    chances = move_chances(fits.demand.spec.miles(sites, sites), home, *slopes)
    stays = home[:, None] == np.arange(len(sites))
    moves = {"campus": movers["campus"].to_numpy().repeat(len(sites)), "chance": chances.ravel()}
    for name in ("lat", "lon"):
        moves[name] = np.where(stays, movers[[name]], sites[name]).ravel()
    return pd.DataFrame(moves)


def _review(fits: Fits) -> Review | None:
    if (fit := fits.proficiency) is None:
        return None
    old, new = (frame.set_index("campus") for frame in (fits.incumbents, fits.supply.points))
    params, peers = fits.supply.likelihood.params, 100 * fit.peers.params
    known = log_odds(old).mask(old["private"] == 1) - old[list(PEERS)] @ peers
    expected = new[fit.fixed.params.index] @ fit.fixed.params + fit.years[fits.year]
    age = fits.year + 1 - old.loc[old["charter"] == 1, "opened"]
    eligible = pd.concat([age >= ELIGIBLE_AFTER, pd.Series(False, new.index)])
    founders = fit.productivity[fits.demand.city.entrants["campus"]]
    return Review(
        log_odds=pd.concat([known, expected]),
        peers=peers,
        closing=params.get("close", -np.inf) + params.get("close_eligible", 0.0) * eligible,
        per_point=params.get("close_score", 0.0),
        productivity=founders.fillna(founders.mean()).to_numpy(),
        shocks=fit.fixed.residuals,
    )
