"""Real ranked lists: what the mechanism changes in Chile, and what lists show in San Francisco."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from edumarkets.choice.individual.logit import logit
from edumarkets.choice.strategic.logit import strategic_logit
from edumarkets.matching.assignment import assign
from edumarkets.numerics.seeds import generator
from edumarkets.papers.san_francisco import FOLDER, SOURCES, read_pairs
from edumarkets.report.findings import Study, as_cells

CHILE_FOLDER, REGIONS = "real/chile", ("magallanes", "coquimbo")
LONGEST_SHOWN, DEEPEST_RANK, FITTED_RANKS, PLACEBOS = 8, 8, 5, 3
FORMULA = "rank ~ miles + miles:priority"


def rank_obtained(lists: pd.DataFrame, seats: pd.Series, mechanism: str) -> pd.Series:
    """By applicant; infinite if she has no place."""
    wishes = lists.sort_values("rank").groupby("applicant")["course"].agg(list)
    orders = lists.sort_values("priority").groupby("course")["applicant"].agg(list)
    placed = assign(
        wishes.to_dict(), orders.to_dict(), seats[orders.index].to_dict(), mechanism=mechanism
    ).assignment
    got = lists[lists["course"] == lists["applicant"].map(placed)]
    return got.set_index("applicant")["rank"].reindex(wishes.index).fillna(np.inf)


def gains_by_lying(lists: pd.DataFrame, seats: pd.Series, obtained: pd.Series) -> int:
    """Children who, under Boston, would get a course that they missed by listing it first."""
    ordered = lists.sort_values("priority")
    ahead = (ordered["rank"] == 1).groupby(ordered["course"]).cumsum()
    missed = ordered["rank"].between(2, ordered["applicant"].map(obtained), inclusive="left")
    return ordered.loc[missed & (ahead < ordered["course"].map(seats)), "applicant"].nunique()


def chile(region: str, files: Path) -> pd.DataFrame:
    folder = files / CHILE_FOLDER
    lists = pd.read_csv(folder / f"{region}_applications.csv.gz")
    seats = pd.read_csv(folder / f"{region}_courses.csv", index_col="course")["seats"]
    ranks = {name: rank_obtained(lists, seats, name) for name in ("kda", "kttc", "boston")}
    base, rows = ranks.pop("kda"), {}
    for name, own in ranks.items():
        rows[name] = {
            "children": len(own),
            "better": (own < base).sum(),
            "worse": (own > base).sum(),
        }
    rows["boston"]["could gain by a lie"] = gains_by_lying(lists, seats, ranks["boston"])
    lengths = lists.groupby("applicant").size().clip(upper=LONGEST_SHOWN)
    for length, own in base.groupby(lengths):
        rows[f"length {length}"] = {
            "children": len(own),
            "first choice": (own == 1).sum(),
            "no place": np.isinf(own).sum(),
        }
    return as_cells(pd.DataFrame(rows).T)


def _pairs(files: Path) -> pd.DataFrame:
    """An offer that ends a list of several may be the district's fallback, so it is unlisted."""
    pairs = read_pairs(files)
    last = pairs["rank"] == pairs.groupby("applicant")["rank"].transform("max")
    offered = pairs["school"] == pairs["assigned"]
    pairs["rank"] = pairs["rank"].mask(last & offered & (pairs["rank"] > 1))
    return pairs.assign(
        offered=offered,
        priority=1.0 * (pairs["ctip1"] == "Y"),
        length=pairs.groupby("applicant")["rank"].transform("count"),
        obtained=pairs["rank"].where(offered).groupby(pairs["applicant"]).transform("max"),
    )


def _lengths(pairs: pd.DataFrame) -> pd.DataFrame:
    first = pairs[pairs["rank"] == 1]
    bands = pd.cut(first["length"], [0, 1, 4, 9, 19, np.inf])
    names = ["1", "2 to 4", "5 to 9", "10 to 19", "20 or more"]
    table = first.groupby(bands.cat.rename_categories(names), observed=True).agg(
        children=("school", "size"), first=("offered", "mean"), miles=("miles", "mean")
    )
    return table.rename(lambda band: f"{band} listed")


def _ranks(pairs: pd.DataFrame) -> pd.DataFrame:
    """A logit for each rank, over the schools still unlisted, on the same children throughout."""
    pairs, rows = pairs[pairs["length"] >= DEEPEST_RANK], {}
    for rank in range(1, DEEPEST_RANK + 1):
        left = pairs[~(pairs["rank"] < rank)].assign(picked=lambda t, r=rank: 1 * (t["rank"] == r))
        left = left[left.groupby("school")["picked"].transform("sum") > 0]
        fit = logit(
            left, "picked ~ miles", "applicant", "school", fixed_effects=True, cluster="zip"
        )
        rows[f"rank {rank}"] = {
            "slope": fit.params["miles"],
            "se": fit.std_errors["miles"],
            "children": left["applicant"].nunique(),
        }
    return pd.DataFrame(rows).T


def _chances(pairs: pd.DataFrame) -> pd.Series:
    """By priority and school: offers, among those who listed it and got nothing higher."""
    asked = pairs[pairs["rank"] <= pairs["obtained"].fillna(np.inf)]
    counts = asked.groupby(["priority", "school"])["offered"].agg(["sum", "size"])
    counts = counts.reindex(pd.MultiIndex.from_product(counts.index.levels), fill_value=0)
    return (counts["sum"] + 0.5) / (counts["size"] + 1)


def _models(formula: str, pairs: pd.DataFrame) -> pd.DataFrame:
    """A placebo gives each school the chances of another."""
    chances, schools = _chances(pairs), pairs["school"].unique()
    pairs = pairs.assign(rank=pairs["rank"].where(pairs["rank"] <= FITTED_RANKS))
    own = {"Some strategic": schools}
    own |= {
        f"Placebo {n + 1}": generator(0, "placebo", n).permutation(schools) for n in range(PLACEBOS)
    }
    rows = {}
    for name, order in {"All naive": schools, **own}.items():
        borrowed = pairs["school"].map(dict(zip(schools, order, strict=True)))
        chance = chances[pd.MultiIndex.from_arrays([pairs["priority"], borrowed])].to_numpy()
        fit = strategic_logit(
            pairs.assign(chance=chance), formula, "applicant", "school",
            chance="chance" if name in own else None, longest=FITTED_RANKS,
        )  # fmt: skip
        rows[name] = {
            "a mile": fit.params["miles"],
            "a mile se": fit.std_errors["miles"],
            "share strategic": fit.classes["strategic"].mean(),
            "children": fit.nobs,
        }
    return pd.DataFrame(rows).T


SF_PARTS: dict[str, Callable[[pd.DataFrame], pd.DataFrame]] = {
    "lengths": _lengths,
    "ranks": _ranks,
    "one type": partial(_models, FORMULA),
    "two types": partial(_models, f"{FORMULA} + miles:type_b + type_b"),
}


def san_francisco(part: str, files: Path) -> pd.DataFrame:
    return as_cells(SF_PARTS[part](_pairs(files)))


CHILE = Study(
    "daycare_lists_chile",
    "Ministry of Education of Chile, Sistema de Admisión Escolar 2023, as prepared in "
    "github.com/iriosu/stable_matching_contingent_priorities",
    REGIONS,
    chile,
    needs=[CHILE_FOLDER],
)
SF = Study("daycare_lists_sf", SOURCES, list(SF_PARTS), san_francisco, needs=[FOLDER])
STUDIES = [CHILE, SF]
