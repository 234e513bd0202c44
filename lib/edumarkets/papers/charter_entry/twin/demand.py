"""Campus, grade and year effects that make Table 8's utility give the paper's enrolments."""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import special

from edumarkets.markets.sorting.equilibrium import Schools, Sorting, sort
from edumarkets.numerics.arrays import Floats, group_sum
from edumarkets.papers.charter_entry import assumptions as assumed
from edumarkets.papers.charter_entry import comparisons, instruments
from edumarkets.papers.charter_entry.assumptions import Assumptions
from edumarkets.papers.charter_entry.city import LOCAL, PEERS
from edumarkets.papers.charter_entry.schema import CHAPTER, SECTORS, TYPES
from edumarkets.papers.charter_entry.twin.schools import by_level
from edumarkets.papers.charter_entry.utility import (
    FIXED_TRAITS,
    KINDS,
    TASTES,
    Utility,
    teaches,
)
from edumarkets.papers.published import published

# Enrolment by type and level is calibrated, so only these keep their published coefficients.
PINNED = [*FIXED_TRAITS[5:10], "multicampus", *FIXED_TRAITS[14:]]
# Where families have few options, size hardly pins an effect down, and this keeps it from drifting.
SHRINK = 0.1
# Older campuses' mean size, and entrants', stay within these multiples of their level's.
RELATIVE_SIZES = (0.45, 2.2)
OVERSIZE = 0.4  # The log excess over its aim from which a campus leaves Table 8's coefficients.
# Upper public schools' qualities sum to zero, so with the Southeast's given, the rest's follow.
UNPLANTED = ("Outside Ward 3: Upper schools", "Public")
LARGE = 700  # Pupils in a year.
ENTRANTS_GIVE = 0.3  # How freely an entrant's quality moves to meet Table 9, against others'.


def coefficients() -> pd.Series:
    return pd.concat([published(CHAPTER, name) for name in ("table-8", "table-b2")])["estimate"]


def planted(given: Assumptions) -> Utility:
    return Utility(given.specification, coefficients()[[*TASTES, *PEERS]].to_dict())


