"""The last year's game, set up from the estimates."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from edumarkets.errors import in_range
from edumarkets.markets.sorting.entry import approval_chance, move_chances
from edumarkets.markets.sorting.entry_game import Entry, Game, Moves, Tests
from edumarkets.numerics.arrays import Floats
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


def baseline(fits: Fits) -> Game:
    """The game, before `under` gives it a policy."""
    demand, params, old = fits.demand, fits.supply.likelihood.params, fits.incumbents
    city, schools = demand.city, demand.schools(fits.year, old)
    founders, none = city.entrants["campus"], np.zeros(len(fits.supply.points))
    known = (
        fits.proficiency.productivity[founders] if fits.proficiency else pd.Series(0.0, founders)
    )
    entry = Entry(
        supply.candidates(demand, fits.year),
        *(none, none, demand.quality[founders].to_numpy()),
        known.fillna(known.mean()).to_numpy(),
        demand.fixed.residuals,
    )
    rows, sites = np.flatnonzero(old["charter"]), city.sites
    home = sites.index.get_indexer(old["cluster"].iloc[rows])
    elsewhere = old.iloc[rows.repeat(len(sites))]
    elsewhere = elsewhere.assign(**{c: np.tile(sites[c], len(rows)) for c in ("lat", "lon")})
    chances = move_chances(
        demand.spec.miles(sites, sites), home, *params[["move", "move_distance"]]
    )
    moves = Moves(rows, home, chances, demand.schools(fits.year, elsewhere))
    lowest = old["campus"].map(city.panel.groupby("campus")["pupils"].min())
    floor = (SURVIVAL * lowest * (1 - old["charter"])).to_numpy()
    return Game(demand.households(fits.year), schools, entry, moves, _tests(fits), floor, fits.band)


def _tests(fits: Fits) -> Tests:
    old, new, fit = fits.incumbents, fits.supply.points, fits.proficiency
    if fit is None:
        nothing = np.full(len(old) + len(new), np.nan)
        return Tests(nothing, np.zeros(len(PEERS)), np.zeros(1), nothing, 0.0)
    params, peers = fits.supply.likelihood.params, 100 * fit.peers.params.to_numpy()
    known = log_odds(old).mask(old["private"] == 1) - old[list(PEERS)] @ peers
    expected = new[fit.fixed.params.index] @ fit.fixed.params + fit.years[fits.year]
    eligible = np.append(fits.year + 1 - old["opened"] >= ELIGIBLE_AFTER, np.zeros(len(new)))
    closing = params.get("close", -np.inf) + params.get("close_eligible", 0.0) * eligible
    closing[: len(old)][old["charter"] == 0] = -np.inf
    shocks, per_point = fit.fixed.residuals, params.get("close_score", 0.0)
    return Tests(np.append(known, expected), peers, shocks, closing, per_point)


def entry_chances(fits: Fits, policy: Policy) -> tuple[Floats, Floats]:
    """Each point's chance of an application, and of approval on the year before's market."""
    side, before = fits.supply, fits.demand.city.years[-2]
    paid = policy.reimbursement * supply.reimbursement(fits.demand, before)
    variable, fixed = side.costs.params["pupils"], side.points["fixed_cost"]
    profit = supply.profit(side.pupils[before], paid, variable, fixed) - policy.standard
    applies = (policy.applications * side.points["rate"]).clip(upper=1).to_numpy()
    return applies, approval_chance(profit, *side.likelihood.params[["fee", "scale"]])


def under(game: Game, fits: Fits, policy: Policy) -> Game:
    old, city = fits.incumbents, fits.demand.city
    applies, approved = entry_chances(fits, policy)
    first = old["campus"].map(fits.demand.open_in(city.years[0]).set_index("campus")["pupils"])
    floor = np.maximum(game.floor, (1 - policy.closing_loss) * first.fillna(0) * old["public"])
    entry = replace(game.entry, applies=applies * policy.charters, approved=approved)
    if policy.charters:
        return replace(game, entry=entry, floor=np.asarray(floor))
    level = np.where(old["charter"] == 1, -np.inf, game.incumbents.level)
    stay = np.eye(len(city.sites))[game.moves.home]
    return replace(
        game,
        incumbents=replace(game.incumbents, level=level),
        entry=entry,
        moves=replace(game.moves, chances=stay),
        floor=np.zeros(len(old)),
    )
