import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy.special import expit

from edumarkets import InputError
from edumarkets.choice.individual.competitors import competitor_instruments
from edumarkets.choice.individual.quality import explain_effects
from edumarkets.spatial import great_circle
from edumarkets.spatial.reach import within


def test_instruments_equal_sums_over_explicit_sets():
    rng = np.random.default_rng(0)
    areas, providers = (
        pd.DataFrame({"lat": rng.uniform(30, 30.3, n), "lon": rng.uniform(-97.3, -97, n)})
        for n in (40, 150)
    )
    providers = providers.assign(
        capacity=rng.integers(9, 99, 150),
        centre=rng.integers(2, size=150),
        owner=rng.choice(list("abc"), 150),
    )
    families = rng.integers(1, 30, 40).astype(float)
    ours = competitor_instruments(providers, within(areas, providers, 4), families, rng.random(40))
    miles = great_circle(areas[["lat"]], areas[["lon"]], providers.lat, providers.lon)
    serves = (miles <= 4).astype(int)
    direct = serves.T @ serves > 0
    indirect = (direct.astype(int) @ direct > 0) & ~direct
    near = np.exp(
        -great_circle(providers[["lat"]], providers[["lon"]], providers.lat, providers.lon)
    ) - np.eye(150)
    demand = families @ (serves * np.exp(-miles))
    ratio = np.divide(providers.capacity.to_numpy(), demand, np.zeros(150), where=demand > 0)
    same = providers.owner.to_numpy()[:, None] == providers.owner.to_numpy()
    for name, rivals in (("direct", direct), ("indirect", indirect)):
        assert ours[f"{name}: count"].to_numpy() == approx((near * rivals).sum(axis=1))
        assert ours[f"{name}: slack, same owner"].to_numpy() == approx(
            (near * rivals * same * (ratio[:, None] - ratio)).sum(axis=1)
        )


def test_fitted_probabilities_remove_the_bias_of_least_squares():
    rng = np.random.default_rng(0)
    z = pd.DataFrame(1e-9 * rng.normal(size=(40_000, 2)), columns=["a", "b"])
    chance = expit(1.5e9 * z.a - 1)
    top = pd.DataFrame({"top": (rng.random(len(z)) < chance).astype(float)})
    effects = 4 * top.top - 3 * (top.top - chance) + rng.normal(size=len(z))
    constant = pd.DataFrame({"Intercept": np.ones(len(z))})
    assert explain_effects(effects, constant, top).params["top"] < 2.2
    fit = explain_effects(effects, constant, top, z)
    assert (
        fit.params["top"] == approx(4, abs=0.1)
        and fit.first_stage.diagnostics["f.stat"].iloc[0] > 1000
    )
    with pytest.raises(InputError, match="as many instruments"):
        explain_effects(effects, constant, top, 0 * z)
