"""The cost of distance in two real cities: Washington's enrolments, and San Francisco's lists.

Stored miles are straight.
"""

import warnings
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd

from edumarkets.choice.individual.logit import logit, ranked_logit
from edumarkets.choice.individual.results import LogitResults
from edumarkets.errors import DataWarning
from edumarkets.papers.charter_entry import tool
from edumarkets.papers.charter_entry.schema import CHAPTER
from edumarkets.papers.published import published
from edumarkets.papers.san_francisco import FOLDER, SOURCES, read_pairs
from edumarkets.report.findings import Study, as_cells

WASHINGTON = "real/dc"
FILES = (
    "students_by_cluster_and_school.csv",
    "school_chooser_schools.json",
    "neighborhood-clusters.geojson",
    "CenPop2010_Mean_BG11.txt",
)
BANDS = (0, 1, 2, 3, 5, np.inf)  # Straight miles.


def _banded(cells: pd.DataFrame) -> pd.DataFrame:
    """A 0/1 column for each band of miles but the nearest."""
    return pd.get_dummies(np.digitize(cells["miles"], BANDS), "band", drop_first=True, dtype=float)


def _band_table(fit: LogitResults, cells: pd.DataFrame, names: list[str]) -> pd.DataFrame:
    miles = cells["miles"].groupby(np.digitize(cells["miles"], BANDS)).mean().to_numpy()
    utility, errors = (np.append(0.0, values[names]) for values in (fit.params, fit.std_errors))
    return pd.DataFrame({"miles": miles, "utility": utility, "se": errors})


def _dc_slopes(cells: pd.DataFrame) -> pd.DataFrame:
    return tool.variants(cells).drop("The paper")


def _dc_bands(cells: pd.DataFrame) -> pd.DataFrame:
    """Utility by band of distance, with no shape imposed."""
    bands, charter = _banded(cells), cells["charter"]
    terms = {"Public": bands.mul(1 - charter, axis=0), "Charter": bands.mul(charter, axis=0)}
    terms = {sector: own.add_prefix(f"{sector}_") for sector, own in terms.items()}
    table = pd.concat([tool.for_logit(cells), *terms.values()], axis=1)
    formula = "pupils ~ " + " + ".join(name for own in terms.values() for name in own)
    fit = logit(
        table, formula, "home", "school", fixed_effects=True, suppressed=(1, 9), cluster="school"
    )
    parts = [
        _band_table(fit, cells, list(own)).add_prefix(f"{sector} ") for sector, own in terms.items()
    ]
    return pd.concat(parts, axis=1).rename(lambda band: f"band {band}")


def _dc_trips(cells: pd.DataFrame) -> pd.DataFrame:
    """Trips as they are, and as they would be at the paper's slopes with the same enrolments."""
    pupils = tool.estimate(cells).counts["expected"]
    paper, seen = _papers_pull(cells), pupils.groupby(cells["school"]).transform("sum")
    homes, modelled = pupils.groupby(cells["home"]).transform("sum"), paper.copy()
    for _ in range(500):
        modelled *= seen / modelled.groupby(cells["school"]).transform("sum")
        modelled *= homes / modelled.groupby(cells["home"]).transform("sum")
    rows = {}
    for charter, own in cells.groupby("charter"):
        miles, row = own["miles"], {}
        for name, weights in (("counted", pupils[own.index]), ("modelled", modelled[own.index])):
            row[f"mean, {name}"] = np.average(miles, weights=weights)
            row[f"median, {name}"] = np.quantile(miles, 0.5, weights=weights, method="inverted_cdf")
        row |= {"schools": own["school"].nunique(), "pupils": pupils[own.index].sum()}
        row |= {"pairs": len(own), "suppressed": (own["pupils"] < 0).sum()}
        rows[tool.TERMS[charter]] = row
    # Every school is equally good here, but for Table 8's coefficient on being a charter.
    penalty = published(CHAPTER, "table-8").at["charter", "estimate"]
    pull = paper * np.exp(penalty * cells["charter"])
    chosen = homes * pull / pull.groupby(cells["home"]).transform("sum")
    by_sector = chosen.groupby(cells["charter"]).sum().set_axis(tool.TERMS)
    return pd.DataFrame(rows).T.assign(**{"pupils at Table 8": by_sector})


def _papers_pull(cells: pd.DataFrame) -> pd.Series:
    slopes = np.array(tool.as_published()[:2])
    return np.exp(slopes[cells["charter"]] * tool.ROAD * cells["miles"])


DC_PARTS: dict[str, Callable[[pd.DataFrame], pd.DataFrame]] = {
    "trips": _dc_trips,
    "slopes": _dc_slopes,
    "bands": _dc_bands,
}


def washington(part: str, files: Path) -> pd.DataFrame:
    with warnings.catch_warnings(action="ignore", category=DataWarning):
        counts, schools, clusters, people = (str(files / WASHINGTON / name) for name in FILES)
        cells = tool.read(counts, schools, clusters, people, road=1.0).cells
    return as_cells(DC_PARTS[part](cells))


def _lists(files: Path) -> pd.DataFrame:
    """Every pair of a child and a school, with its ``rank``, if among her first three."""
    pairs = read_pairs(files)
    pairs["rank"] = pairs["rank"].where(pairs["rank"] <= 3)
    picks = {"first": pairs["rank"] == 1}
    picks |= {name: pairs[name] == pairs["school"] for name in ("assigned", "enrolled")}
    return pairs.assign(**{name: own.astype(int) for name, own in picks.items()})


def _choose(pairs: pd.DataFrame, outcome: str, terms: str = "miles") -> LogitResults:
    chose = pairs[pairs.groupby("applicant")[outcome].transform("sum") == 1]
    chose = chose[chose.groupby("school")[outcome].transform("sum") > 0].reset_index(drop=True)
    formula = f"{outcome} ~ {terms}"
    return logit(chose, formula, "applicant", "school", fixed_effects=True, cluster="zip")


def san_francisco(part: str, files: Path) -> pd.DataFrame:
    pairs = _lists(files)
    if part == "bands":
        bands = _banded(pairs)
        fit = _choose(pairs.join(bands), "first", " + ".join(bands))
        return as_cells(_band_table(fit, pairs, list(bands)).rename(lambda band: f"band {band}"))
    priority = pairs["ctip1"] == "Y"
    fits = {
        "First choice": _choose(pairs, "first"),
        "First three choices": ranked_logit(
            pairs, "rank ~ miles", "applicant", "school", fixed_effects=True, cluster="zip"
        ),
        "School offered": _choose(pairs, "assigned"),
        "School attended": _choose(pairs, "enrolled"),
        "First choice, with a priority at every school": _choose(pairs[priority], "first"),
        "First choice, without it": _choose(pairs[~priority], "first"),
    }
    rows = {name: [fit.params["miles"], fit.std_errors["miles"]] for name, fit in fits.items()}
    return as_cells(pd.DataFrame.from_dict(rows, "index", columns=["slope", "se"]))


DC = Study(
    "charter_distance_dc",
    "pupils by neighbourhood and school, about 2013, from github.com/code-for-dc-edu/"
    "school-chooser; Open Data DC's neighbourhood clusters; the Census Bureau's 2010 centres "
    "of population",
    list(DC_PARTS),
    washington,
    needs=[f"{WASHINGTON}/{name}" for name in FILES],
)
SF = Study(
    "charter_distance_sf",
    SOURCES,
    ["bands", "slopes"],
    san_francisco,
    needs=[FOLDER],
)
STUDIES = [DC, SF]
