"""Two real states: where their deserts are, and what the planner would do in their cities."""

import functools
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

from edumarkets.errors import DataWarning
from edumarkets.report.findings import Study
from edumarkets.spatial import geography
from edumarkets.spatial.catchment import access
from edumarkets.tools.plan.checks import PLAN, THUMB
from edumarkets.tools.plan.planning import ACCESS_DECAY, Plan
from edumarkets.tools.plan.settings import Settings
from edumarkets.tools.region import Region, read_region

FILES = {
    "Pennsylvania": [
        "real/pennsylvania/pa_childcare_points_2026-04.csv.gz",
        "real/pennsylvania/CenPop2010_Mean_TR42.txt",
        "real/pennsylvania/SVI2018_Pennsylvania.csv.gz",
    ],
    "Texas": [
        "real/texas/ChildCareSearchResults_2021-12_geocoded.csv.gz",
        "real/texas/CenPop2010_Mean_TR48.txt",
        "real/texas/SVI2018_Texas.csv.gz",
    ],
}
COUNTIES = {
    "Allegheny": "Pennsylvania",
    "Philadelphia": "Pennsylvania",
    "Tarrant": "Texas",
    "Harris": "Texas",
}
SOURCES = (
    "providers from Texas Health and Human Services (December 2021) and Pennsylvania's Department "
    "of Human Services (April 2026); the Census Bureau's centres of population; the CDC's Social "
    "Vulnerability Index for 2018"
)
DESERT = 1 / 3  # The usual line: more than three children for each seat.
SITES, TAUS = 5, (0.45, 2.23)


@functools.cache
def _region(state: str, files: Path) -> Region:
    providers, centres, svi = (files / name for name in FILES[state])
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DataWarning)
        return read_region(providers, centres, [svi])


def deserts(state: str, files: Path) -> pd.DataFrame:
    """By county, by fifth of vulnerability, and for the whole state."""
    region = _region(state, files)
    areas = region.areas[region.areas["children"] > 0]
    providers = region.usable[["lat", "lon"]].assign(capacity=region.usable["seats"])
    homes = areas[["lat", "lon", "children"]]

    def reach(sites: pd.DataFrame) -> np.ndarray:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Nothing is in reach")
            return access(homes, sites, 10, lambda miles: np.exp(-ACCESS_DECAY * miles)).to_numpy()

    is_top = region.usable.reindex(columns=["rating"])["rating"] == 4
    seats = reach(providers)
    scores = {
        "seats": seats,
        "in_desert": seats < DESERT,
        "top_seats": reach(providers[is_top]) if is_top.any() else np.nan,
    }
    totals = pd.DataFrame(scores, areas.index).mul(areas["children"], axis=0)
    totals["children"] = areas["children"]
    groups = {
        "state": pd.Series(state, areas.index),
        "fifth": np.ceil(5 * areas["svi"]).clip(lower=1).map("{:.0f}".format, na_action="ignore"),
        "county": areas["county"],
    }
    sums = {by: totals.groupby(group).sum(min_count=1) for by, group in groups.items()}
    table = pd.concat(sums, names=["by", "group"])
    table[list(scores)] = table[list(scores)].div(table["children"], axis=0)
    return table.reset_index()


def plans(county: str, files: Path) -> pd.DataFrame:
    """The planner's picks by area, each with its list's gain and the rule of thumb's."""
    region, rows = _region(COUNTIES[county], files), []
    for tau in TAUS:
        plan = Plan.of(region, county, Settings(sites=SITES, tau=tau, draws=1))
        areas = plan.scope.inside.set_index("area_id")
        for action, compared in plan.comparisons.items():
            picks = plan.picks(action)[["rank", "area_id", "children", "gain"]]
            where = areas[["county", "lat", "lon", "svi"]].round(2)
            rows.append(
                picks.join(where, on="area_id").assign(
                    action=action,
                    tau=tau,
                    planner=compared.at[PLAN, "weighted_gain"],
                    thumb=compared.at[THUMB, "weighted_gain"],
                )
            )
    return pd.concat(rows, ignore_index=True)


def summary(found: pd.DataFrame) -> pd.DataFrame:
    """Each state, and its three counties with the most children in a desert."""
    found = found.assign(stranded=found["children"] * found["in_desert"])
    counties = found[found["by"] == "county"].sort_values("stranded", ascending=False)
    rows = pd.concat([found[found["by"] == "state"], counties.groupby("part").head(3)])
    rows = rows.sort_values("part", kind="stable")
    names = rows["group"].map(geography.counties()["name"]).fillna("All")
    columns = {
        "Children under five": rows["children"].round(-2),
        "Seats per child": rows["seats"],
        "In a desert (%)": 100 * rows["in_desert"],
    }
    return pd.DataFrame(columns).set_index([rows["part"].rename("State"), names.rename("County")])


def against_the_rule(found: pd.DataFrame) -> pd.DataFrame:
    lists = found.groupby(["part", "action", "tau"], sort=False)
    table = lists.agg({"planner": "first", "thumb": "first", "svi": "mean"})
    table = table.sort_index(level=["part", "action"]).rename_axis(["County", "Action", "τ"])
    return table.set_axis(["Planner", "Rule of thumb", "Picks' mean SVI"], axis=1)


NEEDS = [name for names in FILES.values() for name in names]
DESERTS = Study("deserts", SOURCES, list(FILES), deserts, NEEDS)
PLANS = Study("county_plans", SOURCES, list(COUNTIES), plans, NEEDS)
STUDIES = [DESERTS, PLANS]
