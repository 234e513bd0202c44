import numpy as np
import pandas as pd
import pytest

from edumarkets import InputError
from edumarkets.inference.duration import maximise_weibull, weibull


def spells(count=3000):
    rng = np.random.default_rng(0)
    x, z = rng.normal(size=count), rng.integers(0, 2, count)
    wait = (rng.exponential(size=count) / np.exp(-2 + 0.5 * x - 0.7 * z)) ** (1 / 0.75)
    limit = rng.uniform(1, 40, count)
    return pd.DataFrame({"t": np.minimum(wait, limit), "offer": wait < limit, "x": x, "z": z})


def test_agrees_with_lifelines():
    lifelines = pytest.importorskip("lifelines")
    data = spells()
    fit = weibull(data, "t ~ x + z", event="offer")
    peer = lifelines.WeibullAFTFitter().fit(data, "t", "offer")
    log_shape = peer.params_["rho_"]["Intercept"]
    expected = -np.exp(log_shape) * peer.params_["lambda_"][["Intercept", "x", "z"]]
    # The peer's optimiser stops at about 1e-5.
    np.testing.assert_allclose(fit.params, [*expected, log_shape], atol=2e-4)
    assert fit.std_errors["ln(p)"] == pytest.approx(peer.standard_errors_["rho_"].iloc[0], 1e-3)
    assert float(fit.notes["Log likelihood"].replace(",", "")) == round(peer.log_likelihood_, 2)


def test_recovers_the_truth():
    fit = weibull(spells(100_000), "t ~ x + z", event="offer")
    assert (abs(fit.params - [-2, 0.5, -0.7, np.log(0.75)]) < 3 * fit.std_errors).all()
    assert fit.std_errors.max() < 0.015


def test_a_weight_of_two_is_a_repeated_row():
    data = spells(300).astype(float)
    counts = np.arange(300) % 3
    x = np.column_stack([np.ones(300), data["x"]])
    weighted = maximise_weibull(x, data["t"].to_numpy(), data["offer"].to_numpy(), counts)
    repeated = weibull(data.loc[data.index.repeat(counts)], "t ~ x", event="offer")
    np.testing.assert_allclose(weighted.x, repeated.params, atol=1e-6)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"t": 0}, "above 0"),
        ({"offer": 0}, "censored"),
        ({"z": lambda d: 2 * d["x"]}, "'z' is collinear"),
        ({"z": lambda d: d["z"] * ~d["offer"]}, "'z' separates"),
    ],
)
def test_bad_input_is_named(change, message):
    with pytest.raises(InputError, match=message):
        weibull(spells(200).assign(**change), "t ~ x + z", event="offer")
