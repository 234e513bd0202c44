"""The cost of distance, from counts of pupils by home neighbourhood and school."""

import json
import re
import warnings
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.path import Path as Outline

from edumarkets.choice.individual.logit import logit
from edumarkets.choice.individual.results import LogitResults
from edumarkets.errors import DataWarning, InputError, in_range, listed
from edumarkets.numerics.arrays import Floats
from edumarkets.papers.charter_entry.city import build
from edumarkets.papers.charter_entry.schema import CHAPTER, SUPPRESSED
from edumarkets.papers.charter_entry.utility import ROAD
from edumarkets.papers.dataset import Dataset
from edumarkets.papers.published import published
from edumarkets.report.sources import READER
from edumarkets.spatial.distance import great_circle
from edumarkets.tables.areas import read_areas
from edumarkets.tables.ids import id_key, locate
from edumarkets.tables.schema import PLACE, Column, Table

# The D.C. school chooser nests its coordinates under an address.
LAT, LON = (
    replace(column, aliases=(*column.aliases, nested))
    for column, nested in zip(PLACE, ("address.lat", "address.long"), strict=True)
)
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
    miles = great_circle(homes[["lat"]], homes[["lon"]], schools["lat"], schools["lon"])
    home, school = np.indices(pupils.shape).reshape(2, -1)
    columns = {"home": home, "school": school, "pupils": pupils.ravel()}
    columns["charter"] = schools["charter"].to_numpy(dtype=int)[school]
    return pd.DataFrame({**columns, "miles": road * miles.ravel()})


def of_dataset(dataset: Dataset, road: float = ROAD) -> Commutes:
    """A chapter's own counts. Without that optional table there are no cells."""
    if dataset.lacks("commutes"):
        return Commutes(pd.DataFrame(), dataset.source)
    city = build(dataset.tables)
    schools = city.campuses[city.campuses["private"] == 0].reset_index()
    return Commutes(
        pairs(dataset["commutes"], schools, city.sites.reset_index(), road), dataset.source
    )


def read(
    counts: str, schools: str, clusters: str, people: str = "", road: float = ROAD
) -> Commutes:
    """``clusters`` is a table of centres, or GeoJSON outlines whose centres ``people`` weights."""
    if absent := [
        n for n, f in {"counts": counts, "schools": schools, "clusters": clusters}.items() if not f
    ]:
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
    try:
        features = json.loads(file.read_text(encoding="utf-8-sig"))["features"]
        shapes = [(f["properties"], _rings(f["geometry"])) for f in features]
    except (ValueError, KeyError, TypeError):
        raise InputError(f"{file.name} is not a GeoJSON collection of polygons.") from None
    blocks, rows = read_areas(people) if people else None, []
    for properties, rings in shapes:
        named = {key.lower(): value for key, value in (properties or {}).items()}
        if (name := named.get("cluster", named.get("name"))) is None:
            raise InputError(f"Each outline in {file.name} needs a property 'cluster' or 'name'.")
        start, end = np.vstack([r[:-1] for r in rings]), np.vstack([r[1:] for r in rings])
        twice = start[:, 0] * end[:, 1] - end[:, 0] * start[:, 1]
        centre = twice @ (start + end) / (3 * twice.sum())
        if blocks is not None:
            spots = blocks[["lon", "lat"]].to_numpy()
            inside = np.any([Outline(ring).contains_points(spots) for ring in rings], axis=0)
            if (weights := blocks["population"].to_numpy() * inside).sum():
                centre = weights @ spots / weights.sum()
        rows.append((re.sub(r"(?i)^cluster\s*", "", str(name)), *centre))
    return pd.DataFrame(rows, columns=["cluster", "lon", "lat"])


def _rings(geometry: dict) -> list[Floats]:
    parts = {"Polygon": [geometry["coordinates"]], "MultiPolygon": geometry["coordinates"]}
    return [np.array(part[0], dtype=float)[:, :2] for part in parts[geometry["type"]]]


def estimate(
    cells: pd.DataFrame, hidden: tuple[int, int] = (1, 9), nested: bool = False
) -> LogitResults:
    """Utility per mile by sector. If ``nested``, each home has its own taste for charters."""
    table = cells.assign(
        pupils=cells["pupils"].mask(cells["pupils"] == SUPPRESSED),
        group=2 * cells["home"] + nested * cells["charter"],
        Public=cells["miles"] * (1 - cells["charter"]),
        Charter=cells["miles"] * cells["charter"],
    )
    options: dict[str, Any] = {"fixed_effects": True, "suppressed": hidden, "cluster": "school"}
    return logit(table, "pupils ~ Public + Charter", "group", "school", **options)


def variants(cells: pd.DataFrame, largest: int = 9) -> pd.DataFrame:
    """The estimate, the paper's, and what other treatments of the same counts give."""
    middle = (1 + largest) // 2
    fits = {
        f"Suppressed cells lie from 1 to {largest}": estimate(cells, (1, largest)),
        "and each home has its own taste for charters": estimate(cells, (1, largest), True),
        f"and only schools within {NEAR:g} miles": estimate(
            cells[cells["miles"] <= NEAR], (1, largest)
        ),
        f"Suppressed cells set to {middle}": estimate(cells, (middle, middle)),
        "Suppressed cells set to 0": estimate(cells, (0, 0)),
        "Suppressed cells dropped": estimate(cells[cells["pupils"] != SUPPRESSED]),
    }
    rows = {name: [*fit.params, *fit.std_errors] for name, fit in fits.items()}
    public, text = published(CHAPTER, "table-8").loc["distance"], published(CHAPTER, "text")
    charter = text.loc[["Distance to a charter", "Its standard error"], "estimate"]
    rows = {"The paper": np.column_stack([public, charter]).ravel().tolist(), **rows}
    return pd.DataFrame.from_dict(rows, "index", columns=[*TERMS, *(f"{t} se" for t in TERMS)])


def decay(cells: pd.DataFrame, fit: LogitResults) -> pd.DataFrame:
    """By sector and mile: pupils, as a share of those that would come from next door."""
    slope = fit.params.to_numpy()[cells["charter"]]
    sums = cells.assign(
        seen=fit.counts["expected"],
        base=fit.counts["fitted"] / np.exp(slope * cells["miles"]),
        mile=cells["miles"] // 1,
    )
    bins = sums.groupby(["charter", "mile"]).agg(
        miles=("miles", "mean"), seen=("seen", "sum"), base=("base", "sum")
    )
    return bins.assign(relative=bins["seen"] / bins["base"])[bins["seen"] > 0].reset_index()


def mean_trips(cells: pd.DataFrame, fit: LogitResults) -> pd.Series:
    sums = (
        cells.assign(n=fit.counts["expected"], far=fit.counts["expected"] * cells["miles"])
        .groupby("charter")
        .sum()
    )
    return (sums["far"] / sums["n"]).set_axis(TERMS)
