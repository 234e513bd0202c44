"""How often intervals hold the truth, over stored Monte Carlo runs."""

import numpy as np
import pandas as pd
from scipy import stats

from edumarkets.report.findings import finding

GOAL = (0.93, 0.97)


def summarise_coverage(runs: pd.DataFrame) -> pd.DataFrame:
    """Coverage misses the goal if a one-sided binomial test at 1% puts it outside 93 to 97%."""
    runs = runs.dropna(subset="covered").astype({"covered": bool})  # A study's check is no run.
    by = runs.groupby(["estimator", "parameter"], sort=False)
    hits, count = by["covered"].sum(), by.size()
    low, high = stats.binom.cdf(hits, count, GOAL[0]), stats.binom.sf(hits - 1, count, GOAL[1])
    table = {
        "runs": count,
        "coverage": hits / count,
        "truth": by["truth"].mean() if "truth" in runs else np.nan,
        "bias": by["error"].mean(),
        "bias_error": by["error"].sem(),
        "size": by["size"].first(),
        "verdict": np.select([low < 0.01, high < 0.01], ["too narrow", "too wide"], "meets"),
    }
    return pd.DataFrame(table).reset_index()


def stored_coverage(*studies: str) -> pd.DataFrame:
    """The summary of some files under ``data/findings/runs``, for a page."""
    table = summarise_coverage(pd.concat([finding(f"runs/{name}") for name in studies]))
    table["estimator"] += " (" + table.pop("size") + ")"
    return table.set_index(["estimator", "parameter"])
