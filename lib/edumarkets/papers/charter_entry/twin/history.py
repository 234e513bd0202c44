"""Which campuses are open each year, and where. Charters follow the paper's supply model."""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import optimize, special

from edumarkets.markets.sorting.entry import approval_chance, move_chances
from edumarkets.markets.sorting.forecast import entrant_enrolment
from edumarkets.numerics.arrays import Floats, Ints
from edumarkets.numerics.quadrature import normal_nodes
from edumarkets.numerics.seeds import generator
from edumarkets.papers.charter_entry import assumptions as assumed
from edumarkets.papers.charter_entry.assumptions import Assumptions
from edumarkets.papers.charter_entry.city import (
    PEERS,
    cost_terms,
    entry_group,
    entry_points,
    with_schools,
)
from edumarkets.papers.charter_entry.schema import CHAPTER, ELIGIBLE_AFTER, ENTRY_GROUPS
from edumarkets.papers.charter_entry.twin import peers as twin_peers
from edumarkets.papers.charter_entry.twin import schools as twin_schools
from edumarkets.papers.charter_entry.twin.demand import PINNED, Calibration, coefficients
from edumarkets.papers.charter_entry.utility import BAND, teaches
from edumarkets.papers.published import published


def supply_parameters(given: Assumptions) -> pd.Series:
    values = published(CHAPTER, "table-11")["estimate"]
    return values.mask(values.index == "move_distance", given.move_distance)


class Lottery:
    """Systematic sampling that runs on from one call to the next.

    Each event has exactly its own chance, yet the total stays within one of its expected value.
    """

    def __init__(self, rng: np.random.Generator) -> None:
        self.rng, self.position = rng, rng.random()

    def draw(self, chances: Floats) -> Ints:
        order = self.rng.permutation(len(chances))
        marks = self.position + np.append(0, np.cumsum(chances[order]))
        self.position = marks[-1]
        return np.sort(order[np.diff(np.floor(marks)) > 0])


class Market:
    """Demand as calibrated to the first year, from which the regulator forecasts profit."""

    def __init__(self, first: Calibration, sites: pd.DataFrame) -> None:
        self.first, self.points = first, entry_points(sites)
        campuses = first.campuses.assign(effect=first.effects, shift=first.shift)
        campuses[list(PEERS)] = first.peers
        self.known = campuses[["effect", *PEERS]]
        charters = campuses[first.charter]
        # As in the estimator, an entry point's effect knows only whether it is an upper school.
        self.shift = charters.groupby("upper")["shift"].mean()
        self.peers = charters[list(PEERS)].median()
        commonest = ["elementary", "middle"]
        wanted = twin_schools.by_level("charter", "Mean enrolment") * first.given.entrant_size
        pupils = pd.Series(self.enrolment(first.panel, first.people[0]).sum(axis=1))
        means = pupils.groupby(self.points["level"]).mean()
        self.shift += np.log(wanted / means)[commonest].to_numpy()

    def enrolment(self, schools: pd.DataFrame, people: pd.DataFrame) -> Floats:
        """Expected pupils by entry point and grade."""
        first, utility, given = self.first, self.first.utility, self.first.given
        schools = schools.join(self.known, on="campus")
        schools = schools[schools["effect"].notna() | (schools["charter"] == 1)]
        new = self._effect(schools) + given.quality_sd * schools["luck"]
        schools = schools.fillna({"effect": new, **self.peers})
        points = self.points.assign(effect=self._effect(self.points), **self.peers)
        incumbents, candidates = (
            utility.schools(
                people,
                frame,
                frame[["effect"]].to_numpy()
                + first.by_grade
                + teaches(frame["level"], first.grades),
            )
            for frame in (schools, points)
        )
        nodes = normal_nodes(2, given.grade_shock_sd**2 / 2, given.quality_sd)
        households = utility.households(people)
        return entrant_enrolment(households, incumbents, candidates, nodes, BAND, resort=False)

    def _effect(self, schools: pd.DataFrame) -> pd.Series:
        return schools[PINNED] @ coefficients()[PINNED] + schools["upper"].map(self.shift)

    def approval(self, pupils: Floats, reimbursement: Floats) -> Floats:
        costs, supply = (published(CHAPTER, name)["estimate"] for name in ("table-10", "table-11"))
        fixed = cost_terms(self.points) @ costs.drop("pupils")
        profit = pupils @ (reimbursement / 1000 - costs["pupils"]) - fixed.to_numpy()
        return approval_chance(profit, supply["fee"], supply["scale"])


