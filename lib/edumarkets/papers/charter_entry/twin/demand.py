"""Campus, grade and year effects that make Table 8's utility give the paper's enrolments."""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import special

from edumarkets.markets.sorting.equilibrium import Schools, Sorting, sort
from edumarkets.numerics.arrays import Floats, group_sum
from edumarkets.papers.charter_entry import assumptions as assumed
from edumarkets.papers.charter_entry import instruments
from edumarkets.papers.charter_entry.city import LOCAL, PEERS
from edumarkets.papers.charter_entry.schema import CHAPTER, SECTORS, TYPES
from edumarkets.papers.charter_entry.twin.schools import by_level
from edumarkets.papers.charter_entry.utility import (
    FIXED_TRAITS,
    KINDS,
    TASTES,
    Specification,
    Utility,
    teaches,
)
from edumarkets.papers.published import published

# Enrolment by type and level is calibrated, so only these keep their published coefficients.
PINNED = [*FIXED_TRAITS[5:10], "multicampus", *FIXED_TRAITS[14:]]
# Where families have few options, size hardly pins an effect down, and this keeps it from drifting.
SHRINK = 0.1


def coefficients() -> pd.Series:
    return pd.concat([published(CHAPTER, name) for name in ("table-8", "table-b2")])["estimate"]


def planted() -> Utility:
    return Utility(Specification(), coefficients()[[*TASTES, *PEERS]].to_dict())


