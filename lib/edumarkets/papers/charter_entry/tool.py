"""The cost of distance, from counts of pupils by home neighbourhood and school."""

import re
import warnings
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from edumarkets.choice.individual.logit import logit
from edumarkets.choice.individual.results import LogitResults
from edumarkets.errors import DataWarning, InputError, in_range, listed
from edumarkets.papers.charter_entry.city import build
from edumarkets.papers.charter_entry.schema import CHAPTER, SUPPRESSED
from edumarkets.papers.charter_entry.utility import ROAD
from edumarkets.papers.dataset import Dataset
from edumarkets.papers.published import published
from edumarkets.report.sources import READER
from edumarkets.spatial.distance import miles_between
from edumarkets.spatial.outlines import read_outlines
from edumarkets.tables.areas import read_areas
from edumarkets.tables.ids import id_key, locate
from edumarkets.tables.schema import PLACE, Column, Table

# The D.C. school chooser nests its coordinates under an address.
LAT = replace(PLACE[0], aliases=(*PLACE[0].aliases, "address.lat"))
LON = replace(PLACE[1], aliases=(*PLACE[1].aliases, "address.long"))
CLUSTERS = Table("clusters", "Centres", [Column("cluster", "id", "its id"), LAT, LON], ["cluster"])
SCHOOLS = Table(
    "schools",
    "Public and charter schools",
    [
        Column("campus", "id", "the school's id", aliases=("school", "code", "school_code")),
        *(LAT, LON),
        Column("charter", "flag", "whether it is a charter", aliases=("charter_status",)),
    ],
    ["campus"],
)
COUNTS = Table(
    "counts",
    "Pupils by home and school",
    [
        Column("campus", "id", "the school", refers="schools", aliases=("school", "school_code")),
        Column("cluster", "id", "the home neighbourhood; 0 if unknown", refers="clusters"),
        Column("pupils", "integer", "-1 if suppressed", low=SUPPRESSED, aliases=("count",)),
    ],
    ["campus", "cluster"],
)
NOWHERE, NEAR = 0, 3.0
TERMS = ["Public", "Charter"]


@dataclass(frozen=True)
class Commutes:
    """``cells`` has every pair of a home and a school, with its ``pupils`` and road ``miles``."""

    cells: pd.DataFrame
    source: str


def pairs(
    counts: pd.DataFrame, schools: pd.DataFrame, homes: pd.DataFrame, road: float
) -> pd.DataFrame:
    in_range("road", road, 1)
    schools = schools[schools["campus"].isin(counts["campus"])]
    if schools["charter"].nunique() < 2:
        raise InputError("The counts must cover both public and charter schools.")
    pupils = np.zeros((len(homes), len(schools)), dtype=int)
    home = locate(counts["cluster"], homes["cluster"], "cluster", "the clusters")
    school = locate(counts["campus"], schools["campus"], "school", "the public and charter schools")
    pupils[home, school] = counts["pupils"]
    every_home, every_school = np.indices(pupils.shape).reshape(2, -1)
    return pd.DataFrame(
        {
            "home": every_home,
            "school": every_school,
            "pupils": pupils.ravel(),
            "charter": schools["charter"].to_numpy(dtype=int)[every_school],
            "miles": road * miles_between(homes, schools).ravel(),
        }
    )


def of_dataset(dataset: Dataset, road: float = ROAD) -> Commutes:
    """A chapter's own counts. Without that optional table there are no cells."""
    if dataset.lacks("commutes"):
        return Commutes(pd.DataFrame(), dataset.source)
    city = build(dataset.tables)
    schools = city.campuses[city.campuses["private"] == 0].reset_index()
    cells = pairs(dataset["commutes"], schools, city.sites.reset_index(), road)
    return Commutes(cells, dataset.source)


def read(
    counts: str, schools: str, clusters: str, people: str = "", road: float = ROAD
) -> Commutes:
    """``clusters`` is a table of centres, or GeoJSON outlines whose centres ``people`` weights."""
    needed = {"counts": counts, "schools": schools, "clusters": clusters}
    if absent := [name for name, file in needed.items() if not file]:
        raise InputError(f"Give counts, schools and clusters together. Missing: {listed(absent)}.")
    file = Path(clusters).expanduser()
    outlined = file.suffix.lower() == ".geojson"
    homes = centres(file, people) if outlined else CLUSTERS.read(file)
    places = SCHOOLS.read(Path(schools).expanduser())
    ids = {id_key(cluster): cluster for cluster in [NOWHERE, *homes["cluster"]]}
    known = {"schools": places["campus"], "clusters": pd.Series(list(ids.values()))}
    table = COUNTS.read(Path(counts).expanduser(), known)
    if (lost := ~table["cluster"].isin(homes["cluster"])).any():
        message = f"Set aside {lost.sum():,} counts of pupils whose home is unknown (cluster 0)."
        warnings.warn(message, DataWarning, stacklevel=2)
    return Commutes(pairs(table[~lost], places, homes, road), READER)


