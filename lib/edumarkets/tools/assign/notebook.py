"""A round from two data frames, as the chapter's notebook runs it, with the shuffled lottery."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from edumarkets.errors import InputError, in_range, one_of
from edumarkets.matching import dissimilarity, priorities
from edumarkets.matching.assignment import Matching
from edumarkets.matching.mechanisms import MECHANISMS
from edumarkets.matching.terms import not_honoured
from edumarkets.numerics.arrays import Floats
from edumarkets.numerics.seeds import generator
from edumarkets.spatial.distance import offset
from edumarkets.tables.ids import positions
from edumarkets.tools.assign import rules as office_rules
from edumarkets.tools.assign.admissions import Admissions
from edumarkets.tools.assign.notebook_sheets import CHOICES, check_sheets, read_frames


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


class Round:
    """Checked sheets and the rules, ready for any mechanism."""

    def __init__(self, applications: pd.DataFrame, nurseries: pd.DataFrame, rules: Rules) -> None:
        self.applications, self.nurseries, self.rules = applications, nurseries, rules
        in_full = office_rules.Rules(
            points=dict(zip(office_rules.POINTS, map(float, rules.points), strict=True)),
            tie_breaks=[] if rules.tie_break == "random" else [rules.tie_break],
            quota=rules.quota, seed=rules.seed, lottery="shuffle",
        )  # fmt: skip
        office = read_frames(applications, nurseries, in_full)
        self._admissions = Admissions(office)
        self.days = office.days * office.seats.shape[1]
        self.ids = _labels(office.rooms, "name", "room").rename("nursery")
        families = _labels(office.children, "family", "child").rename("family")
        self.tickets = pd.Series(self._admissions.tickets, families, name="ticket")
        self._poorer = np.zeros(len(families), bool)
        if "disadvantaged" in applications:
            marked = applications["family_id"][applications["disadvantaged"] == 1]
            self._poorer = office.children["family"].isin(marked).to_numpy()

    def assign(self, mechanism: str = "kda") -> Matching:
        outcome = self._admissions.run(one_of("mechanism", mechanism, MECHANISMS))
        return Matching(mechanism, self.rules.seed, self.tickets, outcome, self.ids, self.days)

    def compare(self, mechanisms: Sequence[str] = MECHANISMS) -> pd.DataFrame:
        """The audit under each mechanism and, if groups are marked, how each group fares."""
        columns = {}
        for mechanism in mechanisms:
            if not_honoured(mechanism, self._admissions.market, self._admissions.terms):
                columns[f"{mechanism} (cannot honour the rules)"] = pd.Series(dtype=float)
                continue
            result = self.assign(mechanism)
            column = result.audit.astype(float)
            poorer = self._poorer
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


def _labels(table: pd.DataFrame, name: str, part: str) -> pd.Index:
    """The ids, with the room or the child added where one id has several."""
    if not table[name].duplicated().any():
        return pd.Index(table[name])
    return pd.Index(table[name].astype(str) + ", " + table[part].astype(str))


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
