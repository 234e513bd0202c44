"""One Monte Carlo run of the two-step estimator, on a fresh small twin."""

import pandas as pd

from edumarkets.papers.site_planning import model
from edumarkets.papers.site_planning.tables import label
from edumarkets.papers.site_planning.twin import simulate


def trial(seed: int, size: str = "small", crowd: int = 1) -> pd.DataFrame:
    twin = simulate(size, seed, crowd)
    sample = model.Sample.of(twin)
    slopes = model.first_step(sample, model.Specification())
    levels = model.second_step(sample, slopes.effects).table.loc[["centre", "top"]]
    table = pd.concat([slopes.table.loc[["miles", "top:miles", "top:svi"]], levels])
    return table.assign(truth=twin.truth["demand"]).rename(label)
