"""Households and their tastes, from data frames to the sorting model's arrays."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from edumarkets import limits
from edumarkets.errors import InputError, in_range, listed, nearest
from edumarkets.inference.rows import Rows, read_rows
from edumarkets.markets.expressions import finite, names_in
from edumarkets.markets.sorting.equilibrium import Households, Schools
from edumarkets.numerics.arrays import Floats, Ints
from edumarkets.spatial.distance import miles_between
from edumarkets.tables.ids import id_key, locate

PEER = "peer_"
LEVEL = re.compile(r"(?:C\((.+)\)|(.+?))\[(?:T\.)?(.+)\]")


@dataclass(frozen=True)
class Reach:
    """Which schools a household may choose, and how far they are: see `sorting_equilibrium`."""

    available: str | None = None
    road: float = 1.0
    miles: pd.DataFrame | None = None


@dataclass(frozen=True)
class Population:
    """Households in the order of their ``arrays``, which is the user's at ``order``.

    ``traits`` has a column for each group. ``utility`` maps terms to their coefficients.
    """

    frame: pd.DataFrame
    order: Ints
    traits: pd.DataFrame
    grades: pd.Index
    arrays: Households
    utility: Mapping[str, float]
    reach: Reach

    @classmethod
    def of(
        cls,
        households: pd.DataFrame,
        utility: Mapping[str, float] | pd.Series,
        groups: str | Sequence[str],
        reach: Reach,
        *,
        count: str | None = None,
        grade: str | None = None,
        outside: bool = True,
    ) -> "Population":
        in_range("road", reach.road, 1)
        terms = {str(term): value for term, value in dict(utility).items()}
        for term, value in terms.items():
            in_range(f"The coefficient of {term!r}", value)
        rows = complete(households, [count, grade], "households")
        counts = rows.numbers(count) if count else np.ones(len(rows))
        if (counts < 0).any() or not counts.any():
            raise InputError(f"The counts in {count!r} must be at least zero, and not all zero.")
        market, grades = rows.ids(grade) if grade else (np.zeros(len(rows), int), pd.Index(["all"]))
        traits = _traits(households, groups)
        peers = _peer_tastes(households, traits, terms)
        # A kind is all households with the same traits and the same taste for peers.
        both = pd.DataFrame(np.hstack([traits, peers]))
        kind = both.groupby(list(both), sort=False).ngroup().to_numpy()
        first, order = np.unique(kind, return_index=True)[1], np.lexsort([market, kind])
        arrays = Households(
            counts[order], kind[order], market[order], traits.to_numpy()[first], peers[first],
            float(outside),
        )  # fmt: skip
        return cls(households.iloc[order], order, traits.iloc[order], grades, arrays, terms, reach)

    @property
    def peers(self) -> list[str]:
        """The columns that hold a school's composition."""
        return [PEER + group for group in self.traits]

    def label(self, columns: Mapping[Any, Floats]) -> pd.DataFrame:
        """Values for each household, under the user's index and in the user's order."""
        return pd.DataFrame(columns, self.frame.index).iloc[self.order.argsort()]

    def quality(self, schools: pd.DataFrame, ids: pd.Index, quality: Any) -> Floats:
        """Mean utility by school and grade, with minus infinity for a grade that is not taught."""
        shape = len(schools), len(self.grades)
        if not isinstance(quality, pd.DataFrame):
            means = column(schools, quality, "schools") if quality else np.zeros(len(schools))
            return np.broadcast_to(means[:, None], shape)
        rows = locate(ids, quality.index, "school", "the index of quality")
        columns = locate(self.grades, quality.columns, "grade", "the columns of quality")
        return quality.to_numpy(dtype=float, na_value=-np.inf)[np.ix_(rows, columns)]

    def start(self, schools: pd.DataFrame) -> Floats:
        """The schools' given composition, or else the whole population's."""
        if not any(name in schools for name in self.peers):
            mean = np.average(self.traits, axis=0, weights=self.arrays.count)
            return np.tile(mean, (len(schools), 1))
        start = np.column_stack([column(schools, name, "schools") for name in self.peers])
        if ((start < 0) | (start > 1 + 1e-9)).any():
            raise InputError(f"{listed(self.peers)} must be shares from 0 to 1, and not percents.")
        return start

    def schools(self, schools: pd.DataFrame, means: Floats, ids: Any = None) -> Schools:
        """``means`` is as `quality` gives it. ``ids`` are for distances in a table."""
        limits.require("pairs", len(schools) * len(self.frame), "Schools and households")
        utility = means[:, self.arrays.market]
        parts = [
            self._factors(term, value, schools)
            for term, value in self.utility.items()
            if not set(term.split(":")) & set(self.peers)
        ]
        powers = sorted({power for *_, power in parts})
        named = names_in(self.reach.available or "1")
        miles = self._miles(schools, ids) if any(powers) or "distance" in named else np.ones(())
        for power in powers:
            school, household, _ = zip(*(part for part in parts if part[2] == power), strict=True)
            utility += (np.transpose(school) @ np.array(household)) * miles**power
        if self.reach.available:
            variables = {name: self._variable(name, schools) for name in named - {"distance"}}
            able = finite(self.reach.available, variables | {"distance": miles})
            utility = np.where(able, utility, -np.inf)
        return Schools.of(self.arrays, utility, self.start(schools))

    def _factors(
        self, term: str, value: float, schools: pd.DataFrame
    ) -> tuple[Floats, Floats, int]:
        """A term's part from the school, its part from the household, and its power of distance."""
        school, household, names = np.ones(len(schools)), np.ones(len(self.frame)), term.split(":")
        for name in names:
            if name in self.traits:
                household = household * self.traits[name].to_numpy()
            elif name in ("distance", "Intercept"):
                continue
            elif self._is_households(name, schools):
                household = household * column(self.frame, name, "households")
            else:
                school = school * column(schools, name, "schools")
        return value * school, household, names.count("distance")

    def _variable(self, name: str, schools: pd.DataFrame) -> np.ndarray:
        """A column that broadcasts to (schools, households)."""
        if name in self.traits:
            return self.traits[name].to_numpy()
        if self._is_households(name, schools):
            return np.asarray(complete(self.frame, [name], "households").data[name])
        return np.asarray(complete(schools, [name], "schools").data[name])[:, None]

    def _is_households(self, factor: str, schools: pd.DataFrame) -> bool:
        name = _source(factor)[0]
        if name in self.frame and name in schools:
            raise InputError(f"Both households and schools have a column {name!r}. Rename one.")
        if name not in self.frame and name not in schools:
            known = [*self.traits, *self.peers, "distance", *self.frame, *schools]
            raise InputError(
                f"Neither households nor schools have {name!r}. {nearest(name, known)}"
            )
        return name in self.frame

    def _miles(self, schools: pd.DataFrame, ids: Any) -> Floats:
        table = self.reach.miles
        if table is None:
            ends = [_places(schools, "schools"), _places(self.frame, "households")]
            return self.reach.road * miles_between(*ends)
        area = str(table.index.name or "area")
        homes = complete(self.frame, [area], "households").data[area]
        rows = locate(homes, table.index, "area", "the index of miles")
        columns = locate(ids, table.columns, "school", "the columns of miles")
        miles = table.to_numpy(dtype=float, na_value=np.nan).T[np.ix_(columns, rows)]
        if not (np.isfinite(miles) & (miles >= 0)).all():
            raise InputError("miles needs a distance, of zero or more, for each area and school.")
        return self.reach.road * miles


