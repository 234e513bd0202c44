"""The three sets of instruments of section 5.5."""

import numpy as np
import pandas as pd

from edumarkets.inference.effects import FixedEffects
from edumarkets.numerics.arrays import Ints
from edumarkets.numerics.linear import independent
from edumarkets.papers.charter_entry.city import LOCAL, City
from edumarkets.papers.charter_entry.schema import SECTORS, TRAITS

FEWEST_CAMPUSES = 6


def useful(columns: pd.DataFrame, absorb: list[Ints] | None = None) -> pd.DataFrame:
    """The columns that add something to those before them and to the fixed effects."""
    raw = columns.to_numpy(dtype=float)
    values = FixedEffects(absorb).residual(raw) if absorb else raw
    # The margin keeps clear of what the estimator itself would call collinear.
    return columns.loc[:, independent(values.T @ values, 1e3 * (raw**2).sum(axis=0))].astype(float)


def neighbours(rows: pd.DataFrame) -> pd.DataFrame:
    """For each school and grade, how many schools of each sector teach it in the same tract."""
    keys = [rows[name] for name in ("tract", "year", "grade")]
    return rows[list(SECTORS)].groupby(keys).transform("sum").add_suffix("_in_tract")


def for_peers(city: City) -> pd.DataFrame:
    """By school, grade and year. Once campus effects are absorbed, a tract varies by moves."""
    rows = city.panel.iloc[city.rows["unit"]].reset_index(drop=True)
    local = rows[list(LOCAL)].assign(tract_income=np.log(rows["tract_income"]))
    by_sector = [local.mul(rows[s], axis=0).add_suffix(f":{s}") for s in ("charter", "private")]
    return pd.concat([neighbours(rows.assign(grade=city.rows["grade"])), local, *by_sector], axis=1)


def for_composition(panel: pd.DataFrame) -> pd.DataFrame:
    """By campus and year. A dummy that rests on a few campuses is left out."""
    groups = {name: panel[name].astype(str) for name in ("year", "type", "focus", "level")}
    for name in ("ward", "level"):
        groups[f"sector by {name}"] = panel["sector"] + " " + panel[name].astype(str)
    dummies = pd.get_dummies(pd.DataFrame(groups))
    common = dummies.groupby(panel["campus"]).mean().sum() >= FEWEST_CAMPUSES
    common |= ~dummies.columns.str.startswith(("sector", "level"))
    fees = pd.get_dummies(panel["type"]).mul(panel["tuition"], axis=0).add_prefix("tuition:")
    return useful(pd.concat([dummies.loc[:, common], fees], axis=1))


def for_neighbourhoods(city: City, observed: pd.DataFrame) -> pd.DataFrame:
    counts = city.panel.groupby(["cluster", "year"])[["public", "charter"]].sum()
    rows = observed.join(counts, on=["cluster", "year"]).join(city.sites, on="cluster").fillna(0)
    local = rows[["public", "charter", *TRAITS]].assign(income=np.log(rows["income"]))
    return useful(pd.concat([pd.get_dummies(rows["ward"], prefix="ward"), local], axis=1))