class Calibration:
    """The demand side for a ``panel`` of campus-years, which `fit_sizes` adjusts in place.

    ``noise`` scales every shock and error. ``shift`` holds each campus's part of its effect that
    goes with its type and level, and ``own`` the part that is its alone.
    """

    def __init__(
        self, panel: pd.DataFrame, people: pd.DataFrame, rng: np.random.Generator, noise: float
    ) -> None:
        self.panel, self.rng, self.noise, self.utility = panel, rng, noise, planted()
        self.code, self.campuses = pd.factorize(panel["campus"])[0], panel.groupby("campus").last()
        self.grades = np.unique(people["grade"])
        self.units = list(panel.groupby("year").indices.values())
        self.people = [frame for _, frame in people.groupby("year")]
        self.households = [self.utility.households(frame) for frame in self.people]
        self.taught = teaches(panel["level"], self.grades) == 0
        self.taught &= panel["lacks"].to_numpy()[:, None] != self.grades
        self.moved, self.nudge, shocks = self._shocks()
        self.peers = np.tile(
            np.average(KINDS[people["kind"]], 0, people["children"]), (len(panel), 1)
        )
        means, start = np.where(self.taught, shocks, -np.inf), dict.fromkeys(PEERS, 0.0)
        self.schools = [
            self.utility.schools(frame, panel.iloc[rows].assign(**start), means[rows])
            for frame, rows in zip(self.people, self.units, strict=True)
        ]
        self.pinned = (self.campuses[PINNED] @ coefficients()[PINNED]).to_numpy()
        self.charter = self.campuses["charter"].to_numpy() == 1
        self.shift = np.zeros(len(self.campuses))
        self.by_grade, self.by_year = np.zeros(len(self.grades)), np.zeros(len(self.units))
        self._targets(people)

    def _shocks(self) -> tuple[Floats, Floats, Floats]:
        """What a move does to composition, what else changes it, and the demand shocks."""
        panel, rng, (units, grades) = self.panel, self.rng, np.nonzero(self.taught)
        near = instruments.neighbours(panel.iloc[units].reset_index().assign(grade=grades))
        near = near.groupby(units).mean()[
            [f"{s}_in_tract" for s in ("private", "public", "charter")]
        ]
        moved = assumed.FROM_TRACT * panel[list(LOCAL[:3])].to_numpy()
        nudge = assumed.FROM_NEIGHBOUR * near.to_numpy()
        moved, nudge = (x - self.by_campus(x)[self.code] for x in (moved, nudge))
        common, own = self.noise * rng.normal(size=(2, len(panel)))
        nudge[:, 2] += assumed.PEER_SHOCK_SD * common
        rho = assumed.SHOCK_CORRELATION
        yearly = assumed.YEAR_SHOCK_SD * (rho * common + np.sqrt(1 - rho**2) * own)
        by_grade = rng.normal(0, self.noise * assumed.GRADE_SHOCK_SD, self.taught.shape)
        return moved, nudge, yearly[:, None] + by_grade

    def _targets(self, people: pd.DataFrame) -> None:
        campuses, years = self.campuses, np.bincount(self.code)
        means = {s: by_level(s, "Mean enrolment") for s in SECTORS}
        pairs = zip(campuses["sector"], campuses["level"], strict=True)
        size = np.array([means[sector][level] for sector, level in pairs])
        self.kind = pd.Categorical(campuses["type"], list(TYPES)).codes
        self.cell = pd.factorize(campuses["sector"] + campuses["level"])[0]
        self.out = people.groupby("grade")["stage"].first().map(assumed.OUT_OF_SCHOOL).to_numpy()
        self.children = people.groupby(["year", "grade"])["children"].sum().unstack().to_numpy()
        shares = published(CHAPTER, "table-3").loc["All grades: All"].to_numpy()
        if len(self.units) == 1:
            first = published(CHAPTER, "text").at["Charter share in 2003 (%)", "estimate"]
            shares = np.array([shares[:2].sum() - first, first, *shares[2:]])
        self.by_type = shares / shares.sum() * (self.children @ (1 - self.out)).sum()
        sector = np.minimum(self.kind, 2)
        scale = np.bincount([0, 1, 2, 2, 2], self.by_type) / np.bincount(sector, size * years)
        self.by_cell = np.bincount(self.cell, size * years * scale[sector])
        self.entrant = campuses["expected"].notna().to_numpy()
        luck = campuses["luck"].to_numpy()
        fixed = np.nan_to_num(years * campuses["expected"] * np.exp(assumed.QUALITY_SD * luck))
        fixed /= np.exp(assumed.QUALITY_SD**2 / 2)
        rest = years * np.exp(assumed.SIZE_SD * luck + self.pinned * self.charter) * ~self.entrant
        room = np.maximum(self.by_cell - np.bincount(self.cell, fixed), 0.2 * self.by_cell)
        self.sizes = fixed + rest * (room / np.bincount(self.cell, rest).clip(1e-9))[self.cell]
        # An entrant keeps the quality that it drew, and only its level's total is matched.
        self.own = assumed.QUALITY_SD * luck * self.entrant
        self.cell = pd.factorize(2 * self.cell + self.entrant)[0]
        self.by_cell = np.bincount(self.cell, self.sizes)
        tied = np.column_stack([campuses[PINNED], pd.get_dummies(self.cell), np.eye(5)[self.kind]])
        tied = tied[~self.charter].astype(float)
        traits = campuses[list(FIXED_TRAITS)].to_numpy()
        self.tuition_slope = np.linalg.pinv(traits)[FIXED_TRAITS.index("tuition")]
        self.tuition_wanted = coefficients()["tuition"]
        self.fees = (
            campuses["tuition"] - campuses.groupby("type")["tuition"].transform("mean")
        ).to_numpy()
        self.free = np.eye(len(tied)) - tied @ np.linalg.pinv(tied)

    def by_campus(self, values: Floats) -> Floats:
        return group_sum(values, self.code) / np.bincount(self.code)[:, None]

    @property
    def effects(self) -> Floats:
        return self.pinned + self.shift + self.own

    def choices(self) -> list[Sorting]:
        """Each year's choices. Grade and year effects enter as a change in the outside option."""
        found, effects = [], self.effects[self.code]
        for year, (rows, schools) in enumerate(zip(self.units, self.schools, strict=True)):
            people, level = self.households[year], schools.level + effects[rows]
            now: Schools = replace(schools, level=level, start=self.peers[rows])
            outside = np.exp(-self.by_grade - self.by_year[year])[people.market]
            found.append(sort(people, now, 0.0, outside=outside))
        return found

    def fit_sizes(self) -> Floats:
        """One step toward every enrolment target. Returns the composition that was predicted."""
        flows, out = np.zeros((len(self.panel), len(KINDS))), np.zeros(self.children.shape)
        for year, found in enumerate(self.choices()):
            flows[self.units[year]], people = found.flows, found.households
            out[year] = np.bincount(people.market, people.count / found.total)
        out *= np.exp(-self.by_grade - self.by_year[:, None])
        gap = special.logit(out / self.children) - special.logit(self.out)
        self.by_grade += gap.mean(axis=0)
        self.by_year += gap.mean(axis=1) - gap.mean()
        pupils = np.bincount(self.code, flows.sum(axis=1))
        pupils *= self.by_type.sum() / pupils.sum()
        gap = np.log(self.sizes / pupils) - (SHRINK * self.own).clip(-0.4, 0.4)
        self.own[~self.charter] += 0.8 * self.free @ gap[~self.charter]
        gap -= (np.bincount(self.cell, gap) / np.bincount(self.cell))[self.cell]
        self.own += 0.8 * gap * (self.charter & ~self.entrant)
        level_gap = np.log(self.by_cell / np.bincount(self.cell, pupils))[self.cell]
        type_gap = np.log(self.by_type / np.bincount(self.kind, pupils))[self.kind]
        step = 0.5 * (level_gap + type_gap)
        self.shift += step - np.average(step, weights=pupils)
        # Tuition's coefficient turns utility into dollars, so the shifts must not move it.
        self.shift += 0.3 * (self.tuition_wanted - self.tuition_slope @ self.effects) * self.fees
        self.flows = group_sum(flows, self.code)
        return flows @ KINDS / flows.sum(axis=1, keepdims=True)
