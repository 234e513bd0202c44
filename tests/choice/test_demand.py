import json

import numpy as np
import pandas as pd
import pytest

import edumarkets as em
from edumarkets.choice.aggregate.inversion import Inversion
from edumarkets.choice.aggregate.market import Market, PlaceTerm
from edumarkets.numerics.optimise import jacobian
from edumarkets.spatial.distance import great_circle

TRUTH = {"distance": -0.8, "rich:distance": 0.3, "rich:quality": 0.7}
OPTIONS = {"market": "town", "weight": "count", "affordable": ("fee", "budget")}


def towns(count=40, noise=0.02, seed=0):
    """Shares by brute force, one household at a time."""
    rng = np.random.default_rng(seed)
    products, households = [], []
    for town in range(count):
        size = rng.integers(5, 9)
        offer = pd.DataFrame(rng.uniform(0, 0.06, (size, 2)), columns=["lat", "lon"])
        offer = offer.assign(town=town, quality=rng.normal(size=size), fee=rng.uniform(0, 3, size))
        people = pd.DataFrame(rng.uniform(0, 0.06, (6, 2)), columns=["lat", "lon"])
        kinds = pd.DataFrame({"rich": [0, 0, 1], "budget": [1.0, 2.0, 4.0]})
        people = people.merge(kinds, how="cross").assign(town=town)
        people["count"] = rng.uniform(1, 9, 18) * np.where(people["rich"], rng.uniform(0.3, 4), 1)
        miles = great_circle(people[["lat"]], people[["lon"]], offer["lat"], offer["lon"])
        rich, quality = people[["rich"]].to_numpy(), offer["quality"].to_numpy()
        delta = -1 + 0.5 * quality + noise * rng.normal(size=size)
        pull = np.exp(delta + (-0.8 + 0.3 * rich) * miles + 0.7 * rich * quality)
        pull *= offer["fee"].to_numpy() <= people[["budget"]].to_numpy()
        weights = people["count"].to_numpy() / people["count"].sum()
        offer["share"] = weights @ (pull / (1 + pull.sum(axis=1, keepdims=True)))
        offer["near"], offer["near_rich"] = weights @ miles, weights @ (rich * miles)
        products.append(offer.assign(delta=delta, mix=weights @ rich[:, 0]))
        households.append(people)
    return pd.concat(products, ignore_index=True), pd.concat(households, ignore_index=True)


def estimate(products, households, **options):
    defaults = {"tastes": list(TRUTH), "instruments": "near + near_rich + mix + mix:quality"}
    return em.choice.demand(
        products, "share ~ quality", households=households, **{**OPTIONS, **defaults, **options}
    )


def test_inversion_returns_the_planted_mean_utilities():
    products, households = towns(5)
    fit = estimate(products, households, tastes=TRUTH, steps=0)
    np.testing.assert_allclose(fit.delta, products["delta"], atol=1e-10)


@pytest.mark.parametrize("options", [{}, {"steps": 2}, {"cluster": "town"}, {"absorb": "town"}])
def test_recovers_planted_tastes(options):
    if "absorb" in options:
        options = {**options, "instruments": "near + near_rich + mix:quality + I(quality**2)"}
    fit = estimate(*towns(), **options)
    truth = pd.Series({**TRUTH, "quality": 0.5})
    assert fit.converged and fit.gradient.abs().max() < 1e-4
    assert (fit.std_errors[truth.index] < 0.04).all()
    assert ((fit.params - truth).dropna().abs() < 3.5 * fit.std_errors[truth.index].max()).all()


def test_row_order_and_id_spelling_do_not_matter():
    products, households = towns(15)
    other = products.assign(town=products["town"].map("{:03d}".format)).sample(
        frac=1, random_state=1
    )
    again = estimate(other, households.sample(frac=1, random_state=2))
    np.testing.assert_allclose(again.params, estimate(products, households).params, atol=1e-6)


