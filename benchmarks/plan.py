"""`edumarkets plan` on agencies' lists: its time and memory, and what ZIP codes alone cost.

``python -m benchmarks.plan`` needs the files under ``EDUMARKETS_SHARED``, and fails past a goal.
"""

import os
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

from edumarkets.spatial.reach import closest
from edumarkets.tools.plan import Plan, Settings, checks
from edumarkets.tools.region import Region, read_region

REAL = Path(os.environ.get("EDUMARKETS_SHARED", "../shared")) / "real"
PENNSYLVANIA = "pennsylvania/pa_childcare_points_2026-04.csv.gz"
TEXAS = "texas/ChildCareSearchResults_2021-12.csv.gz"
GEOCODED = "texas/ChildCareSearchResults_2021-12_geocoded.csv.gz"
PA_TRACTS = "pennsylvania/CenPop2010_Mean_TR42.txt", "pennsylvania/SVI2018_Pennsylvania.csv.gz"
TX_TRACTS = "texas/CenPop2010_Mean_TR48.txt", "texas/SVI2018_Texas.csv.gz"
COUNTY_SECONDS, STATE_SECONDS, GIGABYTES = 20, 120, 2
RUNS = {
    "Philadelphia, by ZIP code": (PENNSYLVANIA, (), "Philadelphia"),
    "Philadelphia, by tract": (PENNSYLVANIA, PA_TRACTS, "Philadelphia"),
    "Harris County, by tract": (GEOCODED, TX_TRACTS, "Harris"),
    "Texas, by ZIP code": (TEXAS, (), ""),
    "Texas, by tract": (GEOCODED, TX_TRACTS, ""),
}


def run(providers: str, census: tuple[str, ...], county: str) -> dict:
    with tempfile.TemporaryDirectory() as out:
        command = [sys.executable, "-m", "edumarkets", "plan", providers, "--out", out]
        for flag, file in zip(("--centres", "--svi"), census, strict=False):
            command += [flag, file]
        start, quiet = time.perf_counter(), subprocess.DEVNULL
        process = subprocess.Popen(
            [*command, "--county", county], cwd=REAL, stdout=quiet, stderr=quiet
        )
        _, status, usage = os.wait4(process.pid, 0)
    seconds, gigabytes = time.perf_counter() - start, usage.ru_maxrss / 1e6
    goal = COUNTY_SECONDS if county else STATE_SECONDS
    return {
        "seconds": seconds,
        "processor_seconds": usage.ru_utime + usage.ru_stime,
        "gigabytes": gigabytes,
        "meets_goal": status == 0 and seconds < goal and gigabytes < GIGABYTES,
    }


def cost_of_zip_codes(coarse: Region, fine: Region, county: str) -> dict:
    """The share of the fine plan's weighted gain that the coarse plan's picks achieve there."""
    rough, sharp = (Plan.of(region, county, Settings()) for region in (coarse, fine))
    sites, providers = sharp.scope.candidates["build"], sharp.scope.providers
    is_picked = providers["provider_id"].isin(rough.picks("upgrade")["provider_id"])
    picks = {
        "build": sites.index[np.unique(closest(rough.picks("build"), sites))],
        "upgrade": providers.index[is_picked].intersection(sharp.scope.candidates["upgrade"].index),
    }
    return {a: p.instead(picks[a]).weighted_gain / p.weighted_gain for a, p in sharp.lists.items()}


def index_correlation(coarse: Region, fine: Region) -> float:
    tracts = fine.areas[fine.areas["children"] > 0]
    stand_in = coarse.areas["svi"].to_numpy()[closest(tracts, coarse.areas)]
    return np.corrcoef(stand_in, tracts["svi"])[0, 1]


def against_the_optimum(region: Region) -> pd.DataFrame:
    """Three sites, in each county with 4 to 14 candidates: the search's share of the best gain."""
    rows = []
    for county in region.areas["county"].unique():
        plan = Plan.of(region, county, Settings(sites=3))
        for action, candidates in plan.scope.candidates.items():
            if 4 <= len(candidates) <= 14 and action in plan.lists:
                gains = plan.comparisons[action]["weighted_gain"]
                gains["search"] = plan.model.plan(action).weighted_gain
                rows.append(gains[["search", checks.THUMB]] / gains[checks.EXACT])
    return pd.DataFrame(rows)


def main() -> int:
    if not REAL.is_dir():
        print(f"Skipped: the agencies' lists are not in {REAL}. Set EDUMARKETS_SHARED.")
        return 0
    table = pd.DataFrame({name: run(*arguments) for name, arguments in RUNS.items()}).T
    print(table.infer_objects().round(1).to_string(), flush=True)
    Path("_build").mkdir(exist_ok=True)
    table.rename_axis("task").to_csv("_build/plan.csv")
    warnings.simplefilter("ignore")
    texas = (
        read_region(REAL / TEXAS),
        read_region(REAL / GEOCODED, REAL / TX_TRACTS[0], [REAL / TX_TRACTS[1]]),
    )
    listed = REAL / PENNSYLVANIA
    pennsylvania = (
        read_region(listed),
        read_region(listed, REAL / PA_TRACTS[0], [REAL / PA_TRACTS[1]]),
    )
    counties = ("Harris", "Dallas", "Bexar", "Travis")
    print(pd.DataFrame({county: cost_of_zip_codes(*texas, county) for county in counties}).round(2))
    print(
        "Correlation with the CDC's index:", [index_correlation(*r) for r in (texas, pennsylvania)]
    )
    print(against_the_optimum(pennsylvania[0]).describe().round(3))
    return not table["meets_goal"].all()


if __name__ == "__main__":
    sys.exit(main())
