"""Plain logit demand, whose answers have closed forms."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import edumarkets as em


@pytest.fixture(scope="module")
def offer():
    rng = np.random.default_rng(0)
    town = np.repeat(range(300), rng.integers(2, 6, 300))
    rent, wage, noise, liked = rng.normal(size=(4, len(town)))
    offer = pd.DataFrame({"town": town, "rent": rent, "wage": wage, "noise": noise})
    offer = offer.assign(rated=rng.integers(0, 2, len(town)), firm=rng.integers(0, 2, len(town)))
    offer["price"] = 6 + rent / 2 + wage / 3 + liked / 2
    pull = np.exp(4 - offer["price"] + offer["rated"] / 2 + liked / 2)
    return offer.assign(share=pull / (1 + pull.groupby(town).transform("sum")))


def fit(offer, formula="share ~ price + rated", **options):
    defaults = {"price": "price", "endogenous": "price", "instruments": "rent + wage"}
    return em.choice.demand(offer, formula, **{"market": "town"} | defaults | options)


def test_every_term_that_reads_an_endogenous_column_is_endogenous(offer):
    found = fit(offer, "share ~ price * rated", instruments="rent + rent:rated")
    assert abs(found.tstats["price:rated"]) < 2
    with pytest.raises(em.InputError, match="needs an instrument of its own"):
        fit(offer, "share ~ price + I(price**2)", instruments="rent")
    with pytest.raises(em.InputError, match="'price:rent' reads an endogenous column"):
        fit(offer, instruments="wage + price:rent")
    assert fit(offer, instruments=["rent", "wage", "rated"]).params.equals(fit(offer).params)


@pytest.mark.parametrize("cluster", [None, "town"])
def test_the_second_step_is_efficient_gmm(offer, cluster):
    y = np.log(offer["share"] / (1 - offer.groupby("town")["share"].transform("sum"))).to_numpy()
    x, z = (
        np.c_[np.ones(len(y)), offer[c]] for c in (["price", "rated"], ["rent", "wage", "rated"])
    )

    def gmm(weights):
        return np.linalg.solve(x.T @ z @ weights @ z.T @ x, x.T @ z @ weights @ z.T @ y)

    sums = pd.DataFrame(z * (y - x @ gmm(np.linalg.inv(z.T @ z)))[:, None])
    sums = (sums.groupby(offer["town"]).sum() if cluster else sums).to_numpy()
    second = fit(offer, steps=2, cluster=cluster).params
    assert list(second) == approx(gmm(np.linalg.inv(sums.T @ sums)), rel=1e-9)
    assert not np.allclose(second, fit(offer).params, rtol=1e-6)


def test_a_dropped_rows_share_still_counts(offer):
    blank = offer.assign(rated=offer["rated"].mask(offer.index % 6 == 0))
    found = fit(blank)
    assert found.dropped == blank["rated"].isna().sum()
    pd.testing.assert_series_equal(found.delta, fit(offer).delta)
    with pytest.warns(em.DataWarning, match="taking the outside option"):
        fit(offer.assign(share=offer["share"].mask(offer.index == 0)))


def test_weak_instruments_and_few_clusters_are_flagged(offer):
    with pytest.warns(em.DataWarning, match="Weak instruments: 'noise' hardly move 'price'"):
        fit(offer, instruments="noise")
    with pytest.warns(em.DataWarning, match="Too few clusters"):
        assert fit(offer, cluster=["town", "firm"]).std_errors.notna().all()


def test_elasticities_markups_and_surplus_have_the_logits_form(offer):
    offer = offer.sample(frac=1, random_state=0).rename(lambda row: f"row {row}")
    found = fit(offer)
    alpha, own = found.params["price"], offer[offer["town"] == 7]
    by_hand = alpha * own["price"].to_numpy() * (np.eye(len(own)) - own["share"].to_numpy())
    pd.testing.assert_frame_equal(
        found.elasticities(7), pd.DataFrame(by_hand, own.index, own.index)
    )
    firms = offer.groupby(["town", "firm"])["share"].transform("sum")
    costs = found.costs(owner="firm")
    assert list(costs) == approx(list(offer["price"] + 1 / alpha / (1 - firms)))
    assert list(found.prices(costs[::-1], owner="firm")) == approx(list(offer["price"]))
    outside = 1 - offer.groupby("town")["share"].sum()
    assert list(found.surplus()) == approx(list(np.log(outside) / alpha))
    assert found.diversion(7).sum(axis=1).to_numpy() == approx(1)


@pytest.mark.parametrize("formula", ["share ~ price * rated", "share ~ np.log(price) + rated"])
def test_a_subsidy_for_families_is_a_cut_in_costs(offer, formula):
    found = fit(offer, formula, instruments="rent * rated + wage")
    costs, amount = found.costs(), 0.5 * offer["rated"]
    prices = found.prices(costs, subsidy=amount)
    assert list(prices - amount) == approx(list(found.prices(costs - amount)), rel=1e-7)
    moved, shares = prices + 1e-5 * (offer.index == 0), found.shares(prices, amount)
    profit = (moved - costs) * found.shares(moved, amount) - (prices - costs) * shares
    assert abs(profit[0]) < 1e-9 and (found.surplus(prices, amount) >= found.surplus() - 1e-9).all()


def test_a_means_tested_subsidy_reaches_the_poor_alone(offer):
    homes = pd.DataFrame({"town": np.repeat(range(300), 2), "income": [20_000, 90_000] * 300})
    found = fit(offer[:200], households=homes)
    offer = offer[:200]
    rules = em.markets.Subsidy(copay_share=0, allowance=1, smoothing=0.01)
    half = (found.shares(subsidy=1.0) + offer["share"]) / 2
    assert list(found.shares(subsidy=rules)) == approx(list(half))
    assert (found.prices(found.costs(), subsidy=rules) - offer["price"]).between(0, 1).all()
    with pytest.raises(em.InputError, match="column 'income'"):
        fit(offer).shares(subsidy=rules)


def test_a_market_may_take_two_columns(offer):
    split = offer.assign(county=offer["town"] // 10, year=offer["town"] % 10)
    found = fit(split, market=["county", "year"])
    assert found.elasticities((1, 2)).equals(fit(offer).elasticities(12))
    assert found.surplus()[1, 2] == approx(fit(offer).surplus()[12])


def test_what_needs_a_price_says_so(offer):
    with pytest.raises(em.InputError, match="price="):
        fit(offer, price=None).costs()
    with pytest.raises(em.InputError, match="demand rises with price"):
        fit(offer.assign(price=-offer["price"])).costs()