def test_households_that_share_no_place_give_the_same_answer(monkeypatch):
    products, households = towns(15)
    factored = estimate(products, households)
    monkeypatch.setattr("edumarkets.choice.aggregate.grid.SPARSEST_GRID", 0)
    plain = estimate(products, households)
    np.testing.assert_allclose(plain.params[factored.params.index], factored.params, atol=1e-6)


@pytest.mark.parametrize("grid", [30, 0])
@pytest.mark.parametrize("owner", [None, "firm"])
def test_extra_moments_have_the_right_derivatives(monkeypatch, grid, owner):
    monkeypatch.setattr("edumarkets.choice.aggregate.grid.SPARSEST_GRID", grid)
    products, households = towns(4)
    products = products.assign(firm=products.index % 4, silent=products.index.isin([8, 9, 10]))
    products = products.assign(rating=1 + products.index % 2, price=products["fee"] + 1)
    households = households.assign(income=households["budget"] * 2e4)
    by_town = pd.DataFrame({"town": range(4), "value": 0.3})
    by_wealth = pd.DataFrame({"rich": [0, 1], "value": 0.3})
    micro = [
        em.choice.Average("distance", among="rich:inside", observed=2.0, std_error=0.1),
        em.choice.Average("price", among="inside", observed=2.0, std_error=0.1),
        em.choice.Average("quality", among="rich", observed=0.1, std_error=0.1),
        em.choice.Average("rich:distance", by="town", observed=by_town),
        em.choice.Average("distance", by="rich", observed=by_wealth),
    ]
    rules = em.markets.Subsidy(copay_share=0.01, allowance=1, add_ons=[0.1, 0.3], smoothing=0.5)

    def fit(values):
        return estimate(
            products, households, tastes=dict(zip(names, values, strict=True)), steps=0,
            price="price", pooled="silent", micro=micro, subsidy=rules,
            supply=em.choice.Supply("cost ~ quality", owner=owner, instruments="near"),
        )  # fmt: skip

    names, theta = (
        ["rich:quality", "I(price / budget)", "distance", "rich:distance"],
        [0.4, -2, -0.5, 0.1],
    )
    found = fit(theta)
    numeric = jacobian(lambda x: np.concatenate([*fit(x).outcomes.values()]), np.array(theta))
    np.testing.assert_allclose(np.hstack([*found.derivatives.values()]).T, numeric, atol=1e-6)
    slope = jacobian(lambda x: fit(x).objective, np.array(theta))
    np.testing.assert_allclose(found.gradient, slope, rtol=1e-6)
    np.testing.assert_allclose(found.costs(owner), found.outcomes["supply"], atol=1e-7)


def test_pooled_providers_share_one_delta_and_match_their_total():
    rng = np.random.default_rng(0)
    weights, pooled = rng.dirichlet(np.ones(160)).reshape(2, 2, 40), np.array([1, 0, 1, 0], bool)
    market = Market(np.arange(4), weights, {}, {"d": PlaceTerm(rng.random((40, 4)))}, pooled=pooled)
    delta, response = Inversion(market, np.array([0.1, 0.2, 0.3, 0.05])).solve({"d": -2.0})
    shares = response.choices.shares
    assert delta[0, 0] == delta[0, 2]
    np.testing.assert_allclose([shares[pooled].sum(), *shares[~pooled]], [0.4, 0.2, 0.05])


