"""Demand, supply and micro moments on real cars, beside PyBLP."""

import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import edumarkets as em

pyblp = pytest.importorskip("pyblp")
pyblp.options.verbose = False
pytestmark = pytest.mark.filterwarnings("ignore::edumarkets.DataWarning")
TRAITS = ["hpwt", "air", "mpd", "space"]


@pytest.fixture(scope="module")
def cars():
    products = pd.read_csv(pyblp.data.BLP_PRODUCTS_LOCATION)
    return products.assign(merged=products["firm_ids"].replace(19, 18))


def listed(products, side):
    return list(products.filter(like=f"{side}_instruments"))


def test_least_squares_on_markets_of_unequal_size(cars):
    fit = em.choice.demand(cars, "shares ~ prices + hpwt + air + mpd + space", market="market_ids")
    assert fit.params["prices"] == pytest.approx(-0.0886, abs=5e-5)


def test_fixed_parameters_with_importance_weights_and_a_supply_side(cars):
    cars = cars[cars["market_ids"] < 1976].sample(frac=1, random_state=0)
    agents = pd.read_csv(pyblp.data.BLP_AGENTS_LOCATION).query("market_ids < 1976")
    sigma = [3.612, 0, 4.628, 1.818, 1.050, 2.056]
    tastes = {"nodes0": sigma[0], "I(prices / income)": -43.501}
    tastes |= {f"nodes{n + 1}:{trait}": sigma[n + 2] for n, trait in enumerate(TRAITS)}
    cost = "log(hpwt) + air + log(mpg) + log(space)"
    supply = em.choice.Supply(
        f"log(cost) ~ {cost}", owner="firm_ids", instruments=listed(cars, "supply")[:6], lowest=1e-3
    )
    fit = em.choice.demand(
        cars, "shares ~ hpwt + air + mpd + space", market="market_ids", price="prices",
        instruments=listed(cars, "demand"), households=agents, weight="weights", size=1,
        tastes=tastes, supply=supply, steps=0, search=em.choice.Search(update_first=True),
    )  # fmt: skip
    formulas = ["1 + hpwt + air + mpd + space", "1 + prices + hpwt + air + mpd + space", cost]
    problem = pyblp.Problem(
        tuple(map(pyblp.Formulation, formulas)), cars.drop(columns=listed(cars, "supply")[6:]),
        pyblp.Formulation("0 + I(1 / income)"), agents, costs_type="log",
    )  # fmt: skip
    peer = problem.solve(
        np.diag(sigma), np.c_[[0, -43.501, 0, 0, 0, 0]], costs_bounds=(1e-3, None), method="1s",
        initial_update=True, center_moments=False, optimization=pyblp.Optimization("return"),
    )  # fmt: skip
    assert_allclose(fit.delta, peer.delta.ravel(), atol=1e-9)
    assert fit.objective == pytest.approx(peer.objective.item(), rel=1e-7)
    assert_allclose(fit.params[6:], np.append(peer.beta, peer.gamma), rtol=1e-6)
    assert_allclose(fit.std_errors[6:], np.append(peer.beta_se, peer.gamma_se), rtol=1e-6)
    assert_allclose(fit.elasticities(1972), peer.compute_elasticities(market_id=1972), rtol=1e-6)
    assert_allclose(fit.diversion(1972), peer.compute_diversion_ratios(market_id=1972), rtol=1e-6)
    costs = fit.costs("firm_ids")
    assert costs.index.equals(cars.index)
    assert_allclose(costs, peer.compute_costs().ravel(), atol=1e-7)
    prices = fit.prices(costs, owner="merged")
    theirs = peer.compute_prices(cars["merged"], costs=costs)
    assert_allclose(prices, theirs.ravel(), rtol=1e-6)
    assert_allclose(fit.shares(prices), peer.compute_shares(theirs).ravel(), rtol=1e-6)
    surplus = pd.Series(peer.compute_consumer_surpluses(theirs).ravel(), problem.unique_market_ids)
    assert_allclose(fit.surplus(prices), surplus.sort_index(), rtol=1e-6)


