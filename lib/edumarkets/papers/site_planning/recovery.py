"""The two-step estimator on fresh twins: for the Monte Carlo study, and with more families."""

import pandas as pd

from edumarkets.numerics.cache import cached
from edumarkets.papers.site_planning import model
from edumarkets.papers.site_planning.exhibits.tables import label
from edumarkets.papers.site_planning.twin import simulate

CROWD = 20


def _column_3(size: str, seed: int, crowd: int) -> pd.DataFrame:
    twin = simulate(size, seed, crowd)
    sample = model.Sample.of(twin)
    slopes = model.first_step(sample, model.Specification())
    levels = model.second_step(sample, slopes.effects).table.loc[model.LEVELS]
    return pd.concat([levels, slopes.table]).assign(truth=twin.truth["demand"])


@cached
def enlarged(size: str, seed: int) -> pd.DataFrame:
    """With so many families that few programmes go unchosen."""
    return _column_3(size, seed, CROWD)


def trial(seed: int) -> pd.DataFrame:
    rows = ["miles", "top:miles", "top:svi", "centre", "top"]
    return _column_3("small", seed, 1).loc[rows].rename(label)
