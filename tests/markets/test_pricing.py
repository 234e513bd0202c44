from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats

import edumarkets as em
from edumarkets.choice.aggregate.inversion import Inversion
from edumarkets.choice.aggregate.market import Market, PlaceTerm
from edumarkets.choice.aggregate.shares import Places
from edumarkets.inference.conditions import Conditions
from edumarkets.markets.pricing.bertrand import Bertrand, _cautious_steps
from edumarkets.markets.pricing.incomes import impute_log_incomes, income_nodes
from edumarkets.markets.pricing.supply import CostMoments, Priced, isolation, strongest
from edumarkets.numerics.optimise import jacobian

COST = np.array([20.0, 24, 28, 31])


def subsidised(seed=0, **changes):
    rng = np.random.default_rng(seed)
    schedule = em.markets.Subsidy(allowance=28).schedule(np.array([15e3, 40e3, 90e3]))
    game = Bertrand(
        Places(-rng.uniform(0, 3, (2, 7, 4))),
        rng.uniform(1, 9, (2, 3, 7)),
        rng.normal(size=(2, 1, 4)),
        -rng.uniform(0.05, 0.15, (2, 3)),
        schedule,
        np.array([0.0, 1, 6, 9]),
    )
    return replace(game, **changes)


@pytest.mark.parametrize("seed", range(5))
def test_no_provider_gains_by_another_price(seed):
    game = subsidised(seed)
    price = game.prices(COST)
    np.testing.assert_allclose(game.conditions(price, COST), 0, atol=1e-8)
    np.testing.assert_allclose(game.costs(price), COST, atol=1e-7)
    for j, unit in enumerate(np.eye(4)):
        moved = price + np.linspace(-15, 25, 161)[:, None] * unit
        assert game.profits(moved, COST)[:, j].max() <= game.profits(price, COST)[j] + 1e-9


def test_derivatives_diversion_and_deviations_match_brute_force():
    game, price, moves = subsidised(), np.array([30.0, 35, 41, 55]), np.array([-9.0, 4.0])
    slopes = jacobian(lambda p: game.choices(p).shares, price).T
    np.testing.assert_allclose(game.derivatives(price), slopes, atol=1e-7)
    np.testing.assert_allclose(
        game.diversion(price), 1 - slopes.sum(axis=1) / np.diag(slopes), atol=1e-6
    )
    profits = [np.diag(game.profits(price + m * np.eye(4), COST)) for m in (0, *moves)]
    gain = np.max(profits, axis=0) / profits[0] - 1
    assert gain.max() > 0.01
    np.testing.assert_allclose(game.best_deviation(price, COST, moves), gain, atol=1e-10)


def test_a_batch_with_closed_providers_equals_separate_solutions():
    game = subsidised()
    closed = np.where(np.arange(4) == 2, -np.inf, game.base)
    batch = replace(game, base=np.stack([game.base, closed])).prices(np.stack([COST, COST]))
    np.testing.assert_allclose(batch[0], game.prices(COST), atol=1e-8)
    rest = np.array([0, 1, 3])
    fewer = replace(
        game, places=game.places.take(rest), base=game.base[..., rest], add_on=game.add_on[rest]
    )
    np.testing.assert_allclose(batch[1, rest], fewer.prices(COST[rest]), atol=1e-8)


