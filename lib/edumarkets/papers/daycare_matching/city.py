"""The platform's tables as arrays of families by nurseries."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from edumarkets import limits
from edumarkets.choice.strategic.values import NOTHING, STOP
from edumarkets.errors import InputError
from edumarkets.numerics.arrays import Bools, Floats, Ints
from edumarkets.papers.daycare_matching import assumptions
from edumarkets.papers.daycare_matching.schema import MIX, PLACES, TRAITS
from edumarkets.tables.ids import encode, positions
from edumarkets.tables.words import WEEKDAYS

CLUSTERS = ("cluster 2", "cluster 3", "cluster 4")


@dataclass(frozen=True)
class City:
    """``pairs`` holds the options table's columns and ``rolls`` those of the rolls, by month.

    ``ranked``, ``offered`` and ``waited`` have a column for each rank.
    """

    families: pd.DataFrame
    nurseries: pd.DataFrame
    available: Bools
    pairs: dict[str, Floats]
    rolls: dict[str, Floats]
    first_month: int
    ranked: Ints
    offered: Bools
    waited: Floats

    @cached_property
    def group(self) -> Ints:
        return self.families["disadvantaged"].to_numpy(int)

    @cached_property
    def income_based(self) -> Bools:
        return self.nurseries["income_based"].to_numpy(bool)

    @cached_property
    def effects(self) -> list[str]:
        return [f"nursery {name}" for name in self.nurseries["nursery_id"]]

    @cached_property
    def traits(self) -> pd.DataFrame:
        weeks = (self.families["start"] - self.families["applied"]).dt.days / 7
        named = self.families[list(TRAITS)].rename(columns=TRAITS).astype(float)
        return named.assign(**{"weeks left": weeks})

    @cached_property
    def days(self) -> Ints:
        """Monday to Saturday, for each family."""
        return np.column_stack([self.families["days"].str.contains(d) for d in WEEKDAYS[:6]]) * 1

    @cached_property
    def stay(self) -> Floats:
        """Weeks in care."""
        until_preschool = np.maximum(assumptions.PRESCHOOL_AGE - self.families["age_weeks"], 13)
        return np.minimum(self.families["weeks_demanded"], until_preschool).to_numpy(float)

    @cached_property
    def attended(self) -> Ints:
        return positions(self.families["nursery_id"], self.nurseries["nursery_id"])

    def month(self, column: str) -> Ints:
        """A date of each family, as a row of the rolls."""
        return month_number(self.families[column]) - self.first_month

    def children(self, nursery: Ints, among: Bools | bool = True) -> Floats:
        """Disadvantaged children by nursery, and then advantaged ones."""
        placed, size = among & (nursery >= 0), len(self.nurseries)
        return np.array(
            [np.bincount(nursery[placed & (self.group == g)], None, size) for g in (1, 0)]
        )

    def present(self, nursery: Ints, weight: Any = 1.0) -> Floats:
        """Children in care by month and nursery, if families attend ``nursery``."""
        months, placed = len(self.rolls["capacity"]), nursery >= 0
        first = self.month("start")
        last = np.minimum(first + np.round(self.stay * 12 / 52).astype(int), months)
        change, size = np.zeros((months + 1, len(self.nurseries))), (weight * placed)[placed]
        np.add.at(change, (first[placed], nursery[placed]), size)
        np.add.at(change, (last[placed], nursery[placed]), -size)
        return change.cumsum(axis=0)[:-1]

    @cached_property
    def fixed(self) -> pd.DataFrame:
        """The nurseries' traits that never change."""
        names = {"opening_hours": "opening hours", **PLACES}
        table = self.nurseries[list(names)].rename(columns=names).astype(float)
        for number, name in enumerate(CLUSTERS, 2):
            table[name] = 1.0 * (self.nurseries["cluster"] == number)
        return table.assign(constant=1.0)

    @cached_property
    def attributes(self) -> dict[str, Floats]:
        """What a family sees of each nursery when it applies. Arrays broadcast to all pairs."""
        families, nurseries, then = self.families, self.nurseries, self.month("applied")
        enrolled = self.rolls["enrolled"][then]
        sibling = positions(families["sibling_at"], nurseries["nursery_id"])
        area = encode(pd.concat([families["neighbourhood"], nurseries["neighbourhood"]]))[0]
        return {
            "travel time": self.pairs["car_minutes"],
            "bus/car time": self.pairs["bus_minutes"] / self.pairs["car_minutes"],
            "enrolled children": enrolled,
            "share disadvantaged": self.rolls["disadvantaged"][then] / np.maximum(enrolled, 1),
            "sibling": 1.0 * (sibling[:, None] == np.arange(len(nurseries))),
            "KUL priority": 1.0 * np.outer(families["kul_employee"], nurseries["kul"]),
            "same neighbourhood": 1.0 * (area[: len(families), None] == area[len(families) :]),
            "income-based": 1.0 * self.income_based[None],
            **{str(name): column.to_numpy()[None] for name, column in self.fixed.items()},
        }


