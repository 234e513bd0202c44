"""One Monte Carlo run of the demand estimator: new shocks and compositions in a small city."""

from functools import cache

import pandas as pd

from edumarkets.papers.charter_entry import model, twin
from edumarkets.papers.charter_entry.city import build
from edumarkets.papers.charter_entry.exhibits.tables import label

SHOWN = ["distance", "distance:charter", "peer_nonpoor", "white:peer_white", "nonpoor:charter"]


@cache
def _setting() -> dict[str, pd.DataFrame]:
    """One small twin's city, with a third of its ordinary campuses.

    Those that move or have a special focus all stay, as some parameters rest on them alone.
    """
    given = twin.setting("small", 0)
    schools = given["schools"]
    campuses = schools.groupby("campus")
    first = campuses.first()
    keep = first.groupby(["type", "level"]).cumcount() % 3 == 0
    keep |= (campuses["area"].nunique() > 1) | ~first["focus"].isin(["core", "other"])
    return given | {"schools": schools[schools["campus"].map(keep)].reset_index(drop=True)}


def trial(seed: int) -> pd.DataFrame:
    sample = twin.observe(_setting(), seed)
    table = model.fit(build(sample.tables), model.Specification()).table
    table = table.assign(truth=sample.truth["utility"])
    return table.loc[SHOWN, ["truth", "estimate", "std_error"]].rename(label)
