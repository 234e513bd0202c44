"""The tables that the authors had, and the traits that enter utility."""

import numpy as np
import pandas as pd

from edumarkets.numerics.arrays import Floats
from edumarkets.tables.schema import PLACE, Column, Table, extra

CHAPTER = "site_planning"
RADIUS = 10.0
OWNERS = ("government", "nonprofit", "company", "individual")
RACES = ("white", "black", "hispanic", "other")
EXOGENOUS, RATINGS = ["centre", "individual", "company"], ["mid", "top"]


SCHEMA = (
    Table(
        "tracts",
        "One row for each census tract, at its centre",
        [
            Column("tract", "id", "its id"),
            *PLACE,
            Column("svi", "number", "the Social Vulnerability Index", low=0, high=1),
            extra("county", "text", "its county; the planner works in one"),
        ],
        key=["tract"],
    ),
    Table(
        "providers",
        "One row for each programme that takes subsidised children",
        [
            Column("provider", "id", "its id"),
            *PLACE,
            Column("board", "id", "the workforce board that pays it"),
            Column("centre", "flag", "1 for a centre and 0 for a home"),
            Column("owner", "text", "who owns it", levels=OWNERS),
            Column("rating", "rating", "its stars, or 0 if unrated", low=0, high=4),
            Column("capacity", "number", "its licensed seats", low=1),
        ],
        key=["provider"],
    ),
    Table(
        "households",
        "One row for each subsidised family, when it first enrols",
        [
            Column("household", "id", "its id"),
            Column("tract", "id", "where it lives", refers="tracts"),
            Column("provider", "id", "its main programme", refers="providers"),
            Column("race", "text", "its group", optional=True, blanks=True, levels=RACES),
            extra("income", "number", "dollars a month"),
            extra("single_parent", "flag", "one parent"),
            extra("dependants", "integer", "their number"),
            extra("exempt", "flag", "owes no co-payment"),
            extra("copay", "number", "dollars a month"),
            extra("days", "number", "days of care a month"),
            extra("several", "flag", "uses more than one programme"),
        ],
        key=["household"],
    ),
    Table(
        "picks",
        "The tracts where counties chose to add care",
        [Column("tract", "id", "the chosen tract", refers="tracts")],
        key=["tract"],
        optional=True,
    ),
)


def traits(providers: pd.DataFrame) -> pd.DataFrame:
    """``mid`` is two or three stars, and ``top`` is four."""
    columns = {
        "centre": providers["centre"] == 1,
        "individual": providers["owner"] == "individual",
        "company": providers["owner"] == "company",
        "mid": providers["rating"].isin([2, 3]),
        "top": providers["rating"] >= 4,
    }
    return pd.DataFrame(columns).astype(float)


def trip_utility(slopes: pd.Series, miles: Floats, svi: Floats) -> Floats:
    """The part of utility that varies by family. Rows are unrated, ``mid`` and ``top``."""
    extra = [slopes[f"{tier}:miles"] * miles + slopes[f"{tier}:svi"] * svi for tier in RATINGS]
    return slopes["miles"] * miles + np.array([0 * miles, *extra])