def month_number(dates: pd.Series) -> Ints:
    return (12 * dates.dt.year + dates.dt.month - 1).to_numpy(int)


def clusters(nurseries: pd.DataFrame) -> Ints:
    """Four k-means clusters of size and social mix. From small to large they are 2, 1, 3 and 4."""
    from sklearn.cluster import KMeans  # Slow to import, and only cached steps need it.

    mix = nurseries[MIX].to_numpy(float)
    if len(np.unique(mix, axis=0)) < 4:
        raise InputError("nurseries: four clusters need at least four different nurseries.")
    mix = (mix - mix.mean(axis=0)) / np.maximum(mix.std(axis=0), 1e-12)
    order = np.lexsort(mix.T)  # So that the ids' order does not steer the random starts.
    fit = KMeans(4, n_init=20, random_state=0).fit(mix[order])
    return np.array([2, 1, 3, 4])[fit.cluster_centers_[:, 0].argsort().argsort()][fit.predict(mix)]


def _refuse(bad: Any, table: pd.DataFrame, file: str, problem: str) -> None:
    if np.any(bad):
        family = table["family_id"].iloc[int(np.argmax(bad))]
        raise InputError(f"{file}: family {family} {problem}.")


def build(tables: dict[str, pd.DataFrame]) -> City:
    """The families that ranked a nursery, checked across tables."""
    nurseries, lists, options = tables["nurseries"], tables["applications"], tables["options"]
    families = tables["families"]
    families = families[families["family_id"].isin(lists["family_id"])].reset_index(drop=True)
    shape = len(families), len(nurseries)
    limits.require("pairs", shape[0] * shape[1], "families and nurseries")
    late = (families["start"] - families["applied"]).dt.days <= 0
    _refuse(late, families, "families", "has a start that is not after its applied date")
    _refuse(families["days"] == "Sun", families, "families", "needs no day but Sunday")
    if families["disadvantaged"].nunique() < 2:
        raise InputError("families: column disadvantaged must hold both groups.")

    def cells(table: pd.DataFrame) -> tuple[Ints, Ints]:
        i = positions(table["family_id"], families["family_id"])
        return i, positions(table["nursery_id"], nurseries["nursery_id"])

    options = options[options["family_id"].isin(families["family_id"])]
    available, where = np.zeros(shape, bool), cells(options)
    available[where] = True
    pairs = {}
    for name, filler in {
        "car_minutes": 1,
        "bus_minutes": 1,
        "free_share": 0,
        "points": np.nan,
    }.items():
        pairs[name] = np.full(shape, filler, float)
        pairs[name][where] = options.get(name, filler)

    (i, j), rank = cells(lists), lists["rank"].to_numpy(int) - 1
    gaps = rank != lists.groupby("family_id").cumcount()
    _refuse(gaps, lists, "applications", "skips a rank. Number its list 1, 2, 3 and so on")
    twice = lists.duplicated(["family_id", "nursery_id"])
    _refuse(twice, lists, "applications", "lists a nursery twice. Keep the first mention")
    _refuse(~available[i, j], lists, "applications", "lists a nursery that has no row in options")
    ranked = np.full((shape[0], rank.max() + 2), NOTHING)
    offered, waited = np.zeros(ranked.shape, bool), np.zeros(ranked.shape)
    ranked[i, rank], offered[i, rank], waited[i, rank] = j, lists["offered"], lists["weeks_waited"]
    stopped = np.flatnonzero(families["stopped"])
    ranked[stopped, np.bincount(i)[stopped]] = STOP

    book = tables["rolls"]
    months = month_number(book["month"])
    first, last = month_number(families["applied"]).min(), month_number(families["start"]).max()
    if absent := sorted(set(range(first, last + 1)) - set(months)):
        raise InputError(f"rolls: column month lacks {absent[0] // 12}-{absent[0] % 12 + 1:02}.")
    inside = (months >= first) & (months <= last)
    where = months[inside] - first, positions(book["nursery_id"], nurseries["nursery_id"])[inside]
    rolls = {}
    for name in book.columns.drop(["nursery_id", "month"]):
        rolls[name] = np.zeros((last + 1 - first, shape[1]))
        rolls[name][where] = book[name][inside]
    nurseries = nurseries.assign(cluster=clusters(nurseries))
    return City(families, nurseries, available, pairs, rolls, int(first), ranked, offered, waited)