class Calibration:
    """The demand side for a ``panel`` of campus-years, which `fit_sizes` adjusts in place.

    ``noise`` scales every shock and error. ``shift`` holds each campus's part of its effect that
    goes with its type and level, and ``own`` the part that is its alone.
    """

    def __init__(
        self,
        panel: pd.DataFrame,
        people: pd.DataFrame,
        rng: np.random.Generator,
        noise: float,
        given: Assumptions,
    ) -> None:
        self.panel, self.rng, self.noise, self.given = panel, rng, noise, given
        self.utility = planted(given)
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
        self._set_totals(people)
        self._set_sizes()
        self._set_coefficients()

    def _shocks(self) -> tuple[Floats, Floats, Floats]:
        """What a move does to composition, what else changes it, and the demand shocks."""
        panel, rng, (units, grades) = self.panel, self.rng, np.nonzero(self.taught)
        near = instruments.neighbours(panel.iloc[units].reset_index().assign(grade=grades))
        near = near.groupby(units).mean()[
            [f"{s}_in_tract" for s in ("private", "public", "charter")]
        ]
        moved = self.given.from_tract * panel[list(LOCAL[:3])].to_numpy()
        nudge = self.given.from_neighbour * near.to_numpy()
        moved, nudge = (x - self.by_campus(x)[self.code] for x in (moved, nudge))
        common, own = self.noise * rng.normal(size=(2, len(panel)))
        nudge[:, 2] += self.given.peer_shock_sd * common
        rho = self.given.shock_correlation
        yearly = self.given.year_shock_sd * (rho * common + np.sqrt(1 - rho**2) * own)
        by_grade = rng.normal(0, self.noise * self.given.grade_shock_sd, self.taught.shape)
        return moved, nudge, yearly[:, None] + by_grade

    def _set_totals(self, people: pd.DataFrame) -> None:
        """The pupils of each type, and of each level in each sector."""
        campuses, years = self.campuses, np.bincount(self.code)
        means = {s: by_level(s, "Mean enrolment") for s in SECTORS}
        pairs = zip(campuses["sector"], campuses["level"], strict=True)
        size = years * np.array([means[sector][level] for sector, level in pairs])
        self.kind = pd.Categorical(campuses["type"], list(TYPES)).codes
        self.level = pd.factorize(campuses["sector"] + campuses["level"])[0]
        self.out = people.groupby("grade")["stage"].first().map(assumed.OUT_OF_SCHOOL).to_numpy()
        self.children = people.groupby(["year", "grade"])["children"].sum().unstack().to_numpy()
        stated = published(CHAPTER, "text")["estimate"].filter(like="Charter share in")
        self.first_share, self.last_share = stated
        shares = published(CHAPTER, "table-3").loc["All grades: All"].to_numpy(copy=True)
        pupils, sector = (self.children @ (1 - self.out)).sum(), np.minimum(self.kind, 2)
        if len(self.units) == 1:
            shares[:2] = shares[:2].sum() - self.first_share, self.first_share
        else:
            # Charters open at random, so Tables 3 and 4 may disagree. They split the difference.
            shares[1] = np.sqrt(shares[1] * 100 * size[self.charter].sum() / pupils)
        self.by_type = shares / shares.sum() * pupils
        scale = np.bincount([0, 1, 2, 2, 2], self.by_type) / np.bincount(sector, size)
        self.by_level = np.bincount(self.level, size * scale[sector])

    def _set_sizes(self) -> None:
        """What each campus aims at, against the others of its level and age."""
        campuses, years, given = self.campuses, np.bincount(self.code), self.given
        self.entrant, luck = campuses["expected"].notna().to_numpy(), campuses["luck"].to_numpy()
        self.cell = pd.factorize(2 * self.level + self.entrant)[0]
        self.own = given.quality_sd * luck * self.entrant
        # The regulator expected a single campus, of a quality that it did not know.
        chain = coefficients()["multicampus"] * campuses["multicampus"]
        new = campuses["expected"] * np.exp(self.own + chain - given.quality_sd**2 / 2)
        old = np.exp(given.size_sd * luck + self.pinned * self.charter)
        self.aims, self.entrants_scale = years * np.where(self.entrant, new, old), 1.0

    def _set_coefficients(self) -> None:
        """What keeps Table 8's pinned coefficients, and Table 9, in place as sizes are fitted."""
        campuses = self.campuses
        tied = np.column_stack([campuses[PINNED], pd.get_dummies(self.cell), np.eye(5)[self.kind]])
        tied = tied[~self.charter].astype(float)
        self.free = np.eye(len(tied)) - tied @ np.linalg.pinv(tied)
        traits = campuses[list(FIXED_TRAITS)].to_numpy()
        self.project = np.linalg.pinv(traits)
        self.unexplained = np.eye(len(traits)) - traits @ self.project
        self.tuition_wanted = coefficients()["tuition"]
        usual = campuses.groupby("type")["tuition"].transform("mean")
        self.fees = (campuses["tuition"] - usual).to_numpy()
        cells = comparisons.quality_cells(campuses).drop(UNPLANTED)
        self.members = cells[cells.any(axis=1)].to_numpy()
        qualities = published(CHAPTER, "table-9").stack()[cells.index[cells.any(axis=1)]].to_numpy()
        self.wanted = np.append(qualities, coefficients()["multicampus"])
        self.last = self.panel.reset_index(drop=True).drop_duplicates("campus", keep="last").index
        # Table 9 is met within cells and at given traits, so that nothing else undoes it.
        others = campuses[list(FIXED_TRAITS)].drop(columns="multicampus")
        self.held = np.column_stack([others, pd.get_dummies(self.level)]).astype(float)

    @property
    def sizes(self) -> Floats:
        """Each campus's pupils in all its years. Older campuses take what entrants leave."""
        years = np.bincount(self.code)
        older = np.bincount(self.level, years * ~self.entrant) / np.bincount(self.level, years)
        new = self.entrants_scale * np.bincount(self.level, self.aims * self.entrant)
        small, large = RELATIVE_SIZES
        least = np.maximum(small * older, 1 - large * (1 - older))
        most = np.minimum(large * older, 1 - small * (1 - older))
        share = (1 - new / self.by_level).clip(least, most)[self.level]
        totals = self.by_level[self.level] * np.where(self.entrant, 1 - share, share)
        return totals * self.aims / np.bincount(self.cell, self.aims)[self.cell]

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
        self.flows, self.pupils = group_sum(flows, self.code), flows.sum(axis=1)
        self._fit_campuses(self.flows.sum(axis=1))
        if len(self.units) > 1:
            self._fit_growth(self.pupils)
            self._fit_quality(self.pupils[self.last])
        return flows @ KINDS / flows.sum(axis=1, keepdims=True)

    def _fit_campuses(self, pupils: Floats) -> None:
        pupils, sizes = pupils * self.by_type.sum() / pupils.sum(), self.sizes
        gap = np.log(sizes / pupils) - (SHRINK * self.own).clip(-0.4, 0.4)
        self.own[~self.charter] += 0.8 * self.free @ gap[~self.charter]
        self.own += 0.6 * np.minimum(gap + OVERSIZE, 0) * (pupils > LARGE * np.bincount(self.code))
        gap -= (np.bincount(self.cell, gap) / np.bincount(self.cell))[self.cell]
        # An entrant keeps the quality that it drew, and only its level's total is matched.
        self.own += 0.8 * gap * (self.charter & ~self.entrant)
        level_gap = np.log(np.bincount(self.cell, sizes) / np.bincount(self.cell, pupils))
        type_gap = np.log(self.by_type / np.bincount(self.kind, pupils))
        step = 0.5 * (level_gap[self.cell] + type_gap[self.kind])
        self.shift += step - np.average(step, weights=pupils)
        # Tuition's coefficient turns utility into dollars, so the shifts must not move it.
        tuition = self.project[FIXED_TRAITS.index("tuition")] @ self.effects
        self.shift += 0.3 * (self.tuition_wanted - tuition) * self.fees

    def _fit_growth(self, pupils: Floats) -> None:
        """The more of the charters' pupils go to entrants, the faster their share grows."""
        charter = self.charter[self.code]
        first, *_, last = (np.average(charter[rows], weights=pupils[rows]) for rows in self.units)
        scale = self.entrants_scale * np.sqrt(self.last_share / self.first_share * first / last)
        self.entrants_scale = float(np.clip(scale, 0.25, 2))

    def _fit_quality(self, pupils: Floats) -> None:
        """Part of the least change in effects that would give Table 9, and a chain's pull."""
        weights = self.members * pupils
        means = weights / weights.sum(axis=1, keepdims=True) @ self.unexplained
        slopes = np.vstack([means, self.project[FIXED_TRAITS.index("multicampus")]])
        gaps = self.wanted - slopes @ self.effects
        # Growing the largest school is the quickest way to move a mean over pupils.
        give = np.where(self.entrant, ENTRANTS_GIVE, 1.0) / (1 + (pupils / LARGE) ** 6)
        moves = give[:, None] * slopes.T
        held = give[:, None] * self.held
        moves -= held @ np.linalg.lstsq(self.held.T @ held, self.held.T @ moves)[0]
        pull = np.linalg.solve(slopes @ moves + 1e-3 * np.eye(len(gaps)), gaps)
        change = (0.3 * moves @ pull).clip(-0.1, 0.1)
        self.own += change
        # Or the next step on sizes would undo it.
        self.aims *= np.exp(np.where(pupils > LARGE, change.clip(max=0), change))
