import numpy as np
import pandas as pd

import edumarkets as em


def _town(run):
    rng = np.random.default_rng(0)

    def places(count):
        return {"lat": rng.uniform(40, 40.3, count), "lon": rng.uniform(-75.3, -75, count)}

    areas = pd.DataFrame({"area_id": range(30), **places(30), "children": rng.integers(9, 120, 30)})
    sites = pd.DataFrame(
        {"provider_id": range(12), **places(12), "capacity": rng.integers(9, 120, 12)}
    )
    tables, units = {"areas": areas, "sites": sites}, {"children": 1000, "capacity": 1000}
    return {"tables": tables, "run": run, "ids": ["area_id", "provider_id"], "units": units}


def access():
    def run(areas, sites):
        scores = [em.spatial.access(areas, sites, 6, weight) for weight in (None, lambda d: 1 / d)]
        return [areas.join(score, on="area_id")["access"].sort_index() for score in scores]

    return _town(run)


def choice_sets():
    return _town(lambda areas, sites: np.sort(em.spatial.choice_sets(areas, sites, 6)["distance"]))


def great_circle():
    def run(areas, sites):
        return np.sort(em.spatial.great_circle(areas["lat"], areas["lon"], 40, -75))

    return _town(run)
