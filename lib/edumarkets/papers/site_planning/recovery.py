"""The two-step estimator on fresh twins: for the Monte Carlo study, and with more families."""

import functools

import pandas as pd

from edumarkets.numerics.cache import cached
from edumarkets.papers.dataset import Dataset
from edumarkets.papers.site_planning import model
from edumarkets.papers.site_planning.exhibits.tables import label
from edumarkets.papers.site_planning.twin import Map, populate, simulate
from edumarkets.papers.site_planning.twin.state import state

CROWD = 20
SLOPES, LEVELS = ["miles", "top:miles", "top:svi"], ["centre", "top"]


def _column_3(twin: Dataset) -> pd.DataFrame:
    sample = model.Sample.of(twin)
    slopes = model.first_step(sample, model.Specification())
    levels = model.second_step(sample, slopes.effects).table.loc[model.LEVELS]
    return pd.concat([levels, slopes.table]).assign(truth=twin.truth["demand"])


@cached
def enlarged(size: str, seed: int) -> pd.DataFrame:
    """With so many families that few programmes go unchosen."""
    return _column_3(simulate(size, seed, CROWD))


def trial(seed: int) -> pd.DataFrame:
    return _column_3(simulate("small", seed)).loc[[*SLOPES, *LEVELS]].rename(label)


@functools.cache
def _one_map() -> Map:
    return Map.of(*state(1.0, 0))


def both_second_steps(seed: int) -> pd.DataFrame:
    """At the paper's size, on one map, with new ratings, qualities and choices."""
    twin = populate(_one_map(), seed)
    sample = model.Sample.of(twin)
    slopes = model.first_step(sample, model.Specification())
    corrected = model.first_step(sample, model.Specification(debias=True))
    steps = {
        "Logit with provider effects": slopes.table.loc[SLOPES],
        "The same, less its bias": corrected.table.loc[SLOPES],
        "Second step, the paper's": model.second_step(sample, slopes.effects).table.loc[LEVELS],
        "Second step, every programme": model.whole_second_step(sample, slopes).table.loc[LEVELS],
    }
    table = pd.concat([rows.assign(estimator=name) for name, rows in steps.items()])
    return table.assign(truth=twin.truth["demand"][table.index].to_numpy()).rename(label)
