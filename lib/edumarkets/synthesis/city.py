"""One simulated city, in which four policies compete for one budget.

Tastes for distance and ratings are Cunha, Lee and Sethi's, the value of money is Bodéré's, seats
are rationed as De Groote and Rho propose, and gains follow Cornelissen and co-authors' MTE.
"""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy import special

from edumarkets.matching import mechanisms
from edumarkets.matching.market import from_scores
from edumarkets.numerics.arrays import Bools, Floats, Ints
from edumarkets.numerics.seeds import generator
from edumarkets.papers.published import published, published_column
from edumarkets.papers.site_planning.planner import TOP, Beliefs, Setting
from edumarkets.papers.site_planning.schema import trip_utility
from edumarkets.spatial.distance import great_circle, offset

CHILDREN, TRACTS, CENTRES, DAYS = 4000, 80, 40, 240
POLICIES = ("Build centres", "Upgrade centres", "Subsidise prices", "Give priority")
TAU, RADIUS, NEW_SEATS, HIGHEST_CUT = 0.45, 50.0, 60, 35.0


@dataclass(frozen=True)
class Assumptions:
    """Costs are dollars a year. Gains are changes in the chance of being ready for school."""

    budget: float = 1_200_000.0
    seats_per_child: float = 0.55
    seat_cost: float = 5000.0
    upgrade_cost: float = 2000.0
    price_weight: float = 1.0
    mte_slope: float = 1.0
    mte_gap: float = 1.0
    quality_gain: float = 0.0
    resistance_scale: float = 3.0

    def with_usual_gains(self) -> "Assumptions":
        """Families do not know their gains, so these put every child in the same place."""
        return replace(self, mte_slope=1.0, mte_gap=1.0, quality_gain=0.0)


@dataclass(frozen=True)
class City:
    """``shocks`` holds each child's logit shock for every centre, and for one in every tract."""

    tracts: pd.DataFrame
    centres: pd.DataFrame
    home: Ints
    poor: Bools
    resistance: Floats
    shocks: Floats
    lottery: Floats
    threshold: Floats
    tastes: pd.Series
    assumed: Assumptions

    def utility(self, centres: pd.DataFrame) -> Floats:
        lat, lon = self.tracts[["lat", "lon"]].to_numpy().T[:, :, None]
        miles = great_circle(lat, lon, centres["lat"].to_numpy(), centres["lon"].to_numpy())
        trips = trip_utility(self.tastes, miles, self.tracts[["svi"]].to_numpy())
        top = centres["tier"].to_numpy() == TOP
        shared = np.where(top, trips[TOP] + self.tastes["top"], trips[0])
        return shared[self.home] + self.shocks[:, centres.index] - self.threshold[:, None]

    def placed(self, centres: pd.DataFrame, bonus: float = 0.0, priority: bool = False) -> Ints:
        """Each child's row of ``centres`` by deferred acceptance, or -1 for care at home."""
        utility = self.utility(centres) + bonus * self.poor[:, None]
        points = np.broadcast_to((self.lottery + priority * self.poor)[:, None], utility.shape)
        market = from_scores(
            utility, points, np.ones((CHILDREN, 1), int), centres[["seats"]].to_numpy()
        )
        return market.nursery_of(mechanisms.run(market, "kda"))


@dataclass(frozen=True)
class Allocation:
    """Who is in care, and in top-rated care: a row for today, then one for each policy."""

    cared: Bools
    top: Bools
    spent: list[float]
    poor: Bools
    resistance: Floats
    assumed: Assumptions


def simulate(assumed: Assumptions, seed: int, run: int) -> City:
    rng = generator(seed, "one city", run)
    east, north = rng.normal(0, 2.5, (2, TRACTS))
    lat, lon = offset(40.0, -80.0, east, north)
    svi = pd.Series(east + rng.normal(0, 2, TRACTS)).rank(pct=True).to_numpy()
    home = rng.integers(TRACTS, size=CHILDREN)
    tracts = pd.DataFrame({"lat": lat, "lon": lon, "svi": svi, "base": 0.0})
    tracts["families"] = np.bincount(home, minlength=TRACTS)
    centres = tracts.iloc[rng.integers(TRACTS, size=CENTRES)].reset_index(drop=True)
    centres["tier"] = TOP * (rng.random(CENTRES) < 0.4 - 0.3 * centres["svi"])
    centres["seats"] = round(assumed.seats_per_child * CHILDREN / CENTRES)
    poor, resistance = rng.random(CHILDREN) < 0.6 * svi[home], rng.random(CHILDREN)
    city = City(
        tracts, centres, home, poor, resistance, rng.gumbel(size=(CHILDREN, CENTRES + TRACTS)),
        rng.random(CHILDREN), assumed.resistance_scale * special.ndtri(resistance),
        published_column("site_planning", "table-5", "(2)")["estimate"], assumed,
    )  # fmt: skip
    # Three in four other families want a place, and the gap for the poor is the paper's.
    gap = published_column("universal_care", "table-4", "(1)").at["minority", "estimate"]
    best, threshold = city.utility(centres).max(axis=1), city.threshold.copy()
    for group, share in ((~poor, 0.75), (poor, 0.75 + gap)):
        threshold[group] += np.quantile(best[group], 1 - share)
    return replace(city, threshold=threshold)


