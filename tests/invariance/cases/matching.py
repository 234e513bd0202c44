import numpy as np
import pandas as pd

import edumarkets as em


def assign():
    rng = np.random.default_rng(0)
    lists = pd.DataFrame({"family": np.repeat(range(40), 3), "rank": np.tile([1, 2, 3], 40)})
    lists["nursery"] = np.concatenate([rng.permutation(12)[:3] for _ in range(40)])
    lists["points"] = rng.permutation(120)
    seats = pd.DataFrame({"nursery": range(12), "seats": rng.integers(1, 4, 12)})

    def run(lists, seats):
        wishes = {
            f: rows.sort_values("rank")["nursery"]
            for f, rows in lists.groupby("family", observed=True)
        }
        points = {
            n: rows.set_index("family")["points"]
            for n, rows in lists.groupby("nursery", observed=True)
        }
        places = em.matching.assign(wishes, points, seats.set_index("nursery")["seats"]).assignment
        pairs = zip(lists["family"], lists["nursery"], strict=True)
        return pd.Series([places[f] == n for f, n in pairs], lists.index).sort_index()

    tables = {"lists": lists, "seats": seats}
    return {"tables": tables, "run": run, "ids": ["family", "nursery"], "units": {"points": 0.01}}


def _rolls(index):
    rng = np.random.default_rng(0)
    rolls = pd.DataFrame(rng.integers(1, 120, (30, 2)), columns=["poor", "rich"])
    run = lambda rolls: index(rolls["poor"], rolls["rich"])  # noqa: E731
    return {"tables": {"rolls": rolls}, "run": run, "units": {"poor": 0.001}}


def gini():
    return _rolls(em.matching.gini)


def dissimilarity():
    return _rolls(em.matching.dissimilarity)


def segregation_curve():
    return _rolls(em.matching.segregation_curve)
