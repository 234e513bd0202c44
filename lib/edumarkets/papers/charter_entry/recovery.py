"""One Monte Carlo run of the demand estimator, on a fresh small twin."""

import pandas as pd

from edumarkets.papers.charter_entry import model
from edumarkets.papers.charter_entry.city import build
from edumarkets.papers.charter_entry.twin import simulate

SHOWN = {
    "distance": "Distance",
    "distance:charter": "Distance × charter",
    "peer_white": "Share white",
    "white:peer_white": "White child × share white",
    "nonpoor:charter": "Not poor × charter",
}


def trial(seed: int) -> pd.DataFrame:
    twin = simulate("small", seed)
    table = model.fit(build(twin.tables), model.Specification()).table
    table = table.assign(truth=twin.truth["utility"])[["truth", "estimate", "std_error"]]
    return table.loc[list(SHOWN)].rename(SHOWN)
