"""Floating catchment access, from coordinates."""

import os
import warnings
from pathlib import Path

import pandas as pd
from scipy.spatial import KDTree

import edumarkets as em
from benchmarks.task import Job, Race
from edumarkets.papers.site_planning.twin.state import state
from edumarkets.spatial.distance import chord_to_miles, miles_to_chord, unit_vectors

TEXAS = Path(os.environ.get("EDUMARKETS_SHARED", "../shared")) / "real" / "texas"


def _tables() -> tuple[pd.DataFrame, pd.DataFrame]:
    if not TEXAS.is_dir():
        areas, providers = state(1.0, 0)
        return areas.assign(children=areas["families"]), providers
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", em.DataWarning)
        areas = em.read_areas(TEXAS / "CenPop2010_Mean_TR48.txt")
        providers = em.read_providers(TEXAS / "ChildCareSearchResults_2021-12_geocoded.csv.gz")
    return areas.assign(children=0.065 * areas["population"]), providers


def _access() -> tuple[Job, Job]:
    from access import fca

    areas, providers = (
        table[["lat", "lon", count]].dropna().reset_index(drop=True)
        for table, count in zip(_tables(), ("children", "capacity"), strict=True)
    )

    named = [table.rename_axis("geoid") for table in (areas, providers)]

    def peer() -> pd.Series:
        # The peer's own distances are planar and slow, so it is handed a k-d tree's.
        trees = [KDTree(unit_vectors(table["lat"], table["lon"])) for table in (areas, providers)]
        chord = miles_to_chord(10)
        found = trees[0].sparse_distance_matrix(trees[1], chord, output_type="ndarray")
        costs = pd.DataFrame(
            {"origin": found["i"], "dest": found["j"], "cost": chord_to_miles(found["v"])}
        )
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            score = fca.two_stage_fca(
                *named, costs, 10.0, demand_name="children", supply_name="capacity"
            )
        return score.reindex(areas.index).fillna(0.0)

    return lambda: em.spatial.access(areas, providers, 10.0), peer


WHERE = "all Texas tracts" if TEXAS.is_dir() else "a synthetic state of Texas's size"
RACES = [Race(f"Access for {WHERE}, from coordinates", "PySAL access", 30, _access)]
GROWTH = []