def test_huge_utilities_and_empty_choice_sets_stay_finite():
    metres = PlaceTerm(np.array([[100.0, 9000.0], [8000.0, 50.0]]))
    available = np.array([[[True, True], [False, False]]])
    market = Market(np.arange(2), np.full((1, 2, 2), 0.25), {}, {"d": metres}, available)
    choices = market.choices({"d": -1.0}, np.array([600.0, 700.0]))
    np.testing.assert_allclose(choices.shares, [0.25, 0.25])
    np.testing.assert_allclose(choices.log_sum, [[[500, 650], [0, 0]]])


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda p: p.assign(share=p["share"].mask(p.index == 3, 0)), {}, "'3' of the products"),
        (lambda p: p.assign(share=p["share"].mask(p["town"] == 2, 0.3)), {}, "market 2 sum"),
        (lambda p: p.assign(fee=9.0), {}, "households that can choose it"),
        (lambda p: p, {"instruments": "near"}, "only 3 instruments"),
        (lambda p: p, {"absorb": "town"}, "'mix' is collinear"),
        (lambda p: p, {"tastes": ["rich:qualty"]}, "Did you mean 'quality'"),
        (lambda p: p, {"clustr": "town"}, "Did you mean 'cluster'"),
        (lambda p: p.assign(town=p["town"] + 1), {}, "Market 5 has providers but no households"),
    ],
)
def test_bad_input_is_named(change, options, message):
    products, households = towns(5)
    with pytest.raises(em.InputError, match=message):
        estimate(change(products), households, **options)


def test_a_market_goes_whole_if_a_provider_lacks_what_tastes_read():
    products, households = towns(15)
    products.loc[4, "quality"] = np.nan
    with pytest.warns(em.DataWarning, match="lack 'quality'.*left out: '0'"):
        fit = estimate(products, households)
    assert fit.dropped == (products["town"] == 0).sum() and 4 not in fit.delta.index


@pytest.mark.parametrize(("case", "steps"), [("at_fixed_parameters", 0), ("one_step_gmm", 1)])
def test_agrees_with_pyblp_on_nevo(shared, nevo_tastes, case, steps):
    folder = shared("reference/blp_nevo")
    expected = json.loads((folder / "expected.json").read_text())
    fit = em.choice.demand(
        pd.read_csv(folder / "products.csv.gz"),
        "shares ~ prices",
        market="market_ids",
        price="prices",
        households=pd.read_csv(folder / "agents.csv.gz"),
        tastes=nevo_tastes(expected["at_fixed_parameters"]),
        endogenous="prices",
        instruments=" + ".join(f"demand_instruments{n}" for n in range(20)),
        absorb="product_ids",
        steps=steps,
    )
    known, tolerance = expected[case], 1e-5 if steps else 1e-9  # PyBLP stops at a gradient of 1e-5.
    wanted = pd.Series({**nevo_tastes(known), "prices": known["price"]})
    np.testing.assert_allclose(fit.params[wanted.index], wanted, rtol=tolerance, atol=tolerance)
    assert fit.objective == pytest.approx(known["objective"], rel=1e-9)
    if steps:  # PyBLP centres the moments, which matters only away from the optimum.
        assert fit.std_errors["prices"] == pytest.approx(known["price_se"], rel=tolerance)
    rows = pd.read_csv(folder / "reference_rows.csv.gz")
    np.testing.assert_allclose(
        fit.delta, rows["delta_opt" if steps else "delta_fixed"], rtol=tolerance
    )
    suffix, products = "opt" if steps else "fixed", pd.read_csv(folder / "products.csv.gz")
    costs = fit.costs("firm_ids")
    np.testing.assert_allclose(costs, rows[f"cost_{suffix}"], atol=1e-6 if steps else 1e-10)
    merged = fit.prices(costs, owner=products["firm_ids"].replace(2, 1))
    np.testing.assert_allclose(merged, rows[f"merger_price_{suffix}"], rtol=1e-5 if steps else 1e-8)
    own = [np.diag(fit.elasticities(market)) for market in products["market_ids"].unique()]
    assert np.mean(own) == pytest.approx(known["mean_own_elasticity"], rel=tolerance)


@pytest.fixture
def nevo_tastes():
    def tastes(case):
        traits = ["", ":prices", ":sugar", ":mushy"]
        found = {f"nodes{n}{trait}": case["sigma_diag"][n] for n, trait in enumerate(traits)}
        for trait, row in zip(traits, case["pi"], strict=True):
            people = ["income", "income_squared", "age", "child"]
            found |= {who + trait: value for who, value in zip(people, row, strict=True) if value}
        return found

    return tastes
