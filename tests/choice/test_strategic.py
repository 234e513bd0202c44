from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest

from edumarkets import DataWarning, InputError
from edumarkets.choice.strategic import values
from edumarkets.choice.strategic.estimation import Specification, _covariance, fit_lists, refit
from edumarkets.choice.strategic.likelihood import Beliefs
from edumarkets.choice.strategic.lists import Lists
from edumarkets.numerics.optimise import jacobian

TERMS = ["x", "x × type B", "cheap × price", "constant × early"]
LABEL = ("x × type B", 1)


def simulate(families, share=0.4, seed=0):
    """Two types, two prices of which half are hidden, ragged choice sets and exact induction."""
    rng = np.random.default_rng(seed)
    x, early = rng.normal(size=(families, 6)), rng.integers(0, 2, families)
    type_b, dear, strategic, hidden = rng.random((4, families)) < [[0.4], [0.5], [share], [0.5]]
    cheap = 1.0 * (np.arange(6) % 2)[None]
    utility = (1.5 * type_b[:, None] - 2) * x - dear[:, None] * cheap + 0.5 * early[:, None]
    chance = rng.beta(1, 1, (families, 1, 6)) * np.array([[1.0], [0.7]])
    available = np.ones((families, 6), bool)
    available[::3, 0] = share > 0  # Exact induction takes every option to be open.
    caps = rng.integers(2, 5, families)
    ranked = values.simulate_lists(
        utility, chance, available, strategic, caps, 1.0, 4, rng, "exact"
    )
    odds = np.where(hidden[:, None], 0.5, np.column_stack([~dear, dear]))
    attributes = {"x": x, "cheap": cheap, "constant": np.ones((1, 1))}
    return Lists(
        list("abcdef"), ranked, available, attributes, pd.DataFrame({"early": early}), chance,
        np.tile([0.0, 1.0], (families, 1)), odds, 4,
    )  # fmt: skip


def test_exact_values_equal_plain_recursion():
    rng = np.random.default_rng(1)
    utility, chance = rng.normal(size=(1, 4)), rng.random((1, 3, 4))

    @cache
    def value(listed):
        if len(listed) == 3:
            return 0.0
        a, left = chance[0, len(listed)], set(range(4)) - listed
        worth = [a[j] * utility[0, j] + (1 - a[j]) * value(listed | {j}) for j in left]
        return np.log(1 + np.exp(worth).sum()) - 0.7

    table = values.exact_values(utility, chance, 0.7, 3)
    assert table[0, [0, 0b0101]] == pytest.approx([value(frozenset()), value(frozenset({0, 2}))])
    # With two ranks to follow, the approximation's two exact steps leave nothing to approximate.
    left = np.ones((1, 4), bool)
    ours = values.approximate_following(utility, chance, left, 0, 0.7, 3)
    np.testing.assert_allclose(ours, values.exact_following(table, left))


def test_the_likelihood_at_true_ccps_is_that_of_exact_induction():
    lists = replace(simulate(30), price_odds=np.tile([1.0, 0.0], (30, 1)))
    model = Specification(["x"]).mixture(lists)
    params = np.r_[np.linspace(0, 1, 6), -1.0, 0.8, 0.0, 40.0]  # Everyone is strategic.
    utility = model.data.utility(params)[:, :6]
    table, surplus, total = values.exact_values(utility, lists.chance, 0.8, 4), [], 0.0
    for i, ranked in enumerate(lists.ranked):
        left = np.ones((1, 6), bool)
        for rank, pick in enumerate(ranked[ranked != values.NOTHING]):
            following = values.exact_following(table[[i]], left)[0]
            odds = np.exp(
                values.listing_value(utility[i], lists.chance[i, min(rank, 1)], following)
            )
            total += np.log((odds[pick] if pick >= 0 else 1) / (odds @ left[0] + (rank > 0)))
            surplus.append(following + 0.8)
            left[0, pick] = False
    ours = model.expect(params, Beliefs(lists.chance, np.array(surplus)))[0]
    assert ours + model.penalty @ params**2 / 2 == pytest.approx(total)


