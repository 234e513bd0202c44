"""Agreement with published results and with other packages."""

import json

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from edumarkets.treatment import mte, ordered_roy
from edumarkets.treatment.marginal.shapes import local_quadratic_slope


def case(shared, name, file="data.csv.gz"):
    folder = shared(f"reference/{name}")
    return pd.read_csv(folder / file), json.loads((folder / "expected.json").read_text())


@pytest.fixture(scope="module")
def college(shared):
    data, expected = case(shared, "mte_chv_mock")
    outcome = "wage ~ " + " + ".join(expected["spec"]["X"])
    selection = "state ~ " + " + ".join(expected["spec"]["Z"][1:])
    return (data, outcome, selection), expected


@pytest.mark.parametrize(
    "name", ["logit_u_plus_yob", "probit_u_plus_yob", "no_covariates_linear_mtr"]
)
def test_separate_approach_on_angrist_and_evans(shared, name):
    data, expected = case(shared, "mte_angrist_evans")
    peer = expected["computed"][name]
    outcome = "worked ~ yob" if "yob" in peer["m0_and_m1"] else "worked ~ 1"
    fit = mte(data, outcome, peer["propensity"], method="separate", link=peer["link"])
    # The peer divides by the number treated and we by the sum of scores: 1e-6 apart for a probit.
    assert list(fit.effects["estimate"]) == approx(
        [peer["ate"], peer["att"], peer["atu"]], abs=2e-6
    )
    assert fit.params["u"] == approx(peer["mtr_coef"]["[m0]u"], abs=1e-7)
    ends = fit.potential_outcomes([0, 1]).loc["y1", "estimate"]
    assert ends[1] - ends[0] == approx(peer["mtr_coef"]["[m1]u"], abs=1e-7)
    if name == "logit_u_plus_yob":
        assert fit.effects.at["tt", "estimate"] == approx(
            expected["published"][f"{name}_att"], abs=1e-8
        )


def test_probit(college):
    model, expected = college
    first = mte(*model).first_stage
    for ours, theirs in ((first.params, "coef"), (first.std_errors, "se")):
        assert ours.rename({"Intercept": "const"}).to_dict() == approx(
            expected["probit"][theirs], rel=1e-7
        )
    assert first.loglik == approx(expected["probit"]["loglik"], abs=1e-8)


@pytest.mark.parametrize("degree", [2, 3, 4])
def test_polynomial_local_iv(college, degree):
    model, expected = college
    peer, fit = expected["polynomial_local_iv"][f"K{degree}"], mte(*model, degree=degree)
    assert list(fit.curve(expected["u_grid"])["estimate"]) == approx(peer["mte"], abs=1e-7)
    assert list(fit.effects["estimate"]) == approx([peer["ate"], peer["tt"], peer["tut"]], abs=1e-7)
    assert fit.policy(score=lambda p: p + 0.05).estimate == approx(peer["prte"], abs=1e-7)


def test_normal_model_in_two_steps(college):
    model, expected = college
    peer, fit = expected["normal_two_step"], mte(*model, method="normal")
    assert list(fit.curve(expected["u_grid"])["estimate"]) == approx(peer["mte"], abs=1e-8)
    assert fit.params["v"] == approx(peer["cov_u0_v"], abs=1e-8)
    two_levels = ordered_roy(*model)
    assert two_levels.effects.iat[0, 0] == approx(peer["ate"], abs=1e-8)
    assert two_levels.std_errors["0:v"] == approx(fit.std_errors["v"], rel=1e-5)


def test_normal_model_by_maximum_likelihood(college):
    model, expected = college
    peer, fit = expected["normal_mle"], ordered_roy(*model, method="likelihood")
    assert fit.first_stage.loglik == approx(peer["loglik"], abs=1e-6)
    # The peer's search ends with a loss of precision, so its curve has five good digits.
    assert list(fit.curve(expected["u_grid"])["estimate"]) == approx(peer["mte"], abs=1e-5)
    fit = mte(*model, method="likelihood")
    assert list(fit.curve(expected["u_grid"])["estimate"]) == approx(peer["mte"], abs=1e-5)


def test_local_quadratic_step(college, shared):
    (data, outcome, selection), expected = college
    peer = expected["semiparametric"]
    fit = mte(
        data, outcome, selection, link="logit", method="semiparametric", trim=0, bandwidth=0.322
    )
    assert fit.support == approx(peer["support"], abs=1e-8)
    assert (fit.nobs, fit.trimmed) == (peer["n_used"], len(data) - peer["n_used"])
    p = fit.propensity["score"]
    b0, b1 = pd.Series(peer["b0"]), pd.Series(peer["b1"])
    rest = data["wage"] - data[b0.index] @ b0 - p * (data[b0.index] @ (b1 - b0))
    inside = p.between(*fit.support)
    curve = pd.read_csv(shared("reference/mte_chv_mock/reference_semiparametric_curve.csv"))
    u = curve["u"].to_numpy()
    slope = local_quadratic_slope(
        p[inside].to_numpy(), rest[inside].to_numpy(), np.ones(inside.sum()), 0.322, u, u
    )
    assert slope == approx(curve["mte_u"].to_numpy(), abs=1e-6)


@pytest.fixture(scope="module")
def telework(shared):
    data, expected = case(shared, "oprobit_telework", "telework.csv.gz")
    regimes = expected["two_step"]["regimes"]
    outcomes = ["vmd_ln ~ " + " + ".join(list(regime)[1:-1]) for regime in regimes]
    selection = "twing_status ~ " + " + ".join(expected["ordered_probit"]["coef"])
    return (data, outcomes, selection), expected


def test_ordered_probit_and_two_steps(telework):
    model, expected = telework
    fit, peer = ordered_roy(*model, generalised=False), expected["ordered_probit"]
    first = fit.first_stage.params
    assert fit.first_stage.loglik == approx(peer["loglik"], abs=1e-7)
    assert [first[f">=3:{name}"] for name in peer["coef"]] == approx(
        list(peer["coef"].values()), abs=1e-6
    )
    assert [-first[">=2:Intercept"], -first[">=3:Intercept"]] == approx(peer["cuts"], abs=1e-6)
    theirs = [
        -value if name == "lambda" else value
        for regime in expected["two_step"]["regimes"]
        for name, value in regime.items()
    ]
    assert list(fit.params) == approx(theirs, abs=1e-6)


def test_ordered_model_by_maximum_likelihood(telework):
    model, expected = telework
    fit, peer = ordered_roy(*model, generalised=False, method="likelihood"), expected["full_mle"]
    assert fit.first_stage.loglik == approx(peer["loglik"], abs=1e-7)
    assert fit.first_stage.loglik > expected["published"]["loglik"]
    for level in (1, 2, 3):
        sd = fit.params[f"{level}:sd"]
        assert sd == approx(peer["coef"][f"sigma{level}"], abs=1e-6)
        assert -fit.params[f"{level}:v"] / sd == approx(peer["coef"][f"rho{level}"], abs=1e-6)
        assert fit.params[f"{level}:rural"] == approx(peer["coef"][f"y{level}:rural"], abs=1e-6)
