"""One Monte Carlo run of local IV, on a fresh small twin."""

import pandas as pd

from edumarkets.papers.universal_care import model
from edumarkets.papers.universal_care.exhibits.tables import label
from edumarkets.papers.universal_care.twin import simulate


def trial(seed: int) -> pd.DataFrame:
    twin = simulate("small", seed)
    fit = model.Specification(draws=99, seed=seed).fit(model.main_sample(twin))
    table = model.digest(fit).assign(truth=twin.truth["ready"])
    return table.loc[["ate", "tt", "tut", "p^2", "p:minority"]].rename(label)
