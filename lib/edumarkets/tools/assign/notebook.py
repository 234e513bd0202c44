"""A day-care office's round of admissions, from its two sheets."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from edumarkets import limits
from edumarkets.errors import InputError, in_range, one_of
from edumarkets.matching import dissimilarity, priorities
from edumarkets.matching.assignment import Matching
from edumarkets.matching.market import Market, first_mentions
from edumarkets.matching.mechanisms import MECHANISMS, NEED_WHOLE_ORDERS
from edumarkets.numerics.arrays import Floats, Ints, offsets
from edumarkets.numerics.seeds import generator
from edumarkets.papers.daycare_matching.tool_sheets import CHOICES, SEATS, check_sheets
from edumarkets.spatial.distance import offset, unit_vectors
from edumarkets.tables.ids import encode, positions
from edumarkets.tables.words import WEEKDAYS


@dataclass(frozen=True)
class Rules:
    """``points`` are for a sibling at the nursery, work or study, and the same neighbourhood."""

    points: Sequence[float] = (4, 1, 1)
    tie_break: str = "random"
    quota: float = 0.0
    seed: int = 0

    def __post_init__(self) -> None:
        one_of("tie_break", self.tie_break, priorities.TIE_BREAKS)
        in_range("quota", self.quota, 0, 1)
        if len(self.points) != 3:
            raise InputError("points takes three numbers: for a sibling, work and neighbourhood.")


def _need(sheet: pd.DataFrame, name: str, column: str, purpose: str) -> pd.Series:
    if column not in sheet:
        raise InputError(f"The {name} sheet needs a column {column!r} for {purpose}.")
    return sheet[column]


class Round:
    """Checked sheets and the rules, ready for any mechanism."""

    def __init__(self, applications: pd.DataFrame, nurseries: pd.DataFrame, rules: Rules) -> None:
        self.applications, self.nurseries, self.rules = applications, nurseries, rules
        self.ids = pd.Index(nurseries["nursery_id"], name="nursery")
        families = pd.Index(applications["family_id"], name="family")
        self.tickets = pd.Series(priorities.lottery(families, rules.seed), families, name="ticket")
        choices = np.column_stack(
            [positions(applications[c], self.ids) for c in CHOICES if c in applications]
        )
        self.starts, self.listed = first_mentions(
            np.nonzero(choices >= 0)[0], choices[choices >= 0], len(families)
        )

        codes, patterns = pd.factorize(self._own("days", " ".join(WEEKDAYS[:5])))
        needs = np.array([[day in pattern for day in WEEKDAYS] for pattern in patterns], int)[codes]
        seats = np.zeros((len(nurseries), len(WEEKDAYS)), int)
        for d, (day, column) in enumerate(SEATS.items()):
            if column in nurseries:
                seats[:, d] = nurseries[column]
            elif d < 5 and needs[:, d].any():
                seats[:, d] = _need(nurseries, "nurseries", "seats", f"{day}, or else {column!r}")
        used = needs.any(axis=0)
        self.needs, self.seats = (
            np.ascontiguousarray(needs[:, used]),
            np.ascontiguousarray(seats[:, used]),
        )
        self.days = [day for day, on in zip(WEEKDAYS, used, strict=True) if on]
        self._read_priorities()

    def _own(self, column: str, default: object) -> pd.Series:
        return self.applications.get(column, pd.Series(default, self.applications.index))

    def _read_priorities(self) -> None:
        families, nurseries, rules = self.applications, self.nurseries, self.rules
        sheets = {"applications": families, "nurseries": nurseries}
        self.sibling = positions(self._own("sibling_at", None), self.ids)
        self.works = self._own("works", 0).to_numpy(float)
        self.extra = self._own("extra_points", 0).fillna(0).to_numpy(float)
        areas = np.full(len(families) + len(nurseries), -1)
        if "neighbourhood" in families:
            _need(nurseries, "nurseries", "neighbourhood", "the neighbourhood point")
            areas = encode(pd.concat([s["neighbourhood"].astype(object) for s in sheets.values()]))[
                0
            ]
        self.home, self.area = areas[: len(families)], areas[len(families) :]
        self.weeks = np.zeros(len(families))
        self.points_on_globe: list[Floats] = [
            np.zeros((len(sheet), 3)) for sheet in sheets.values()
        ]
        if rules.tie_break == "time_left":
            applied = _need(families, "applications", "applied", "this tie-break")
            self.weeks = ((applied.max() - applied) / pd.Timedelta(weeks=1)).to_numpy(float)
        if rules.tie_break == "travel_time":
            self.points_on_globe = [
                unit_vectors(*(_need(sheet, name, c, "this tie-break") for c in ("lat", "lon")))
                for name, sheet in sheets.items()
            ]
        self.favoured, self.behind = np.zeros(len(families), bool), np.zeros(len(nurseries), bool)
        if rules.quota:
            self.favoured = _need(families, "applications", "disadvantaged", "a quota").to_numpy(
                bool
            )
            share = _need(nurseries, "nurseries", "share_disadvantaged", "a quota").to_numpy(float)
            self.behind = priorities.under_quota(share, np.ones(len(share)), rules.quota)
            self.behind &= np.asarray(nurseries.get("income_based", True), bool)

    def _order(self, j: int, who: Ints) -> Ints:
        """Quota first, then points, then the tie-break, then the lottery."""
        local = (self.home[who] == self.area[j]) & (self.area[j] >= 0)
        points = priorities.points(
            self.sibling[who] == j, self.works[who], local, self.rules.points
        )
        homes, sites = self.points_on_globe
        away: Floats = np.linalg.norm(homes[who] - sites[j], axis=1)
        tie = priorities.tie_key(self.rules.tie_break, self.weeks[who], away) + np.zeros(len(who))
        first = self.favoured[who] & self.behind[j]
        keys = (self.tickets.to_numpy()[who], -tie, -np.round(points + self.extra[who], 9), ~first)
        return who[np.lexsort(keys)].astype(np.int32)

    def assign(self, mechanism: str = "kda") -> Matching:
        count = len(self.tickets)
        if one_of("mechanism", mechanism, MECHANISMS) in NEED_WHOLE_ORDERS:
            remedy = "KDA and Boston need only the listed pairs."
            limits.require("pairs", count * len(self.ids), mechanism.upper(), remedy)
            groups = [np.arange(count)] * len(self.ids)
        else:
            applicant = np.repeat(np.arange(count), np.diff(self.starts))[np.argsort(self.listed)]
            groups = np.split(
                applicant, np.bincount(self.listed, None, len(self.ids)).cumsum()[:-1]
            )
        order = np.concatenate([self._order(j, who) for j, who in enumerate(groups)])
        bounds = offsets(np.array([len(who) for who in groups]))
        market = Market(self.starts, self.listed, bounds, order, self.needs, self.seats)
        return Matching._run(market, mechanism, self.rules.seed, self.tickets, self.ids, self.days)

    def compare(self, mechanisms: Sequence[str] = MECHANISMS) -> pd.DataFrame:
        """The audit under each mechanism and, if groups are marked, how each group fares."""
        columns = {}
        for mechanism in mechanisms:
            result = self.assign(mechanism)
            column = result.audit.astype(float)
            poorer = self._own("disadvantaged", 0).to_numpy(bool)
            at = positions(result.assignment, self.ids)
            counts = [
                np.bincount(at[(at >= 0) & mask], None, len(self.ids)) for mask in (poorer, ~poorer)
            ]
            if counts[0].any() and counts[1].any():
                column["share placed: advantaged"] = counts[1].sum() / (~poorer).sum()
                column["share placed: disadvantaged"] = counts[0].sum() / poorer.sum()
                column["dissimilarity"] = dissimilarity(*counts)
            columns[mechanism] = column
        return pd.DataFrame(columns)


def letters(result: Matching) -> pd.DataFrame:
    """A row for each family: its place, its rank, its lottery ticket and the reason."""
    return pd.concat(
        [result.assignment, result.rank.astype("Int64"), result.lottery, result.reasons], axis=1
    )


def example(
    families: int = 400, nurseries: int = 12, seed: int = 0
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Two synthetic sheets with every column filled, and seats for about two thirds."""
    from scipy.spatial import KDTree

    rng, width = generator(seed, "office"), np.sqrt(nurseries) / 2
    sites, homes = rng.random((nurseries, 2)) * width, rng.random((families, 2)) * width
    near = KDTree(sites).query(homes, min(8, nurseries))[1]
    appeal = rng.normal(size=nurseries)[near] - 0.4 * np.arange(near.shape[1])
    lists = np.take_along_axis(near, np.argsort(-appeal - rng.gumbel(size=near.shape)), axis=1) + 1

    def place(miles: Floats) -> dict:
        lat, lon = offset(50.88, 4.70, *miles.T)
        return {
            "neighbourhood": (miles / 0.6).astype(int) @ [1000, 1],
            "lat": lat.round(5),
            "lon": lon.round(5),
        }

    weeks = ["Mon-Fri", "Mon Tue Thu Fri", "Mon-Thu", "Mon Tue Thu", "Wed Fri"]
    applications = {
        "family_id": np.arange(1, families + 1),
        **dict(zip(CHOICES[:5], lists.T, strict=False)),
        "days": rng.choice(weeks, families, p=[0.55, 0.15, 0.1, 0.1, 0.1]),
        "sibling_at": np.where(rng.random(families) < 0.1, lists[:, 0], np.nan),
        "works": 1 * (rng.random(families) < 0.94),
        "disadvantaged": 1 * (rng.random(families) < 0.5 * homes[:, 0] / width),
        "applied": pd.Timestamp("2024-01-01")
        + pd.to_timedelta(rng.integers(0, 180, families), "D"),
        **place(homes),
    }
    sheet = {
        "nursery_id": np.arange(1, nurseries + 1),
        "seats": np.round(rng.uniform(0.3, 0.9, nurseries) * families / nurseries),
        "share_disadvantaged": (0.5 * sites[:, 0] / width).round(2),
        **place(sites),
    }
    return check_sheets(pd.DataFrame(applications), pd.DataFrame(sheet))
