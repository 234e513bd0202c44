"""`sorting_equilibrium`, and its report on stability and multiplicity."""

import warnings
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from edumarkets.errors import DataWarning, InputError, in_range, listed, public
from edumarkets.inference.results import Summarised, Summary
from edumarkets.markets.sorting.equilibrium import (
    TOLERANCE,
    Schools,
    Sorting,
    sort,
    spectral_radius,
)
from edumarkets.markets.sorting.population import Population, Reach, complete, unused_levels
from edumarkets.numerics.arrays import Floats
from edumarkets.numerics.seeds import generator
from edumarkets.tables.ids import locate, positions

APART = 0.02  # Equilibria differ if some share of some school does by this much.
HELD, NUDGE = 1e-3, 0.01
EMPTY = 1e-5  # A school with less than this share of all children can hold any beliefs.


@dataclass(frozen=True, repr=False)
class SortingEquilibrium(Summarised):
    """Who attends which school, when beliefs about peers are borne out."""

    population: Population
    frame: pd.DataFrame
    ids: pd.Index
    means: Floats
    arrays: Schools
    first: Floats
    band: float
    tolerance: float
    starts: int | Sequence[pd.DataFrame]
    seed: int

    @cached_property
    def sorting(self) -> Sorting:
        """The solution, as arrays."""
        people = self.population.arrays
        return sort(people, self.arrays, self.band, beliefs=self.first, tolerance=self.tolerance)

    @property
    def schools(self) -> pd.DataFrame:
        """Each school's ``pupils`` and composition, and whether it is ``held``: kept by the band,
        or by a cycle, at beliefs that its pupils do not bear out."""
        found = self.sorting
        table = pd.DataFrame(found.composition, self.ids, self.population.peers)
        table.insert(0, "pupils", found.enrolment)
        table.loc[found.enrolment == 0, self.population.peers] = np.nan
        return table.assign(held=abs(found.composition - found.beliefs).max(axis=1) > HELD)

    @property
    def households(self) -> pd.DataFrame:
        """Each household's expected ``utility``, and its chance of being ``enrolled``."""
        enrolled = 1 - self.population.arrays.outside / self.sorting.total
        return self.population.label({"utility": self.sorting.log_sum, "enrolled": enrolled})

    def probabilities(self) -> pd.DataFrame:
        """Each household's chance of each school."""
        chances = dict(enumerate(self.sorting.probabilities()))
        return self.population.label(chances).set_axis(self.ids, axis=1)

    @cached_property
    def radius(self) -> float:
        """How much a round of choices magnifies the worst small error in these beliefs."""
        at = replace(self.arrays, start=self.sorting.beliefs)
        return spectral_radius(self.population.arrays, at)

    @property
    def stable(self) -> bool:
        """Whether the city would come back here after a small shock, with no band to hold it."""
        return self.radius < 1 and not self.schools["held"].any()

    @cached_property
    def searches(self) -> list["SortingEquilibrium"]:
        """The equilibrium from each start. The first is this one."""
        return [self, *(replace(self, first=start, starts=0) for start in self._other_starts())]

    @cached_property
    def equilibria(self) -> pd.DataFrame:
        """For each of the `searches`, the number of the distinct ``equilibrium`` that it found,
        households' mean ``utility`` there, and whether beliefs ``circled``.

        A search finds stable equilibria, and may miss one that few starts lead to.
        """
        seen: list[Floats] = []
        rows, count = [], self.population.arrays.count
        for search in self.searches:
            found = search.sorting
            attended = found.enrolment > EMPTY * count.sum()
            alike = [abs(found.beliefs - old)[attended].max(initial=0) <= APART for old in seen]
            seen += [] if any(alike) else [found.beliefs]
            utility = np.average(found.log_sum, weights=count)
            rows.append(([*alike, True].index(True), utility, found.circled > 0))
        return pd.DataFrame(rows, columns=["equilibrium", "utility", "circled"]).rename_axis(
            "start"
        )

    def without(self, schools: Iterable[Any]) -> "SortingEquilibrium":
        """The equilibrium from the same start, once these schools have closed."""
        level = self.arrays.level.copy()
        level[locate(schools, self.ids, "school", "the schools")] = -np.inf
        return _solved(replace(self, arrays=replace(self.arrays, level=level)))

    def tidy(self) -> pd.DataFrame:
        return self.schools.reset_index()

    @property
    def summary(self) -> Summary:
        found, schools = self.equilibria, self.schools
        verdict = "yes" if self.stable else "NO"
        facts = {
            "Children": f"{self.population.arrays.count.sum():,.0f}",
            "Stable": f"{verdict}; a round multiplies the worst small error by {self.radius:.3g}",
            "Schools held": f"{schools['held'].sum()} of {len(schools)}",
            "Distinct equilibria": f"{found['equilibrium'].nunique()} from {len(found)} starts",
            "Mean utility": "{:.4g} here, and from {:.4g} to {:.4g} in all".format(
                found["utility"].iloc[0], found["utility"].min(), found["utility"].max()
            ),
        }
        return Summary("Sorting equilibrium", facts, schools)

    def _other_starts(self) -> list[Floats]:
        if isinstance(self.starts, Sequence):
            rows = [locate(self.ids, given.index, "school", "a start") for given in self.starts]
            pairs = zip(self.starts, rows, strict=True)
            wanted = [self.population.start(given.iloc[own]) for given, own in pairs]
        else:
            wanted = [self._random_start(number) for number in range(self.starts)]
        start = self.arrays.start
        return [start + (beliefs - start).clip(-self.band, self.band) for beliefs in wanted]

    def _random_start(self, number: int) -> Floats:
        """Each school leans to some kind of household. Draws go by size, and so not by any id."""
        found, rng = self.sorting, generator(self.seed, "sorting starts", number)
        kinds = np.argsort(found.flows.sum(axis=0).round(6), kind="stable")
        mixes = rng.dirichlet(np.full(len(kinds), 1 / len(kinds)), len(self.ids))
        places = np.argsort(found.enrolment.round(6), kind="stable").argsort()
        return mixes[places] @ found.households.traits[kinds]


