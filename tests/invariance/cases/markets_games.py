import numpy as np
import pandas as pd

import edumarkets as em


def FiniteGame():
    game = em.markets.FiniteGame(
        states={"wear": range(10)},
        actions={"do": ["keep", "renew"]},
        payoffs={"price": "-(do == 'renew')", "upkeep": "-20 * wear * (do == 'keep')"},
        transitions={"wear": "minimum(wear * (do == 'keep') + use, 9)"},
        shocks={"use": {0: 0.4, 1: 0.6}},
        discount=0.9,
    )
    panel = game.simulate({"price": 3, "upkeep": 0.02}, pd.DataFrame({"wear": [0] * 30}), 20)

    def run(panel):
        return game.estimate(panel, bootstrap=3).table

    return {"tables": {"panel": panel.reset_index()}, "run": run, "ids": ["market"]}


def _providers(markets):
    rng = np.random.default_rng(0)
    opens, lives = rng.integers(2002, 2012, 50 * markets), rng.geometric(0.2, 50 * markets)
    rows = [
        (n, n % markets, year, 1 + int(year - first > n % 5), 10 + 30 * (n % markets), lives[n])
        for n, first in enumerate(opens)
        for year in range(first, first + lives[n])
    ]
    panel = pd.DataFrame(rows, columns=["provider", "market", "year", "state", "size", "life"])
    return panel.query("2008 <= year <= 2011")


def dynamic_game():
    def run(panel):
        options = {"discount": 0.9, "draws": 4, "bootstrap": 4}
        fit = em.markets.dynamic_game(panel, "log1p(rivals) + size", "enters + upgrades", **options)
        exits = fit.predict()["exit"]
        return [fit.tstats, fit.loglik, exits.mean(), exits.std()]

    units, ids = {"size": 1000}, ["provider", "market"]
    return {
        "tables": {"panel": _providers(5)},
        "run": run,
        "ids": ids,
        "units": units,
        "tolerance": 1e-3,
    }


def Competition():
    """Its economy alone: a network's training would turn rounding into noise."""
    rng = np.random.default_rng(0)
    families = pd.MultiIndex.from_product(
        [["Ayr"], range(5), ["x", "y"], [200, 900]], names=["market", "area", "group", "income"]
    ).to_frame(index=False)
    families = families.assign(
        lat=40 + families["area"] / 50, lon=-77.0, children=rng.integers(99, size=20)
    )
    tastes = pd.DataFrame(
        {"price": -0.1, "price_over_income": -9, "distance": [-1, -2]}, ["x", "y"]
    )

    def run(families):
        sites = pd.DataFrame({"lat": [40.0, 40.05], "lon": -77.0})
        economy = em.markets.Competition(families, tastes).economy("Ayr", sites, [1])
        pull = economy.places.pull * np.exp(economy.places.top)[..., None]
        return [economy.children @ pull, economy.alpha]

    return {"tables": {"families": families}, "run": run, "ids": ["area"]}


def _city(run):
    rng = np.random.default_rng(0)

    def places(count):
        return {"lat": rng.uniform(40, 40.1, count), "lon": rng.uniform(-75.1, -75, count)}

    homes = pd.DataFrame({"group": rng.choice(["a", "b", "c"], 30), **places(30)})
    homes = homes.assign(children=rng.integers(9, 120, 30), income=rng.integers(9, 120, 30))
    schools = pd.DataFrame({"school": range(8, 28), "fee": rng.integers(9, size=20), **places(20)})
    utility = {"a:peer_a": 4, "b:peer_b": 4, "distance": -0.5, "income:fee": -0.002}

    def both(homes, schools, sites):
        options = {"groups": "group", "count": "children", "starts": 4, "tolerance": 1e-10}
        return run(em.markets.sorting_equilibrium(homes, schools, utility, **options), sites)

    tables = {
        "homes": homes,
        "schools": schools[:6],
        "sites": schools[6:].assign(won=[1, 0, 0, 0] * 3 + [0, 0]),
    }
    return {"tables": tables, "run": both, "ids": ["school"], "tolerance": 1e-5}


def sorting_equilibrium():
    def run(city, sites):
        schools = city.schools.sort_values("pupils")
        return [
            schools[["peer_a", "peer_c"]],
            city.households.sort_index(),
            city.equilibria,
            city.radius,
        ]

    return _city(run) | {"units": {"children": 1000}}


def regulated_entry():
    def run(city, sites):
        entered = sites[sites["won"].astype(int) == 1]
        fit = em.markets.regulated_entry(city, sites, revenue=3, applications=0.6, entered=entered)
        return [fit.table, np.sort(fit.forecasts["pupils"])]

    return _city(run)