def centres(file: Path, people: str = "") -> pd.DataFrame:
    """Each outline's centre of population, or of area where no centre of ``people`` lies in it."""
    points = weights = None
    if people:
        blocks = read_areas(people)
        points, weights = blocks[["lon", "lat"]].to_numpy(), blocks["population"].to_numpy()
    rows = []
    for outline in read_outlines(file):
        name = outline.properties.get("cluster", outline.properties.get("name"))
        if name is None:
            raise InputError(f"Each outline in {file.name} needs a property 'cluster' or 'name'.")
        cluster = re.sub(r"(?i)^cluster\s*", "", str(name))
        rows.append((cluster, *outline.centre(points, weights)))
    return pd.DataFrame(rows, columns=["cluster", "lon", "lat"])


def for_logit(cells: pd.DataFrame) -> pd.DataFrame:
    """The cells with suppressed counts blank, and the miles to each sector in a column."""
    return cells.assign(
        pupils=cells["pupils"].mask(cells["pupils"] == SUPPRESSED),
        Public=cells["miles"] * (1 - cells["charter"]),
        Charter=cells["miles"] * cells["charter"],
    )


def estimate(
    cells: pd.DataFrame, hidden: tuple[int, int] = (1, 9), nested: bool = False
) -> LogitResults:
    """Utility per mile by sector. If ``nested``, each home has its own taste for charters."""
    table = for_logit(cells).assign(group=2 * cells["home"] + nested * cells["charter"])
    options: dict[str, Any] = {"fixed_effects": True, "suppressed": hidden, "cluster": "school"}
    return logit(table, "pupils ~ Public + Charter", "group", "school", **options)


def variants(cells: pd.DataFrame, largest: int = 9) -> pd.DataFrame:
    """The estimate, the paper's, and what other treatments of the same counts give."""
    hidden, middle = (1, largest), (1 + largest) // 2
    near, shown = cells[cells["miles"] <= NEAR], cells[cells["pupils"] != SUPPRESSED]
    # Dropping cells leaves some schools with no finite effect. Only the slopes are read.
    with warnings.catch_warnings(action="ignore", category=DataWarning):
        fits = {
            f"Suppressed cells lie from 1 to {largest}": estimate(cells, hidden),
            "and each home has its own taste for charters": estimate(cells, hidden, nested=True),
            f"and only schools within {NEAR:g} miles": estimate(near, hidden),
            f"Suppressed cells set to {middle}": estimate(cells, (middle, middle)),
            "Suppressed cells set to 0": estimate(cells, (0, 0)),
            "Suppressed cells dropped": estimate(shown),
        }
    rows = {"The paper": as_published()}
    rows |= {name: [*fit.params, *fit.std_errors] for name, fit in fits.items()}
    return pd.DataFrame.from_dict(rows, "index", columns=[*TERMS, "Public se", "Charter se"])


def as_published() -> list[float]:
    public, public_error = published(CHAPTER, "table-8").loc["distance"]
    text = published(CHAPTER, "text")["estimate"]
    return [public, text["Distance to a charter"], public_error, text["Its standard error"]]


def decay(cells: pd.DataFrame, fit: LogitResults) -> pd.DataFrame:
    """By sector and mile: pupils, as a share of those that would come from next door."""
    slope = fit.params.to_numpy()[cells["charter"]]
    next_door = fit.counts["fitted"] / np.exp(slope * cells["miles"])
    counts = cells.assign(seen=fit.counts["expected"], base=next_door, mile=cells["miles"] // 1)
    bins = counts.groupby(["charter", "mile"]).agg({"miles": "mean", "seen": "sum", "base": "sum"})
    bins["relative"] = bins["seen"] / bins["base"]
    return bins[bins["seen"] > 0].reset_index()


def mean_trips(cells: pd.DataFrame, fit: LogitResults) -> pd.Series:
    pupils, sector = fit.counts["expected"], cells["charter"]
    travelled = (pupils * cells["miles"]).groupby(sector).sum()
    return (travelled / pupils.groupby(sector).sum()).set_axis(TERMS)
