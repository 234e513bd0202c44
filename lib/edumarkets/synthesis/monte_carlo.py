"""Bias and coverage of each chapter's main estimator."""

from collections.abc import Callable
from importlib import import_module

import pandas as pd
from scipy import stats

from edumarkets.numerics.cache import cached
from edumarkets.numerics.parallel import parallel_map
from edumarkets.numerics.seeds import generator
from edumarkets.papers.studies import RUNS
from edumarkets.synthesis.coverage import stored_coverage

FEW_RUNS = 5  # More repay the seconds that processes take to start.


@cached
def _trials(trial: Callable[[int], pd.DataFrame], seeds: list[int]) -> pd.DataFrame:
    # ``trial`` is an argument so that the cache is keyed on its chapter's source.
    found = parallel_map(trial, seeds, "Monte Carlo", processes=len(seeds) > FEW_RUNS)
    return pd.concat(found, keys=seeds, names=["seed", "Parameter"])


def study(chapter: str, runs: int, seed: int) -> pd.DataFrame:
    """A row for each parameter. Coverage falls short if a one-sided binomial test at 1% says so."""
    trial = import_module(f"edumarkets.papers.{chapter}.recovery").trial
    seeds = [int(generator(seed, "monte carlo", run).integers(2**31)) for run in range(runs)]
    return summarise(_trials(trial, seeds))


def stored(chapter: str) -> pd.DataFrame:
    """The chapter's stored runs, summarised."""
    studies = import_module(f"edumarkets.papers.{chapter}.findings").STUDIES
    folders = [each.name.partition("/") for each in studies]
    return stored_coverage(*(name for folder, _, name in folders if folder == RUNS))


def summarise(trials: pd.DataFrame) -> pd.DataFrame:
    error = trials["estimate"] - trials["truth"]
    covered = error.abs() <= stats.norm.ppf(0.975) * trials["std_error"]
    by = trials.assign(error=error, covered=covered).groupby("Parameter", sort=False)
    return pd.DataFrame(
        {
            "Truth": by["truth"].mean(),
            "Bias": by["error"].mean(),
            "Bias se": by["error"].sem(),
            "Spread of estimates": by["error"].std(),
            "Mean standard error": by["std_error"].mean(),
            "Coverage": by["covered"].mean(),
            "Falls short": stats.binom.cdf(by["covered"].sum(), by.size(), 0.95) < 0.01,
        }
    )
