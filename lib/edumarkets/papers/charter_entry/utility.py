"""The utility function of equations 8 to 10, and its form for the sorting model."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from edumarkets.errors import InputError, in_range, one_of
from edumarkets.markets.sorting.equilibrium import Households, Schools
from edumarkets.markets.sorting.population import Population, Reach
from edumarkets.numerics.arrays import Floats, Ints
from edumarkets.papers.charter_entry.city import PEERS
from edumarkets.papers.charter_entry.schema import LEVELS, TRAITS
from edumarkets.spatial.distance import great_circle

AFFORDABLE, ROAD, BAND = 0.25, 1.25, 0.06
# Poor Black, Hispanic and white children, and then those who are not poor.
KINDS = np.array([[white, hispanic, rich] for rich in (0, 1) for white, hispanic in
                  ((0, 0), (0, 1), (1, 0))], dtype=float)  # fmt: skip
FIXED_TRAITS = (
    *("constant", "charter", "catholic", "religious", "nonsectarian"),
    *("language", "arts", "vocational", "other_focus", "tuition"),
    *("upper", "charter_upper", "multicampus", "private_upper"),
    *(f"ward_{ward}" for ward in range(1, 7)),
)
TEST_TRAITS = (
    *("constant", "charter", "language", "arts", "vocational", "other_focus"),
    *("upper", "charter_upper", "multicampus"),
)
SCHOOL_FACTORS = (*FIXED_TRAITS, "public", "private", "ward_7", "ward_8")
TASTES = (
    *("distance", "distance:charter", "distance:private"),
    *("white:peer_white", "hispanic:peer_white", "white:peer_hispanic", "hispanic:peer_hispanic"),
    "nonpoor:peer_nonpoor",
    *("white:charter", "hispanic:charter", "nonpoor:charter"),
    *("white:catholic", "hispanic:catholic", "white:religious", "white:nonsectarian"),
    *("white:language", "hispanic:language", "white:arts", "white:vocational"),
    *("white:other_focus", "hispanic:other_focus", "nonpoor:other_focus", "white:private_upper"),
)


@dataclass(frozen=True)
class Specification:
    """What is estimated.

    Attributes
    ----------
    tastes
        Products of a child's traits, a school's traits and ``distance``, or of a child's traits and
        one share of peers.
    fixed_traits
        What explains campus effects in the second step.
    affordable
        The largest share of income that a family can spend on tuition.
    road
        Road miles for each mile in a straight line.
    """

    tastes: Sequence[str] = TASTES
    fixed_traits: Sequence[str] = FIXED_TRAITS
    affordable: float = AFFORDABLE
    road: float = ROAD

    def __post_init__(self) -> None:
        in_range("affordable", self.affordable, 0)
        in_range("road", self.road, 1)
        for name in ("tastes", "fixed_traits"):  # A list and a tuple must share a cache entry.
            object.__setattr__(self, name, tuple(getattr(self, name)))
        for name in self.fixed_traits:
            one_of("trait", name, SCHOOL_FACTORS)
        for taste in self.tastes:
            valid = [*TRAITS, *SCHOOL_FACTORS, *PEERS, "distance"]
            rest = [f for f in taste.split(":") if one_of("factor", f, valid) not in TRAITS]
            if len(rest) > 1 and set(rest) & set(PEERS):
                raise InputError(f"In {taste!r}, a share of peers may meet a child's traits only.")

    def miles(self, rows: pd.DataFrame, columns: pd.DataFrame) -> Floats:
        lat, lon = rows["lat"].to_numpy()[:, None], rows["lon"].to_numpy()[:, None]
        return self.road * great_circle(lat, lon, columns["lat"], columns["lon"])

    def within_means(self, people: pd.DataFrame, schools: pd.DataFrame) -> np.ndarray:
        return schools["fee"].to_numpy() <= self.affordable * people["income"].to_numpy()[:, None]


def factors(taste: str, people: pd.DataFrame, schools: pd.DataFrame) -> tuple[Floats, Floats, int]:
    """A term's part from the child, its part from the school, and its power of distance."""
    child, school, names = np.ones(len(people)), np.ones(len(schools)), taste.split(":")
    for name in names:
        if name in TRAITS:
            child = child * people[name].to_numpy()
        elif name != "distance":
            school = school * schools[name].to_numpy()
    return child, school, names.count("distance")


@dataclass(frozen=True)
class Utility:
    """A specification with values for its tastes and for the three shares of peers."""

    spec: Specification
    params: Mapping[str, float]

    @property
    def alpha(self) -> Floats:
        """What every child gains from each share of peers."""
        return np.array([self.params[name] for name in PEERS])

    @property
    def options(self) -> dict[str, Any]:
        """How `sorting_equilibrium` is to read the city's tables."""
        return {
            "utility": dict(self.params),
            "groups": list(TRAITS),
            "count": "children",
            "grade": "grade",
            "available": f"fee <= {float(self.spec.affordable)} * income",
            "road": self.spec.road,
        }

    def households(self, people: pd.DataFrame) -> Households:
        """One year's draws. Markets are its grades, in order."""
        return self._population(people).arrays

    def schools(self, people: pd.DataFrame, schools: pd.DataFrame, means: Floats) -> Schools:
        """``means`` (schools, grades) is δ without its peers, and -∞ for a grade not taught."""
        return self._population(people).schools(schools, means)

    def _population(self, people: pd.DataFrame) -> Population:
        options = self.options
        reach = Reach(options.pop("available"), options.pop("road"))
        return Population.of(people, reach=reach, **options)


def teaches(level: pd.Series, grades: Ints) -> Floats:
    """Zero for each grade in a level's span, and minus infinity for the others."""
    spans = np.array([LEVELS[name] for name in level])
    return np.where((spans[:, :1] <= grades) & (grades <= spans[:, 1:]), 0.0, -np.inf)