def test_derivatives_equal_finite_differences():
    lists, rng = simulate(60), np.random.default_rng(2)
    model = Specification(TERMS, ["early", "type B"], LABEL).mixture(lists)
    beliefs = Beliefs(lists.chance, 2 * rng.random((len(model.data.step_case), 6)))
    params = rng.normal(0, 0.3, len(model.names))

    def derivatives(x):
        return model.complete(x, beliefs, model.expect(x, beliefs)[1])

    _, gradient, complete, lost = derivatives(params)
    slope = jacobian(lambda x: model.expect(x, beliefs)[0], params)
    np.testing.assert_allclose(gradient, slope, atol=1e-6)
    np.testing.assert_allclose(
        lost - complete, jacobian(lambda x: derivatives(x)[1], params), atol=1e-6
    )


def test_recovers_types_hidden_prices_and_the_strategic_share():
    fit = fit_lists(simulate(20_000), Specification(TERMS, (), LABEL))
    odds = np.log(0.4 / 0.6)
    truth = pd.Series([0] * 6 + [-2, 1.5, -1, 0.5, 1.0, odds, odds], fit.params.index)
    assert fit.converged
    assert (abs(fit.params - truth) < 3 * fit.std_errors).all()
    assert fit.std_errors[TERMS].max() < 0.06


def test_a_naive_fit_is_the_rank_ordered_logit_whatever_the_units():
    lists = simulate(2000, share=0.0)
    fit = fit_lists(lists, Specification(["x"], None))
    metres = replace(lists, attributes={"x": 1000 * lists.attributes["x"]})
    assert 1000 * fit_lists(metres, Specification(["x"], None)).params["x"] == pytest.approx(
        fit.params["x"], 1e-4
    )

    def log_likelihood(params):
        odds = np.exp(params[:6] + params[6] * lists.attributes["x"]) * lists.available
        total = 0.0
        for rank, pick in enumerate(lists.ranked.T):
            chosen = np.where(pick >= 0, odds[np.arange(2000), pick], 1.0)
            total += np.log(chosen / (odds.sum(axis=1) + (rank > 0)))[pick != values.NOTHING].sum()
            odds[pick >= 0, pick[pick >= 0]] = 0
        return total

    assert abs(jacobian(log_likelihood, fit.params.to_numpy()) * fit.std_errors).max() < 0.01


def test_a_bootstrap_draw_of_everyone_once_is_the_fit():
    lists, specification = simulate(1500), Specification(TERMS, (), LABEL)
    fit, model = fit_lists(lists, specification), specification.mixture(lists)
    same = refit(fit, model, np.ones(1500), lists.chance)
    other = refit(fit, model, 2.0 * (np.arange(1500) % 2), lists.chance)
    assert (abs(same - fit.params) < 0.05 * fit.std_errors).all()
    assert (abs(other - fit.params) > 0.3 * fit.std_errors).any()


def test_utilities_of_several_hundred_give_finite_likelihoods():
    lists = simulate(50)
    model = Specification(["x"]).mixture(lists)
    beliefs = Beliefs(lists.chance, np.ones((len(model.data.step_case), 6)))
    params = np.r_[np.zeros(6), 400.0, 1.0, 0.0, 0.0]
    value, weights = model.expect(params, beliefs)
    assert value < -1000
    assert all(np.isfinite(part).all() for part in model.complete(params, beliefs, weights))


def test_a_term_along_which_the_likelihood_is_flat_is_named_and_gets_a_wide_error():
    with pytest.warns(DataWarning, match="do not pin down 'rare'"):
        cov = _covariance(np.diag([4.0, -1e-4]), ["x", "rare"])
    np.testing.assert_allclose(cov, np.diag([0.25, 1e4]))


def test_bad_input_is_named():
    lists = simulate(200)
    with pytest.raises(InputError, match="Did you mean 'early'"):
        fit_lists(lists, Specification(["x × erly"]))
    with pytest.raises(InputError, match="only those open"):
        fit_lists(replace(lists, available=~lists.available), Specification(["x"]))
    with pytest.raises(InputError, match="'cheap' is collinear"):
        fit_lists(lists, Specification(["x", "cheap"]))
