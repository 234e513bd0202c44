import numpy as np
import pandas as pd

import edumarkets as em


def plan_sites():
    rng = np.random.default_rng(0)

    def places(count):
        return {"lat": rng.uniform(40, 40.1, count), "lon": rng.uniform(-75.1, -75, count)}

    areas = pd.DataFrame({"area_id": range(9), **places(9), "children": rng.integers(20, 120, 9)})
    providers = pd.DataFrame({"provider_id": range(6), **places(6), "top": [0, 0, 0, 1, 1, 0]})
    providers["seats"] = rng.integers(10, 100, 6)
    candidates = pd.DataFrame({"candidate": range(5), **places(5), "top": 1, "seats": 50})

    def run(areas, providers, candidates):
        tastes = {"miles": -0.5, "top": 0.8}
        plan = em.markets.plan_sites(
            tastes, areas, providers, candidates, 2, seats="seats", target="top"
        )
        return [plan.sites["gain"] / plan.sites["enrolment"], np.sort(plan.areas["after"])]

    return {
        "tables": {"areas": areas, "providers": providers, "candidates": candidates},
        "run": run,
        "ids": ["area_id", "provider_id", "candidate"],
        "units": {"children": 1000, "seats": 1000},
    }
