"""The cluster bootstrap, by reweighting."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from edumarkets.errors import (
    ConvergenceError,
    ConvergenceWarning,
    DataWarning,
    InputError,
    in_range,
)
from edumarkets.numerics.arrays import Floats
from edumarkets.numerics.parallel import parallel_map
from edumarkets.numerics.seeds import generator

Statistic = Callable[[Floats], pd.Series]
MOST_FAILED = 0.1


@dataclass(frozen=True)
class Draws:
    """One row for each draw that worked, one column for each name, and why the others failed."""

    values: pd.DataFrame
    failures: dict[int, str]

    @property
    def std_errors(self) -> pd.Series:
        return self.values.std()

    @property
    def cov(self) -> pd.DataFrame:
        return self.values.cov()

    def describe(self) -> str:
        gaps = int(self.values.isna().any(axis=1).sum())
        text = f"{len(self.values) + len(self.failures)} draws, {len(self.failures)} failed"
        return text + (f", {gaps} lost a column" if gaps else "")


def cluster_counts(clusters: int, seed: int, draw: int) -> Floats:
    """How often each cluster comes up in one draw."""
    picks = generator(seed, "bootstrap", draw).integers(clusters, size=clusters)
    return np.bincount(picks, minlength=clusters).astype(float)


def bootstrap(
    statistic: Statistic,
    clusters: int,
    draws: int,
    seed: int = 0,
    *,
    label: str = "Bootstrap",
    processes: bool = False,
) -> Draws:
    """Resample whole clusters with replacement.

    ``statistic`` takes the number of times that each cluster was drawn, to use as a frequency
    weight, and returns named values. Draws are aligned by name. One that raises an input,
    convergence or linear-algebra error is counted and reported. Past a tenth of the draws the
    warning is a `ConvergenceWarning`, which stops a chapter.
    """
    if clusters < 2:
        raise InputError("The bootstrap needs at least two clusters, and the data have one.")
    return replicate(partial(_reweighted, statistic, clusters, seed), draws, label, processes)


def replicate(
    statistic: Callable[[int], pd.Series],
    draws: int,
    label: str = "Bootstrap",
    processes: bool = False,
) -> Draws:
    """A statistic that does its own resampling, for each number of a draw."""
    in_range("The number of bootstrap draws", draws, 2, whole=True)
    task = partial(_draw, statistic)
    results = dict(enumerate(parallel_map(task, range(draws), label, processes=processes)))
    failures = {draw: result for draw, result in results.items() if isinstance(result, str)}
    if failures:
        message = f"{len(failures)} of {draws} bootstrap draws failed: {min(failures.values())}"
        message = message.rstrip(".") + "."
        if draws - len(failures) < 2:
            raise ConvergenceError(message)
        if len(failures) > MOST_FAILED * draws:
            message += f" With more than {MOST_FAILED:.0%} lost, the errors cannot be trusted."
            warnings.warn(message, ConvergenceWarning, stacklevel=2)
        else:
            warnings.warn(f"{message} The errors use the others.", DataWarning, stacklevel=2)
    kept = {draw: result for draw, result in results.items() if draw not in failures}
    return Draws(pd.concat(kept, axis=1, sort=False).T, failures)


def _reweighted(statistic: Statistic, clusters: int, seed: int, draw: int) -> pd.Series:
    return statistic(cluster_counts(clusters, seed, draw))


def _draw(statistic: Callable[[int], pd.Series], draw: int) -> pd.Series | str:
    try:
        return statistic(draw)
    except (InputError, ConvergenceError, np.linalg.LinAlgError) as error:
        return str(error)