def test_cost_moments_agree_with_pricing_and_with_finite_differences():
    game, price = subsidised(), np.array([30.0, 35, 41, 45])
    paid, slope = game.schedule.paid(price), game.schedule.slope(price)
    weights, minutes = game.weights / game.weights.sum(), np.arange(28.0).reshape(7, 4) % 5
    market = Market(np.arange(4), weights, {"price": paid}, {"travel": PlaceTerm(minutes)})
    add_on = game.schedule.eligible[:, None] * game.add_on
    moments = CostMoments(
        Conditions("supply"), [Priced(market.rows, price, {"price": slope}, add_on)], market.rows
    )

    def costs(values):
        theta = dict(zip(["price", "travel"], values, strict=True))
        delta, response = Inversion(market, np.array([0.1, 0.2, 0.05, 0.1])).solve(theta)
        return moments.combine([moments.measure(0, response, theta)]), delta[0]

    theta = np.array([-0.08, -0.3])
    found, delta = costs(theta)
    same = replace(
        game, places=market.places({"travel": -0.3}), base=delta, alpha=np.full((2, 3), -0.08)
    )
    np.testing.assert_allclose(found[0], same.costs(price))
    np.testing.assert_allclose(
        found[1:].T, jacobian(lambda t: costs(t)[0][0], theta, 1e-6), rtol=1e-6
    )


def test_subsidy_rules():
    rules = em.markets.Subsidy(copay_share=0.13, allowance={"07": 32}, smoothing=1e-3)
    np.testing.assert_allclose(rules.family_price([4, 35, 45], 20_000, 7), [4, 10, 13])
    np.testing.assert_allclose(rules.family_price([4, 35], 60_000, 7), [4, 35])
    for changes, message in [
        ({"eligibilty": 3}, "Did you mean 'eligibility'"),
        ({"add_ons": 2}, "for each rating"),
        ({"copay_share": 7}, "from 0 to 1"),
        ({"allowance": {"a": -1}}, "allowance must be"),
    ]:
        with pytest.raises(em.InputError, match=message):
            rules.change(**changes)
    with pytest.raises(em.InputError, match="add-on year 2011"):
        rules.change(add_ons={2010: [0, 1, 2, 3]}).rates(2011)


def test_income_quadrature_integrates_a_function_that_jumps():
    def share(income):
        return (income < 50_000) * 0.3 + 1 / (1 + 40_000 / income)

    density = stats.lognorm(0.9, scale=60_000).pdf
    parts = [(1, 50_000), (50_000, 1e6), (1e6, 1e8)]
    exact = sum(integrate.quad(lambda y: share(y) * density(y), *part)[0] for part in parts)
    for nodes, error in ((3, 3e-3), (20, 1e-5)):
        incomes, weights = income_nodes(np.log([60_000.0]), np.array([0.9]), [50_000, 1e5], nodes)
        assert weights[0] @ share(incomes) == pytest.approx(exact, abs=error)


def test_income_imputation_is_the_normal_posterior():
    prior, cov = np.array([10.5, 11.2]), np.array([[0.09, 0.05], [0.05, 0.12]])
    sd, mix = np.array([0.8, 0.9]), np.array([0.7, 0.3])
    precision = 40 / ((mix * sd) ** 2).sum()
    inverse = np.linalg.inv(cov)
    wanted = np.linalg.solve(
        precision * np.outer(mix, mix) + inverse, precision * 11.1 * mix + inverse @ prior
    )
    found = impute_log_incomes(
        prior[None], cov, sd[None], mix[None], np.array([11.1]), np.array([40])
    )
    np.testing.assert_allclose(found[0], wanted)


def test_instruments():
    near = np.array([[0, 1, 0.5], [1, 0, 0.25], [0.5, 0.25, 0]])
    found = isolation(pd.DataFrame({"x": [1.0, 2, 4]}), [(np.arange(3), near)])
    np.testing.assert_allclose(found.iloc[:, 0], [5.5, 2, 5.5])
    z = np.random.default_rng(0).normal(size=(400, 7))
    candidates = np.column_stack([z[:, 1:6], z[:, 0]])
    chosen, strength = strongest(
        5 * z[:, 0] + z[:, 4] + 0.6 * z[:, 2] + z[:, 6], z[:, :1], candidates, 2
    )
    assert chosen.tolist() == [3, 1] and 150 < strength < 400


def test_a_price_that_jumps_over_its_peak_slows_down():
    def update(price):
        return price - (30 * (price - 1)).clip(-4, 4)

    assert _cautious_steps(update, np.array([2.5]), 200, 1e-6) == pytest.approx(1, abs=1e-6)