def gains(city: City | Allocation) -> Floats:
    """Each child's gain from care. The poor stand in for the paper's minority children."""
    curve = published_column("universal_care", "table-4", "(2)")["estimate"]
    average = published_column("universal_care", "table-5", "Baseline").at["ate", "estimate"]
    share = published("universal_care", "table-1").at["Minority", "estimate"]
    by_resistance = city.assumed.mte_slope * 2 * curve["p^2"] * (city.resistance - 0.5)
    return (
        average + by_resistance + city.assumed.mte_gap * curve["p:minority"] * (city.poor - share)
    )


def _picks(city: City, action: str, count: int) -> pd.DataFrame:
    slopes, top = city.tastes.filter(regex="miles|svi"), city.tastes["top"]
    beliefs = Beliefs(slopes, np.array([0, 0, top]), np.zeros(3), top)
    setting = Setting(city.tracts, city.centres.assign(inside=True), beliefs, RADIUS, 0, 1)
    places = setting.candidates(action)
    count = min(count, len(places))
    return places.iloc[setting.plan(action, TAU, count).picks if count else []]


def _subsidised(city: City, today: Ints) -> tuple[Ints, float]:
    """The largest daily price cut for poor families that the budget covers, and its cost."""
    dollars = published("preschool_competition", "text").at["Value of STAR 4 (college)", "value"]
    weight = city.assumed.price_weight * city.tastes["top"] / dollars
    low, high, best = 0.0, HIGHEST_CUT, (today, 0.0)
    for _ in range(9):
        cut = (low + high) / 2
        placed = city.placed(city.centres, weight * cut)
        cost = cut * DAYS * (placed[city.poor] >= 0).sum()
        low, high, best = (
            (cut, high, (placed, cost)) if cost <= city.assumed.budget else (low, cut, best)
        )
    return best


def compare(assumed: Assumptions, seed: int, run: int) -> pd.DataFrame:
    """What each policy changes in one city."""
    return changes(allocate(assumed, seed, run))


def allocate(assumed: Assumptions, seed: int, run: int) -> Allocation:
    city = simulate(assumed, seed, run)
    today = city.placed(city.centres)
    now, seats = city.centres, city.centres["seats"].iloc[0]
    new = _picks(city, "Build", int(assumed.budget // (NEW_SEATS * assumed.seat_cost)))
    built = pd.concat([now, new.set_axis(new.index + CENTRES).assign(tier=TOP, seats=NEW_SEATS)])
    chosen = _picks(city, "Upgrade", int(assumed.budget // (seats * assumed.upgrade_cost)))
    upgraded = now.assign(tier=now["tier"].mask(now.index.isin(chosen.index), TOP))
    outcomes = [
        (now, today, 0.0),
        (built, city.placed(built), len(new) * NEW_SEATS * assumed.seat_cost),
        (upgraded, city.placed(upgraded), len(chosen) * seats * assumed.upgrade_cost),
        (now, *_subsidised(city, today)),
        (now, city.placed(now, priority=True), 0.0),
    ]
    cared = np.array([placed >= 0 for _, placed, _ in outcomes])
    top = np.array([centres["tier"].to_numpy()[placed] == TOP for centres, placed, _ in outcomes])
    spent = [cost for *_, cost in outcomes[1:]]
    return Allocation(cared, cared & top, spent, city.poor, city.resistance, assumed)


def changes(found: Allocation) -> pd.DataFrame:
    ready = gains(found) * found.cared + found.assumed.quality_gain * found.top
    counts = {
        "Children in care": found.cared,
        "Poor children in care": found.cared & found.poor,
        "Children in top-rated care": found.top,
        "Children ready for school": ready,
    }
    totals = pd.DataFrame({name: each.sum(axis=1) for name, each in counts.items()}, dtype=float)
    table = (totals.iloc[1:] - totals.iloc[0]).set_axis(POLICIES)
    return table.assign(**{"Spent ($)": found.spent}).rename_axis("Policy")