def complete(frame: pd.DataFrame, names: Sequence[str | None], table: str) -> Rows:
    """Columns with no value missing. Dropping a row would change everyone else's equilibrium."""
    named = {f"{name} ": name for name in names if name is not None}
    rows = read_rows(frame, columns=named, may_be_blank=True, table=table)
    for name in named.values():
        if (blank := rows.blank([name])).any():
            row = frame.index[blank.argmax()]
            raise InputError(
                f"In {table}, {name!r} is missing in row {row}. Fill it, or drop the row."
            )
    return rows


def column(frame: pd.DataFrame, factor: str, table: str) -> Floats:
    """A column of numbers; or for ``type[charter]``, whether a column has that value."""
    name, level = (factor, None) if factor in frame else _source(factor)
    rows = complete(frame, [name], table)
    if level is None:
        return rows.numbers(name)
    codes, labels = rows.ids(name)
    return np.array([float(id_key(label) == id_key(level)) for label in labels])[codes]


def unused_levels(utility: Mapping[str, float], *frames: pd.DataFrame) -> list[str]:
    """The factors such as ``type[charter]`` that no row has."""
    factors = {factor for term in utility for factor in term.split(":") if LEVEL.fullmatch(factor)}
    having = [(f, frame) for f in factors for frame in frames if _source(f)[0] in frame]
    return sorted(factors - {f for f, frame in having if column(frame, f, "the data").any()})


def _source(factor: str) -> tuple[str, str | None]:
    level = LEVEL.fullmatch(factor)
    return (level[1] or level[2], level[3]) if level else (factor, None)


def _places(frame: pd.DataFrame, table: str) -> pd.DataFrame:
    places = pd.DataFrame({name: column(frame, name, table) for name in ("lat", "lon")})
    if (places["lat"].abs() > 90).any() or (places["lon"].abs() > 360).any():
        raise InputError(f"In {table}, lat and lon must be degrees. Or give distances as miles=.")
    return places


def _traits(households: pd.DataFrame, groups: str | Sequence[str]) -> pd.DataFrame:
    if isinstance(groups, str):
        codes, labels = complete(households, [groups], "households").ids(groups)
        return pd.DataFrame(np.eye(len(labels))[codes], columns=[id_key(x) for x in labels])
    traits = pd.DataFrame({name: column(households, name, "households") for name in groups})
    if traits.empty or not traits.isin([0, 1]).all(axis=None):
        raise InputError("groups is one column of labels, or a list of columns that are 0 or 1.")
    return traits


def _peer_tastes(
    households: pd.DataFrame, traits: pd.DataFrame, terms: Mapping[str, float]
) -> Floats:
    """Each household's utility from each group's share of a school."""
    peers, tastes = [PEER + group for group in traits], np.zeros(traits.shape)
    for term, value in terms.items():
        names = term.split(":")
        shares = [name for name in names if name.startswith(PEER)]
        if not shares:
            continue
        if shares[0] not in peers:
            raise InputError(f"{shares[0]!r} is no group's share. {nearest(shares[0], peers)}")
        taste = np.full(len(traits), float(value))
        names.remove(shares[0])
        for name in names:
            if name not in traits and _source(name)[0] not in households:
                raise InputError(
                    f"In {term!r}, a share of peers may meet a household's traits only. "
                    + nearest(name, [*traits, *households])
                )
            taste *= traits[name] if name in traits else column(households, name, "households")
        tastes[:, peers.index(shares[0])] += taste
    return tastes
