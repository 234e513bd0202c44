"""The demand estimator against PyBLP, where households differ in where they live."""

import numpy as np
import pandas as pd
import pytest

import edumarkets as em
from edumarkets.spatial.distance import great_circle

pyblp = pytest.importorskip("pyblp")


def test_agrees_with_pyblp_on_a_spatial_case():
    rng, products, households = np.random.default_rng(0), [], []
    for town in range(25):
        offer = pd.DataFrame(rng.uniform(0, 0.06, (5, 2)), columns=["lat", "lon"])
        people = pd.DataFrame(rng.uniform(0, 0.06, (6, 2)), columns=["lat", "lon"])
        people = people.merge(pd.DataFrame({"rich": [0.0, 1.0]}), how="cross")
        weights = rng.uniform(1, 9, 12) * np.where(people["rich"], rng.uniform(0.3, 4), 1)
        weights /= weights.sum()
        miles = great_circle(people[["lat"]], people[["lon"]], offer["lat"], offer["lon"])
        quality, rich = rng.normal(size=5), people[["rich"]].to_numpy()
        delta = -1 + 0.5 * quality + 0.1 * rng.normal(size=5)
        pull = np.exp(delta - 0.8 * miles + 0.7 * rich * quality)
        z = [weights @ miles, weights @ (rich * quality), quality**2, weights @ miles**2]
        products.append(
            offer.assign(
                market_ids=town,
                quality=quality,
                shares=weights @ (pull / (1 + pull.sum(axis=1, keepdims=True))),
                **{f"demand_instruments{n}": column for n, column in enumerate(z)},
            )
        )
        by_school = {f"miles{j}": column for j, column in enumerate(miles.T)}
        households.append(people.assign(market_ids=town, weights=weights, **by_school))
    products, households = (pd.concat(p, ignore_index=True) for p in (products, households))
    ours = em.choice.demand(
        products,
        "shares ~ quality",
        market="market_ids",
        households=households,
        weight="weights",
        tastes=["distance", "rich:quality"],
        instruments=" + ".join(f"demand_instruments{n}" for n in range(4)),
    )
    pyblp.options.verbose = False
    problem = pyblp.Problem(
        (pyblp.Formulation("1 + prices"), pyblp.Formulation("1 + prices")),
        # PyBLP insists on a price, so quality plays that part and is its own instrument.
        products.assign(prices=products["quality"], demand_instruments4=products["quality"]),
        pyblp.Formulation("0 + miles + rich"),
        households.assign(nodes0=0.0),
    )
    peer = problem.solve(
        sigma=np.zeros((2, 2)),
        pi=np.diag([-0.3, 0.3]),
        method="1s",
        optimization=pyblp.Optimization("bfgs", {"gtol": 1e-8}),
        center_moments=False,
    )
    table = ours.table.loc[["distance", "rich:quality", "Intercept", "quality"]]
    np.testing.assert_allclose(table["estimate"], [*np.diag(peer.pi), *peer.beta.ravel()], 1e-6)
    errors = [*np.diag(peer.pi_se), *peer.beta_se.ravel()]
    np.testing.assert_allclose(table["std_error"], errors, rtol=1e-5)
    np.testing.assert_allclose(ours.delta, peer.delta.ravel(), atol=1e-6)
