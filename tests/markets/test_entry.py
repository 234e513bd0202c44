from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, special

from edumarkets.errors import InputError
from edumarkets.markets.sorting import entry, entry_game
from edumarkets.markets.sorting.equilibrium import Households, Schools, sort
from edumarkets.numerics.optimise import jacobian


def entries(count, seed=0):
    rng = np.random.default_rng(seed)
    profit, rate = rng.normal(100, 400, count), rng.uniform(0.05, 0.4, count)
    approved = profit - 36 + 295 * rng.logistic(size=count) > 0
    return profit, rate, (rng.random(count) < rate) & approved


def test_entry_is_recovered_with_the_likelihoods_own_errors():
    profit, rate, entered = entries(300_000)
    fit = entry.fit_entry(profit, rate, entered)
    assert fit.converged and (fit.std_errors < 7).all()
    assert (abs(fit.params - [36, 295]) < 3 * fit.std_errors).all()

    def loglik(x):
        chance = rate * special.expit((profit - x[0]) / x[1])
        return np.log(np.where(entered, chance, 1 - chance)).sum()

    assert fit.loglik == pytest.approx(loglik(fit.params.to_numpy()))
    hessian = jacobian(lambda x: jacobian(loglik, x, 1e-3), fit.params.to_numpy(), 1e-3)
    np.testing.assert_allclose(fit.cov, np.linalg.inv(-hessian), rtol=0.01)


def test_entry_stays_finite_when_profit_separates_or_misleads():
    profit, rate, _ = entries(500)
    for entered in (profit > 650, profit < -450):
        fit = entry.fit_entry(profit, rate, entered)
        assert fit.converged and np.isfinite(fit.table).all(axis=None) and fit.params["scale"] > 0


@pytest.mark.parametrize(
    ("rate", "entered", "message"),
    [(0.5, [0, 0, 0], "ever taken"), (0.0, [1, 0, 0], "rate is zero"), (0.2, [1, 0, 0], "refused")],
)
def test_impossible_entries_are_named(rate, entered, message):
    with pytest.raises(InputError, match=message):
        entry.fit_entry(np.arange(3.0), np.full(3, rate), np.array(entered, bool))


def test_moves_are_recovered():
    rng = np.random.default_rng(0)
    spots = rng.uniform(0, 8, 15)
    miles, origin = abs(spots[:, None] - spots), rng.integers(15, size=30_000)
    utility = np.where(np.eye(15)[origin] == 1, 0, -2.5 - 0.4 * miles[origin])
    fit = entry.fit_moves(miles, origin, (utility + rng.gumbel(size=utility.shape)).argmax(axis=1))
    assert (fit.std_errors < 0.025).all()
    assert (abs(fit.params - [-2.5, 0.4]) < 3 * fit.std_errors).all()
    with pytest.raises(InputError, match="Fewer than two"):
        entry.fit_moves(miles, origin, origin)


def test_firths_penalty_adds_a_half_to_each_cell_even_under_separation():
    terms = pd.DataFrame({"constant": 1.0, "old": [0.0] * 10 + [1.0] * 6})
    fit = entry.fit_closings(terms, np.arange(16) >= 12)
    young, old = np.log(0.5 / 10.5), np.log(4.5 / 2.5)
    np.testing.assert_allclose(fit.params, [young, old - young], atol=1e-4)


def test_closings_maximise_the_penalised_likelihood():
    rng = np.random.default_rng(1)
    x = np.column_stack([np.ones(170), rng.uniform(5, 80, 170), rng.random(170) < 0.4])
    closed = rng.random(170) < special.expit(x @ [1.4, -0.3, 3.4])

    def loss(beta):
        p = special.expit(x @ beta)
        penalty = np.linalg.slogdet(x.T @ (x * (p * (1 - p))[:, None]))[1] / 2
        return -np.log(np.where(closed, p, 1 - p)).sum() - penalty

    best = optimize.minimize(loss, np.zeros(3), method="Nelder-Mead", options={"xatol": 1e-7})
    np.testing.assert_allclose(
        entry.fit_closings(pd.DataFrame(x), closed).params, best.x, atol=1e-3
    )


@pytest.fixture
def game():
    traits = np.array([[0.0], [1.0]])
    people = Households(np.full(2, 50.0), np.arange(2), np.zeros(2, int), traits, traits)

    def schools(*levels):
        utility = np.array(levels, float)[:, None] * np.ones(2)
        return Schools.of(people, utility, np.full((len(levels), 1), 0.5))

    one = np.ones(1)
    closing = np.array([-np.inf, 1.0, 0.0, 0.0])
    return entry_game.Game(
        people,
        schools(0, 1),
        entry_game.Entry(
            schools(0, 0), np.array([0.5, 0.2]), np.array([0.8, 0.5]), one, one, 0.5 * one
        ),
        entry_game.Moves(np.array([1]), np.array([0]), np.array([[0.7, 0.3]]), schools(1, 2)),
        entry_game.Tests(np.array([np.nan, 0, 0, 0]), 0 * one, 0 * one, closing, -0.02),
        np.zeros(2),
        0.06,
    )


def test_a_round_follows_the_rules(game):
    rounds = [game.play(np.random.default_rng(seed)) for seed in range(2000)]
    there = np.bincount(np.concatenate([r.rows for r in rounds])) / 2000
    np.testing.assert_allclose(there, [1, 1, 0.4, 0.1], atol=0.03)
    assert np.mean([r.sites[0] for r in rounds]) == pytest.approx(0.3, abs=0.03)
    played = next(r for r in rounds if len(r.rows) == 3 and r.sites[0])
    pull = np.exp(np.array([0, 2, 1.5])[:, None] + played.sorting.beliefs * [0, 1])
    np.testing.assert_allclose(played.sorting.flows, 50 * pull / (1 + pull.sum(axis=0)), 1e-6)
    rate = 100 * special.expit(1)
    np.testing.assert_allclose(played.pass_rate, [np.nan, 50, rate])
    np.testing.assert_allclose(played.closing_chance, [0, 0.5, special.expit(-0.02 * rate)])


def test_a_school_below_its_floor_shuts_and_policies_share_their_luck(game):
    played = replace(game, floor=np.array([90.0, 0])).play(np.random.default_rng(0))
    assert played.shut[0] and played.sorting.enrolment[0] == 0
    rest = played.sorting.schools.take(~played.shut)
    np.testing.assert_allclose(played.sorting.log_sum, sort(game.households, rest, 0.06).log_sum)
    more = replace(game, entry=replace(game.entry, applies=2 * game.entry.applies))
    for seed in range(50):
        first, second = (g.play(np.random.default_rng(seed)) for g in (game, more))
        assert set(first.rows) <= set(second.rows) and first.sites == second.sites
