import numpy as np
import pandas as pd
import pytest
from linearmodels.iv import IVGMM

from edumarkets.inference.conditions import Conditions
from edumarkets.inference.effects import FixedEffects
from edumarkets.inference.gmm import GMM


def test_three_sets_of_effects_match_dummies():
    rng = np.random.default_rng(0)
    codes, values = [rng.integers(n, size=300) for n in (4, 40, 7)], rng.normal(size=(300, 2))
    dummies = np.hstack([np.eye(c.max() + 1)[c] for c in codes])
    residual = values - dummies @ np.linalg.lstsq(dummies, values)[0]
    np.testing.assert_allclose(FixedEffects(codes).residual(values), residual, atol=1e-10)


def test_two_steps_match_linearmodels():
    rng = np.random.default_rng(1)
    z = pd.DataFrame(rng.normal(size=(500, 4)), columns=list("abcd"))
    shock = rng.normal(size=500) * (1 + z["a"].abs())
    x = (z["b"] + z["c"] - z["d"] + shock).rename("x")
    y = 2 * x - z["a"] + shock
    conditions = Conditions("main", z, z[["a"]], reweight="covariance")
    gmm = GMM([conditions], lambda theta: [np.vstack([y - theta[0] * x, -x])], ["x"])
    fit, peer = gmm.fit({"x": 0.0}, steps=2), IVGMM(y, z[["a"]], x, z[["b", "c", "d"]]).fit()
    np.testing.assert_allclose(fit.params[peer.params.index], peer.params, rtol=1e-8)
    np.testing.assert_allclose(fit.std_errors[peer.params.index], peer.std_errors, rtol=1e-8)


def test_known_variances_give_the_inverse_variance_mean():
    seen, variance = np.array([1.0, 4.0]), np.array([1.0, 2.0])
    survey = Conditions("survey", variance=variance, reweight="nothing")
    fit = GMM([survey], lambda t: [np.vstack([t - seen, np.ones(2)])], ["mean"]).fit({"mean": 0})
    assert fit.params["mean"] == pytest.approx(2.0)
    assert fit.std_errors["mean"] == pytest.approx(np.sqrt(2 / 3))


def test_a_repeated_block_adds_no_precision_when_clusters_are_shared():
    seen, clusters = np.random.default_rng(2).normal(size=60), np.arange(60) // 3

    def error(copies, level):
        blocks = [Conditions(str(n), clusters=clusters, level=level) for n in range(copies)]
        gmm = GMM(blocks, lambda t: [np.vstack([t - seen, np.ones(60)])] * copies, ["mean"])
        return gmm.fit({"mean": 0}).std_errors["mean"]

    assert error(2, "town") == pytest.approx(error(1, "town"))
    assert error(2, "") == pytest.approx(error(1, "") / np.sqrt(2))
