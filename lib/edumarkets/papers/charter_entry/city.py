"""The tables, joined and checked against each other."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from edumarkets.errors import InputError
from edumarkets.papers.charter_entry.schema import (
    ENTRY_LEVELS,
    FOCUSES,
    STAGES,
    TRAITS,
    TYPES,
    UPPER,
)

Frames = Mapping[str, pd.DataFrame]
PEERS = tuple(f"peer_{trait}" for trait in TRAITS)
LOCAL = tuple(f"tract_{name}" for name in (*TRAITS, "income"))


@dataclass(frozen=True)
class City:
    """Frames that carry every variable of the model.

    Attributes
    ----------
    areas, sites
        Block groups and neighbourhoods, indexed by id.
    households
        The draws, sorted by year, kind and grade.
    campuses
        Indexed by id, each at its last address.
    panel
        Campus-years; ``code`` is the campus's position.
    rows
        Campus-grade-years; ``unit`` is the row in the panel.
    tables
        The tables as they were read.
    """

    areas: pd.DataFrame
    sites: pd.DataFrame
    households: pd.DataFrame
    campuses: pd.DataFrame
    panel: pd.DataFrame
    rows: pd.DataFrame
    tables: Frames

    @property
    def years(self) -> list[int]:
        return sorted(self.panel["year"].unique().tolist())

    @property
    def tested(self) -> bool:
        return "maths" in self.panel and bool(self.panel["maths"].notna().any())

    @property
    def entrants(self) -> pd.DataFrame:
        """The first year of each charter that opened after the sample's first."""
        panel = self.panel
        first = panel.drop_duplicates("campus")
        return first[(first["type"] == "charter") & (first["year"] > self.years[0])]


def build(tables: Frames) -> City:
    areas, sites = geography(tables["areas"], tables["clusters"])
    people = with_households(tables["households"], areas)
    panel = tables["campus_years"].rename(columns=dict(zip(TRAITS, PEERS, strict=True)))
    mixed = panel["peer_white"] + panel["peer_hispanic"]
    _refuse(panel, mixed > 1 + 1e-6, "campus_years", "has white and Hispanic shares above 1 in all")
    panel = with_schools(panel.merge(tables["campuses"], on="campus"), areas)
    panel["code"] = pd.factorize(panel["campus"])[0]
    units = panel[["campus", "year"]].reset_index(names="unit")
    sizes = people.groupby(["year", "grade"])["children"].sum().rename("market").reset_index()
    rows = tables["enrolment"].merge(units, how="left").merge(sizes, how="left")
    _refuse(rows, rows["unit"].isna(), "enrolment", "has no row in campus_years")
    _refuse(rows, rows["market"].isna(), "enrolment", "is in a grade that has no households")
    panel["pupils"] = rows.groupby("unit")["pupils"].sum()
    _refuse(panel, panel["pupils"].isna(), "campus_years", "has no row in enrolment")
    if panel["year"].nunique() < 2:
        raise InputError("The campus_years table has one year. Campus effects need at least two.")
    taught = people.merge(rows[["year", "grade"]].drop_duplicates())
    campuses = panel.drop_duplicates("campus", keep="last").set_index("campus")
    rows["share"] = rows["pupils"] / rows["market"]
    return City(areas, sites, taught, campuses, panel, rows, tables)


def _refuse(frame: pd.DataFrame, bad: pd.Series, table: str, problem: str) -> None:
    if bad.any():
        campus, year = (frame.loc[bad.idxmax(), name] for name in ("campus", "year"))
        raise InputError(f"In the {table} table, campus {campus} in {year} {problem}.")


