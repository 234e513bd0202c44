from dataclasses import replace

import numpy as np
import pytest
from scipy import special

from edumarkets.choice.aggregate.shares import Places
from edumarkets.errors import IterationLimitError
from edumarkets.markets.dynamics import approximate_game as game
from edumarkets.markets.dynamics import prices
from edumarkets.markets.dynamics import pseudo_likelihood as pseudo
from edumarkets.markets.dynamics.arena import Structure, simulate
from edumarkets.markets.dynamics.economy import Economy
from edumarkets.markets.dynamics.features import Catchments
from edumarkets.markets.dynamics.grid import Grid, sample_moves
from edumarkets.markets.dynamics.layers import forward
from edumarkets.markets.dynamics.training import Loss, in_blocks
from edumarkets.markets.pricing.bertrand import Bertrand
from edumarkets.markets.pricing.subsidies import Subsidy
from edumarkets.numerics.optimise import jacobian

FIXED, ENTRY, UPGRADE, SCALE, DISCOUNT = 0.6, 1.7, 2.0, 0.56, 0.9


def town(miles_apart, sites=12):
    """Sites in a row, each with one neighbourhood beside it."""
    miles = miles_apart * np.abs(np.subtract.outer(np.arange(sites), np.arange(sites)))
    return Economy(
        label="town",
        children=np.full((1, 2, sites), 50.0),
        incomes=np.array([30e3, 90e3]),
        bands=np.arange(2),
        places=Places(-0.5 * miles[None]),
        miles=miles,
        taste=np.array([[0.0, 0.1, 0.4, 0.6]]),
        alpha=np.full((1, 2), -0.08),
        rating_cost=np.array([0.0, 0, 4, 6]),
        age_cost=0.0,
        subsidy=Subsidy(add_ons=[0, 1, 6, 9]),
    )


def structure(rng, sites=12):
    rating = rng.integers(1, 5, sites)
    return Structure(
        2010,
        np.arange(sites),
        rating,
        rng.normal(0, 0.5, sites),
        rng.normal(25, 2, sites),
        np.floor(rng.exponential(6, sites)),
        (rating > 1) & (rng.random(sites) < 0.3),
    )


def terms(economy, state):
    rating, action = state.rating[:, None], np.arange(5)
    steps = (action - rating).clip(0)
    parts = DISCOUNT * (action > 0), steps * (rating == 0), steps * (rating > 0)
    return np.stack(np.broadcast_arrays(*parts), axis=-1)


PAYOFFS = game.Payoffs(terms, np.array([FIXED, ENTRY, UPGRADE]), SCALE, DISCOUNT, np.array([1e-3]))


def grid_of(economy, seed=0):
    rng = np.random.default_rng(seed)
    states = [structure(rng) for _ in range(120)]
    market = Catchments(economy, states[0])
    return market, Grid.build([(market, states)], seed, 200)


def test_monopolists_match_value_iteration():
    economy = town(miles_apart=40.0)
    market, grid = grid_of(economy)
    state = structure(np.random.default_rng(99))
    at_each = economy.equilibria([replace(state, rating=np.full(12, r)) for r in range(1, 5)])
    profit = np.array([outcome.profit for outcome in at_each]).T / 1000
    cost = terms(economy, replace(state, rating=np.arange(1, 5))) @ PAYOFFS.costs
    value = np.zeros((12, 5))
    for _ in range(400):
        options = (DISCOUNT * value[:, None] - cost) / SCALE
        value[:, 1:] = profit + SCALE * (np.euler_gamma + special.logsumexp(options, axis=-1))
    exact = special.softmax(options, axis=-1)[np.arange(12), state.rating - 1]
    found = game.solve_on_grid(grid, PAYOFFS, game.Effort(), 0).chances(market, state)
    assert np.abs(found - exact).max() < 0.03
    assert np.abs(game.inertia(market, state) - exact).max() > 0.2


def test_the_network_beats_a_regression_on_states_that_it_has_not_seen():
    test = grid_of(town(miles_apart=1.0))[1].basis.held_out
    errors = test[["network", "linear"]].sub(test["profit"], axis=0).pow(2).mean() ** 0.5
    assert len(test) == 24 * 12
    assert errors["network"] < min(errors["linear"] / 2, 0.03 * test["profit"].mean())


def test_draws_are_stratified_and_skip_impossible_moves():
    chances = np.array([[0.5, 0.5, 0, 0, 0], [0.1, 0.2, 0.3, 0.3, 0.1]])
    moves = sample_moves(chances, 20, np.random.default_rng(0))
    assert np.eye(5)[moves].mean(axis=1) == pytest.approx(chances)


def test_importance_weights_cover_the_five_nearest_rivals_and_all_within_a_kilometre():
    state = structure(np.random.default_rng(0))
    for apart, rivals in ((1.0, 5), (0.1, 6)):
        near = Catchments(town(apart), state).neighbours(state)
        assert near.toarray()[0].nonzero()[0].tolist() == [*range(1, rivals + 1)]


def test_the_quick_tanh_is_good_to_single_precision():
    sums = in_blocks(np.linspace(-30, 30, 200_001)[None])
    unit, found = (np.ones((1, 1), np.float32), np.zeros((1, 1), np.float32)), sums.copy()
    forward((unit,) * 3, (sums, found, sums.copy()))
    assert np.abs(found - np.tanh(sums.astype(float))).max() < 4e-7