def history(
    areas: pd.DataFrame,
    sites: pd.DataFrame,
    people: pd.DataFrame,
    funding: pd.DataFrame,
    seed: int,
    given: Assumptions,
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Every campus-year, and the number of applications by level."""
    rng, years, supply = generator(seed, "charter history"), assumed.YEARS, supply_parameters(given)
    schools = _tested(_lifted(twin_schools.first_year(areas, rng, given), supply), rng)
    children = people[people["year"] == years[0]]
    first = Calibration(with_schools(schools, areas), children, rng, 0.0, given)
    twin_peers.guess(first)
    market, pay = Market(first, sites), funding.pivot(index="year", columns="grade").to_numpy()
    points, miles = market.points, first.utility.spec.miles(sites, sites)
    group = entry_group(points["level"])
    lotteries = {name: Lottery(rng) for name in (*ENTRY_GROUPS, "move", "close")}
    panel, applications = [schools], None
    for t, year in enumerate(years[1:]):
        pupils = market.enrolment(with_schools(schools, areas), people[people["year"] == year - 1])
        if applications is None:
            approved = pd.Series(np.mean([market.approval(pupils, p) for p in pay[:-1]], axis=0))
            entries = published(CHAPTER, "table-b5")["Observed"].rename(str.lower)
            applications = (entries / approved.groupby(group).mean()).dropna().round()
        rate = group.map(applications / group.value_counts()) / (len(years) - 1)
        chance = rate.to_numpy() * market.approval(pupils, pay[t])
        taken = np.concatenate([lotteries[g].draw(chance * (group == g)) for g in ENTRY_GROUPS])

        closing = _closing(schools["tested"], year - schools["opened"] >= ELIGIBLE_AFTER, supply)
        closed = lotteries["close"].draw(closing * (schools["type"] == "charter").to_numpy())
        schools = schools.drop(schools.index[closed]).assign(year=year)

        charters = schools.index[schools["type"] == "charter"]
        home = sites.index.get_indexer(areas.loc[schools.loc[charters, "area"], "cluster"])
        chances = move_chances(miles, home, supply["move"], supply["move_distance"])
        chances[np.arange(len(home)), home] = 0.0
        movers = lotteries["move"].draw(chances.sum(axis=1))
        to = [rng.choice(sites.index, p=chances[m] / chances[m].sum()) for m in movers]
        moved = schools.loc[charters[movers]].assign(area=_area_in(to, areas, rng))
        new = points.loc[taken, ["level", "focus", "type"]].assign(tuition=0.0, opened=year)
        new["expected"] = pupils[taken].sum(axis=1)
        new = new.assign(year=year, area=_area_in(points.loc[taken, "cluster"], areas, rng))
        parts = [
            schools.drop(moved.index),
            twin_schools.address(moved, areas, rng),
            _lifted(twin_schools.finish(new, areas, rng, 2000 + 100 * (year % 10), given), supply),
        ]
        schools = pd.concat([part for part in parts if len(part)], ignore_index=True)
        schools = _tested(twin_schools.churn(schools, areas, rng), rng)
        panel.append(schools)
    assert applications is not None
    counts = applications.rename_axis("level").rename("applications").reset_index()
    return pd.concat(panel).sort_values(["campus", "year"], ignore_index=True), counts


def _area_in(
    clusters: list | pd.Series, areas: pd.DataFrame, rng: np.random.Generator
) -> list[int]:
    return [rng.choice(areas.index[areas["cluster"] == cluster]) for cluster in clusters]


def _closing(log_odds: ArrayLike, eligible: ArrayLike, supply: pd.Series) -> Floats:
    index = supply["close"] + supply["close_score"] * 100 * special.expit(np.asarray(log_odds))
    return special.expit(index + supply["close_eligible"] * np.asarray(eligible))


def _lifted(schools: pd.DataFrame, supply: pd.Series) -> pd.DataFrame:
    """Raise a cohort of charters' results, if need be, until they close at Table 1's rate."""
    charters = schools[schools["type"] == "charter"]
    counts = published(CHAPTER, "table-1").filter(like="Charter", axis=0)
    rate = counts["Closed"].sum() / counts["Total"].iloc[1:-1].sum()
    spread = published(CHAPTER, "text").at["Error of the proficiency regression", "estimate"]
    nodes, weights = normal_nodes(9, 0.0, spread)
    scores = charters[["log_odds"]].to_numpy() + nodes
    ages = np.array(assumed.YEARS[1:])[:, None, None] - charters[["opened"]].to_numpy()

    def excess(lift: float) -> float:
        return (_closing(scores + lift, ages >= ELIGIBLE_AFTER, supply) @ weights).mean() - rate

    lift = optimize.brentq(excess, 0, 5) if len(charters) and excess(0) > 0 else 0.0
    return schools.assign(log_odds=schools["log_odds"] + lift * (schools["type"] == "charter"))


def _tested(schools: pd.DataFrame, rng: np.random.Generator) -> pd.DataFrame:
    spread = published(CHAPTER, "text").at["Error of the proficiency regression", "estimate"]
    return schools.assign(tested=schools["log_odds"] + rng.normal(0, spread, len(schools)))