def geography(areas: pd.DataFrame, clusters: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Block groups with their tracts' make-up, and neighbourhoods with their centres."""
    areas = areas.merge(clusters, on="cluster").set_index("area")
    weight = areas["children"] + 1e-9  # A tract with no children still has an income.

    def means(by: str, names: list[str]) -> pd.DataFrame:
        sums = areas[names].mul(weight, axis=0).groupby(areas[by]).sum()
        return sums.div(weight.groupby(areas[by]).sum(), axis=0)

    areas = areas.join(means("tract", [*TRAITS, "income"]).add_prefix("tract_"), on="tract")
    sites = means("cluster", ["lat", "lon", *TRAITS, "income"])
    return areas, clusters.set_index("cluster").join(sites, how="inner")


def with_households(draws: pd.DataFrame, areas: pd.DataFrame) -> pd.DataFrame:
    people = draws.join(areas[["lat", "lon", "cluster"]], on="area").assign(
        white=lambda d: 1.0 * (d["race"] == "white"),
        hispanic=lambda d: 1.0 * (d["race"] == "hispanic"),
        nonpoor=lambda d: 1.0 - d["poor"],
    )
    people["kind"] = (3 * people["nonpoor"] + people["hispanic"] + 2 * people["white"]).astype(int)
    people["stage"] = stage_of(people["grade"])
    return people.sort_values(["year", "kind", "grade"], kind="stable", ignore_index=True)


def with_schools(schools: pd.DataFrame, areas: pd.DataFrame) -> pd.DataFrame:
    """Add what follows from each school's ``area``, and its traits."""
    known = ["tract", "cluster", "ward", "region", *LOCAL]
    return with_traits(schools.join(areas[known], on="area"))


def with_traits(schools: pd.DataFrame) -> pd.DataFrame:
    """Add the terms of utility. ``tuition`` becomes thousands, and ``fee`` keeps the dollars."""
    kind, upper = schools["type"], schools["level"].isin(UPPER)
    private = ~kind.isin(["public", "charter"])
    terms = {name: kind == name for name in TYPES} | {"private": private, "upper": upper}
    terms |= {name: schools["focus"] == name for name in FOCUSES[1:-1]}
    terms |= {
        "other_focus": schools["focus"] == "other",
        "charter_upper": terms["charter"] & upper,
        "private_upper": private & upper,
        "multicampus": terms["charter"] & (schools["multicampus"] == 1),
        **{f"ward_{ward}": schools["ward"] == ward for ward in range(1, 9)},
    }
    added = pd.DataFrame(terms).astype(float)
    added = added.assign(constant=1.0, sector=kind.mask(private, "private"), fee=schools["tuition"])
    added["tuition"] = schools["tuition"] / 1000
    return pd.concat([schools.drop(columns=added.columns, errors="ignore"), added], axis=1)


def entry_points(sites: pd.DataFrame) -> pd.DataFrame:
    """A single-campus charter for every level, neighbourhood and focus."""
    grid = pd.MultiIndex.from_product(
        [ENTRY_LEVELS, sites.index, FOCUSES], names=["level", "cluster", "focus"]
    )
    points = grid.to_frame(index=False).join(sites.drop(columns="income"), on="cluster")
    return with_traits(points.assign(type="charter", tuition=0.0, multicampus=0))


def stage_of(grade: pd.Series) -> pd.Series:
    return pd.Series(np.array(STAGES)[np.digitize(grade, [7, 9])], grade.index)


def entry_group(level: pd.Series) -> pd.Series:
    return level.where(level.isin(STAGES), "mixed")


def exam_group(level: pd.Series) -> pd.Series:
    """The three levels of Table 5."""
    return level.str.split("/").str[0].mask(level == "middle/high", "high")


def cost_terms(schools: pd.DataFrame) -> pd.DataFrame:
    """What shifts a charter's fixed cost in equation 23."""
    terms = {name: schools["region"] == name for name in ("west", "southeast")}
    terms |= {"high": schools["level"].str.contains("high")}
    terms |= {"mixed": schools["level"].str.contains("/")}
    return pd.DataFrame(terms).astype(float).assign(constant=1.0)