def test_the_networks_loss_and_gradient_are_those_of_plain_arithmetic():
    rng = np.random.default_rng(0)
    inputs, target, values = rng.normal(size=(4, 3001)), rng.normal(size=3001), rng.normal(size=54)

    def plain(values):
        units, ridge = inputs, 0.0
        for fan_out in (7, 2, 1):
            weights, bias, values = np.split(values, np.cumsum([fan_out * len(units), fan_out]))
            sums = weights.reshape(fan_out, -1) @ units + bias[:, None]
            units, ridge = np.tanh(sums), ridge + 0.01 * weights @ weights
        return (((sums - target) ** 2).sum() + ridge) / (2 * len(target))

    value, gradient = Loss(inputs, target, (7, 2))(values)
    assert value == pytest.approx(plain(values), rel=1e-5)
    np.testing.assert_allclose(gradient, jacobian(plain, values), atol=1e-5)


@pytest.mark.parametrize("settles", [True, False])
def test_rough_equilibria_are_the_exact_ones_to_a_few_cents(settles, monkeypatch):
    economy, state = town(1.0, 40), structure(np.random.default_rng(0), 40)
    state = replace(state, rating=state.rating * (state.sites % 5 > 0)).take(np.arange(40)[::-1])
    states = [state, replace(state, rating=0 * state.rating)]
    exact = economy.equilibria(states)
    if settles:
        monkeypatch.setattr(Bertrand, "prices", None)
    else:
        monkeypatch.setattr(prices, "_settle", lambda *_: False)
    for found, wanted in zip(economy.equilibria(states, 1e-2), exact, strict=True):
        np.testing.assert_allclose(found.price, wanted.price, atol=0.03)
        for name, value in vars(wanted).items():
            np.testing.assert_allclose(getattr(found, name), value, rtol=3e-3, atol=1e-3)


def test_the_basis_follows_its_players_in_any_order_and_sums_over_draws():
    basis, rng = grid_of(town(1.0))[1].basis, np.random.default_rng(1)
    state = structure(rng, 40).take(rng.random(40) < 0.8)
    state = replace(state, rating=state.rating * (state.sites % 5 > 0))
    market, order = Catchments(town(1.0, 40), state), rng.permutation(len(state.sites))
    moves = market.arena.as_moves(rng.integers(5, size=(len(order), 7)))
    each = basis.ahead(market, state)(moves, each=True)
    shuffled = basis.ahead(market, state.take(order))(moves[order])
    assert each[..., 1].std(axis=1).min() > 1e-4  # Rivals' moves matter.
    np.testing.assert_allclose(shuffled, each.sum(axis=1)[order], rtol=1e-4, atol=1e-4)


def test_a_perturbed_market_is_never_empty():
    rng = np.random.default_rng(0)
    assert all(town(1.0).perturb(structure(rng, 1), rng).rating.any() for _ in range(100))


def test_paths_follow_the_strategy_and_share_their_luck():
    economy = replace(town(1.0), entrants={2010: np.arange(8, 12)})
    start = structure(np.random.default_rng(0), 8)
    market = Catchments(economy, start)

    def next_year(entry, seed):
        def play(market, state):
            return np.where(state.rating[:, None] > 0, 0.2, [1 - entry, entry, 0, 0, 0])

        return simulate(market, start, play, np.random.default_rng(seed))[1]

    entries = []
    for seed in range(300):
        few, many = next_year(0.2, seed), next_year(0.7, seed)
        assert set(few.sites) <= set(many.sites)
        assert few.rating[few.sites < 8].tolist() == many.rating[many.sites < 8].tolist()
        assert (many.rating[many.sites >= 8] == 1).all() and not many.age[many.sites >= 8].any()
        entries.append((many.sites >= 8).sum() / 4)
    assert np.mean(entries) == pytest.approx(0.7, abs=0.04)


def test_anderson_steps_reach_the_same_estimate_in_fewer_rounds():
    rng = np.random.default_rng(0)
    terms, counts = rng.normal(size=(30, 3, 2)), rng.integers(1, 9, (30, 3)).astype(float)

    def valuation(chances):
        return pseudo.Values(terms, 2.0 * chances)

    plain, quick = (
        pseudo.nested_pseudo_likelihood(valuation, np.full((30, 3), 1 / 3), counts, accelerate=x)
        for x in (False, True)
    )
    assert quick.optimum.converged and quick.optimum.iterations < plain.optimum.iterations / 2
    np.testing.assert_allclose(quick.optimum.x, plain.optimum.x, atol=1e-8)


def test_a_batch_of_prices_that_does_not_settle_is_solved_state_by_state(monkeypatch):
    economy, rng, solve = town(1.0), np.random.default_rng(0), Bertrand.prices
    states = [structure(rng), structure(rng)]
    together = economy.equilibria(states)

    def one_at_a_time(self, cost, *options):
        if len(cost) > 1:
            raise IterationLimitError("Too many.")
        return solve(self, cost, *options)

    monkeypatch.setattr(Bertrand, "prices", one_at_a_time)
    for apart, expected in zip(economy.equilibria(states), together, strict=True):
        np.testing.assert_allclose(apart.price, expected.price, atol=1e-4)