def test_the_optimum_with_a_normal_taste_and_a_linear_price(cars):
    cars = cars[cars["market_ids"] < 1979]
    supply = em.choice.Supply(
        "cost ~ hpwt + air", owner="firm_ids", instruments=listed(cars, "supply")[:4]
    )
    fit = em.choice.demand(
        cars, "shares ~ prices + hpwt + space", market="market_ids", price="prices",
        endogenous="prices", instruments=listed(cars, "demand"), random="prices", supply=supply,
    )  # fmt: skip
    formulas = ["1 + prices + hpwt + space", "0 + prices", "1 + hpwt + air"]
    problem = pyblp.Problem(
        tuple(map(pyblp.Formulation, formulas)), cars.drop(columns=listed(cars, "supply")[4:]),
        integration=pyblp.Integration("product", 15),
    )  # fmt: skip
    search = pyblp.Optimization("bfgs", {"gtol": 1e-4})
    peer = problem.solve(
        0.05, beta=[None, -0.3, None, None], method="1s", center_moments=False, optimization=search
    )
    names = [
        "sd(prices)",
        "Intercept",
        "prices",
        "hpwt",
        "space",
        "cost: Intercept",
        "cost: hpwt",
    ]
    theirs = np.concatenate([abs(peer.sigma), peer.beta, peer.gamma[:2]]).ravel()
    errors = np.concatenate([peer.sigma_se, peer.beta_se, peer.gamma_se[:2]]).ravel()
    assert (abs(fit.params[names] - theirs) < errors / 100).all()
    assert_allclose(fit.std_errors[names], errors, rtol=1e-2)


def petrin(folder, steps):
    known = json.loads((folder / "expected.json").read_text())
    products = pd.read_csv(folder / "products.csv.gz")
    micro = []
    for name, value in pd.read_csv(folder / "micro_values.csv").to_numpy():
        of, among = name[2:-1].replace("new", "inside").split(" | ")
        micro.append(em.choice.Average(of, among=among, observed=value, sample=29125))
    cost = "log(hpwt) + log(wt) + log(mpg) + air + fwd + trend * (jp + eu) + log(q)"
    excluded = listed(products, "supply")
    fit = em.choice.demand(
        products,
        "shares ~ hpwt + space + air + mpd + fwd + mi + sw + su + pv + pgnp + trend + trend2",
        market="market_ids", price="prices", instruments=listed(products, "demand"),
        households=pd.read_csv(folder / "agents.csv.gz"), weight="weights",
        tastes=petrin_tastes(known["at_fixed_parameters"]), micro=micro,
        supply=em.choice.Supply(f"log(cost) ~ {cost}", owner="firm_ids", instruments=excluded),
        cluster="clustering_ids", steps=steps, search=em.choice.Search(centre=True, tolerance=1e-8),
    )  # fmt: skip
    return fit, known


def petrin_tastes(case, sigma="sigma_diag", pi="pi"):
    traits = ["", ":hpwt", ":space", ":air", ":mpd", ":fwd"]
    deviations = [case[sigma][0], *case[sigma][2:7]]
    tastes = {f"nodes{n}{trait}": deviations[n] for n, trait in enumerate(traits)}
    for group, value in zip(["low", "mid", "high"], case[pi][1][1:4], strict=True):
        tastes[f"I({group} / income):I(-prices)"] = value
    for kind, row in zip(["mi", "sw", "su", "pv"], case[pi][7:], strict=True):
        tastes[f"log(fs):fv:{kind}"] = row[4]
    return tastes


def test_petrin_at_fixed_parameters(shared):
    folder = shared("reference/blp_petrin")
    fit, known = petrin(folder, 0)
    known, rows = known["at_fixed_parameters"], pd.read_csv(folder / "reference_rows.csv.gz")
    assert_allclose(fit.delta, rows["delta_fixed"], atol=1e-8)
    assert_allclose(fit.costs("firm_ids"), rows["cost_fixed"], rtol=1e-7)
    assert_allclose(fit.micro["model"], list(known["micro_model_values"].values()), 0, 1e-8)
    assert_allclose(fit.params[13:26], list(known["beta"].values()), rtol=1e-6)
    assert fit.objective == pytest.approx(known["objective"], rel=1e-6)


def test_petrin_at_the_optimum(shared):
    fit, known = petrin(shared("reference/blp_petrin"), 2)
    known = known["two_step_gmm"]
    tastes = pd.Series(petrin_tastes(known))
    errors = pd.Series(petrin_tastes(known, "sigma_se", "pi_se"))
    assert fit.converged and (abs(fit.params[tastes.index] - tastes) < errors / 100).all()
    assert_allclose(fit.std_errors[tastes.index], errors, rtol=1e-2)
    assert fit.objective == pytest.approx(known["objective"], rel=1e-4)
