"""Which campuses are open each year, and where. Charters follow the paper's supply model."""

import numpy as np
import pandas as pd
from scipy import special

from edumarkets.markets.sorting.entry import approval_chance, move_chances
from edumarkets.markets.sorting.forecast import entrant_enrolment
from edumarkets.numerics.arrays import Floats, Ints
from edumarkets.numerics.quadrature import normal_nodes
from edumarkets.numerics.seeds import generator
from edumarkets.papers.charter_entry import assumptions as assumed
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


def supply_parameters() -> pd.Series:
    values = published(CHAPTER, "table-11")["estimate"]
    return values.mask(values.index == "move_distance", assumed.MOVE_DISTANCE)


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
        self.shift = charters.groupby("level")["shift"].mean()
        self.peers = charters[list(PEERS)].median()
        # Entrants of each level start out as large as Table 4's charters are.
        pupils = pd.Series(self.enrolment(first.panel, first.people[0]).sum(axis=1))
        wanted = twin_schools.by_level("charter", "Mean enrolment") * assumed.ENTRANT_SIZE
        self.shift += np.log(wanted / pupils.groupby(self.points["level"]).mean()).fillna(0)

    def enrolment(self, schools: pd.DataFrame, people: pd.DataFrame) -> Floats:
        """Expected pupils by entry point and grade."""
        first, utility = self.first, self.first.utility
        schools = schools.join(self.known, on="campus")
        schools = schools[schools["effect"].notna() | (schools["charter"] == 1)]
        new = self._effect(schools) + assumed.QUALITY_SD * schools["luck"]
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
        nodes = normal_nodes(2, assumed.GRADE_SHOCK_SD**2 / 2, assumed.QUALITY_SD)
        households = utility.households(people)
        return entrant_enrolment(households, incumbents, candidates, nodes, BAND, resort=False)

    def _effect(self, schools: pd.DataFrame) -> pd.Series:
        return schools[PINNED] @ coefficients()[PINNED] + schools["level"].map(self.shift)

    def approval(self, pupils: Floats, reimbursement: Floats) -> Floats:
        costs, supply = published(CHAPTER, "table-10")["estimate"], supply_parameters()
        fixed = cost_terms(self.points) @ costs.drop("pupils")
        profit = pupils @ (reimbursement / 1000 - costs["pupils"]) - fixed.to_numpy()
        return approval_chance(profit, supply["fee"], supply["scale"])


def history(
    areas: pd.DataFrame, sites: pd.DataFrame, people: pd.DataFrame, funding: pd.DataFrame, seed: int
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Every campus-year, and the number of applications by level."""
    rng, years, supply = generator(seed, "charter history"), assumed.YEARS, supply_parameters()
    schools = _tested(twin_schools.first_year(areas, rng), rng)
    first = Calibration(with_schools(schools, areas), people[people["year"] == years[0]], rng, 0.0)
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

        eligible = year - schools["opened"] >= ELIGIBLE_AFTER
        index = supply["close"] + supply["close_score"] * 100 * special.expit(schools["tested"])
        closing = special.expit(index + supply["close_eligible"] * eligible)
        closed = lotteries["close"].draw(
            closing.to_numpy() * (schools["type"] == "charter").to_numpy()
        )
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
            twin_schools.finish(new, areas, rng, 2000 + 100 * (year % 10)),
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


def _tested(schools: pd.DataFrame, rng: np.random.Generator) -> pd.DataFrame:
    spread = published(CHAPTER, "text").at["Error of the proficiency regression", "estimate"]
    return schools.assign(tested=schools["log_odds"] + rng.normal(0, spread, len(schools)))