@public
def sorting_equilibrium(
    households: pd.DataFrame,
    schools: pd.DataFrame,
    utility: Mapping[str, float] | pd.Series,
    *,
    groups: str | Sequence[str],
    count: str | None = None,
    school: str = "school",
    quality: str | pd.DataFrame | None = None,
    grade: str | None = None,
    available: str | None = None,
    miles: pd.DataFrame | None = None,
    road: float = 1.0,
    outside: bool = True,
    band: float = 1.0,
    starts: int | Sequence[pd.DataFrame] = 20,
    tolerance: float = TOLERANCE,
    seed: int = 0,
) -> SortingEquilibrium:
    """Find where households go to school when they care who else does.

    Households choose by logit, given beliefs about each school's composition. Beliefs are replaced
    by the composition that they lead to until they settle (Ferreyra and Kosenok, 2016). They begin
    at the schools' columns ``peer_<group>`` or, without those, near the city's own mix. There may
    be several equilibria, so the result reports on stability and on what other ``starts`` lead to.
    Schools have no capacities.

    Parameters
    ----------
    households, schools
        A row for each household, or for ``count`` like ones; and for each ``school``.
    utility
        Each term's coefficient. A term multiplies, with ``:``, any of: a group, a column of either
        frame, a category as in ``type[charter]``, ``distance``, and one share ``peer_<group>``.
    groups
        A column of labels, or a list of 0/1 columns that may overlap.
    quality, grade
        The schools' column of mean utility. Or a table of it with a row for each school and a
        column for each value of the households' ``grade``, blank where that is not taught.
    available
        Who may choose what, as in ``"fee <= 0.25 * income and distance < 5"``.
    miles, road
        Distances, with a row for each value of the households' ``area`` and a column for each
        school; by default straight lines by ``lat`` and ``lon``. Either is multiplied by ``road``.
    outside
        Whether attending no school is an option. Its utility is zero.
    band
        How far a belief may move from its start. With 0 peers are as given; 1 is no limit.
    starts
        How many random starts to try as well; or tables of ``peer_<group>`` by school.
    tolerance
        Beliefs have settled when a round moves none by this much.

    Examples
    --------
    >>> households = pd.DataFrame({"group": ["a", "b"], "children": [100, 100]})
    >>> schools = pd.DataFrame({"school": ["Ash", "Elm"], "peer_a": [0.55, 0.45],
    ...                         "peer_b": [0.45, 0.55]})
    >>> city = sorting_equilibrium(households, schools, {"a:peer_a": 3, "b:peer_b": 3},
    ...                            groups="group", count="children", outside=False)
    >>> city.schools["peer_a"].round(2).to_dict()
    {'Ash': 0.93, 'Elm': 0.07}
    >>> city.stable, city.equilibria["equilibrium"].nunique()
    (True, 2)
    """
    in_range("band", band, 0, 1)
    in_range("tolerance", tolerance, 1e-14, 1e-3)
    if not isinstance(starts, Sequence):
        in_range("starts", starts, 0, whole=True)
    reach = Reach(available, road, miles)
    people = Population.of(
        households, utility, groups, reach, count=count, grade=grade, outside=outside
    )
    ids = school_ids(schools, school, "schools")
    if band < 1 and people.peers[0] not in schools:
        raise InputError(f"A band needs the schools' own composition, in {listed(people.peers)}.")
    means = people.quality(schools, ids, quality)
    arrays = people.schools(schools, means, ids)
    if unused := unused_levels(people.utility, households, schools):
        warnings.warn(f"No row has {listed(unused)}. Is it spelt so?", DataWarning, stacklevel=3)
    settings = band, tolerance, starts, seed
    city = _solved(SortingEquilibrium(people, schools, ids, means, arrays, arrays.start, *settings))
    if people.peers[0] in schools or city.stable:
        return city
    # An even mix can balance exactly, though the least shock would tip it.
    nudged = (1 - NUDGE) * city.sorting.beliefs + NUDGE * city._random_start(0)
    return _solved(replace(city, first=nudged))


def school_ids(schools: pd.DataFrame, column: str, table: str) -> pd.Index:
    ids = pd.Index(complete(schools, [column], table).data[column], name=column)
    positions([], ids, "school")  # Refuses an id that appears twice.
    return ids


def _solved(city: SortingEquilibrium) -> SortingEquilibrium:
    if (stranded := city.sorting.total <= 0).any():
        rows = listed(city.population.frame.index[stranded])
        raise InputError(f"Households in row {rows} have no school, and no outside option.")
    if city.sorting.circled:
        warnings.warn(
            f"Beliefs about {city.sorting.circled} school(s) go round a cycle, and are held at "
            "their mean. This is no equilibrium: see the schools that are `held`.",
            RuntimeWarning,
            stacklevel=4,
        )
    return city
