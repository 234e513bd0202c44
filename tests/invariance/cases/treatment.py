import numpy as np
import pandas as pd

import edumarkets as em


def _children():
    rng = np.random.default_rng(0)
    z, v, noise = rng.normal(size=(3, 900))
    kids = pd.DataFrame({"z": z, "age": rng.integers(18, 45, 900), "town": np.arange(900) % 30})
    kids = kids.assign(kind=rng.choice(["flat", "house"], 900), w=rng.uniform(1, 3, 900))
    index = z + (kids.age - 30) / 20 - v
    kids = kids.assign(d=1 * (index > 0), level=np.digitize(index, [-0.7, 0.7]))
    kids["y"] = 0.4 * kids.age - 0.006 * kids.age**2 + kids.d * (1 - v / 2) + noise / 4
    kids.loc[3, "z"] = np.nan
    return {"tables": {"kids": kids}, "ids": ["town", "kind"], "units": {"z": 1e4, "w": 1e-6}}


COVARIATES = "age + I(age**2) + kind"
OPTIONS = {"common": "C(town)", "cluster": "town", "weights": "w"}


def mte():
    def run(kids):
        fit = em.treatment.mte(kids, f"y ~ {COVARIATES}", f"d ~ z + {COVARIATES}", **OPTIONS)
        drawn = em.treatment.mte(kids, "y ~ age", "d ~ z + age", cluster="town", bootstrap=3)
        return [fit.effects, fit.iv(), fit.propensity["score"].sort_index(), drawn.effects]

    return _children() | {"run": run}


def mte_bounds():
    def run(kids):
        curves = {"untreated": "u + I(u**2) + age + kind", "treated": "u + I(u**2) + age + kind"}
        model = {"moments": "y ~ d + z + age + kind", "weights": "w", "cluster": "town", **curves}
        found = em.treatment.mte_bounds(kids, "y", "d ~ z + age + kind", **model, bootstrap=3)
        return [found.table, found.curve([0.5])]

    return _children() | {"run": run}


def mte_compare():
    def run(kids):
        table = em.treatment.mte_compare(kids, "y ~ kind", "d ~ z + kind", weights="w").table
        return [table.fillna(0)]  # Bounds have no estimate, and a local fit no analytic error.

    return _children() | {"run": run}


def ordered_roy():
    def run(kids):
        formulas = f"y ~ {COVARIATES}", f"level ~ z + {COVARIATES}"
        fit = em.treatment.ordered_roy(kids, *formulas, generalised=False, **OPTIONS)
        return [fit.effects, fit.slopes]

    return _children() | {"run": run}


def event_study():
    rng = np.random.default_rng(0)
    panel = pd.DataFrame({"unit": np.repeat(range(60), 6), "year": np.tile(range(1, 7), 60)})
    panel = panel.assign(first=(panel.unit % 3).map({0: 3, 1: 5}), age=rng.integers(18, 45, 360))
    panel["y"] = (panel.year >= panel["first"]) + panel.age**2 / 500 + rng.normal(size=360)

    def run(panel):
        fit = em.treatment.event_study(panel, "y", "unit", "year", "first", controls="I(age**2)")
        return [fit.table, fit.att]

    units = {"year": 5, "first": 5, "age": 12}
    return {"tables": {"panel": panel}, "run": run, "ids": ["unit"], "units": units}
