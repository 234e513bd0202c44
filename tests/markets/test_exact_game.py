import numpy as np
import pandas as pd
import pytest

import edumarkets as em
from edumarkets.markets.dynamics.exact_game import ArrayGame
from edumarkets.markets.dynamics.pseudo_likelihood import Values, nested_pseudo_likelihood


def entry_game(players, sizes, discount=0.95):
    """The state is the market's size, then who was active last year."""
    profiles = np.array(list(np.ndindex((2,) * players)))
    size, before = (
        np.arange(1, len(sizes) + 1).repeat(len(profiles)),
        np.tile(profiles, (len(sizes), 1)),
    )
    own = np.zeros((players, len(size), 2, players + 3))
    joint = np.zeros((players, len(size), len(profiles), players + 3))
    for i in range(players):
        own[i, :, 1, i], own[i, :, 1, -3], own[i, :, 1, -1] = 1, size, before[:, i] - 1
        joint[i, :, :, -2] = -profiles[:, i] * np.log(profiles.sum(axis=1).clip(1))
    moves = np.vstack([np.kron(sizes[s - 1], np.eye(len(profiles))) for s in size])
    return ArrayGame(
        [*(f"fc{i + 1}" for i in range(players)), "rs", "rn", "ec"], own, moves, discount, joint
    )


def test_one_player_matches_value_iteration():
    rng = np.random.default_rng(0)
    payoff, moves = rng.normal(size=(4, 3)), rng.dirichlet(np.ones(4), 12)
    value = np.zeros(4)
    for _ in range(400):
        options = payoff + 0.9 * (moves @ value).reshape(4, 3) * [0, 1, 1]
        value = np.euler_gamma + np.log(np.exp(options).sum(axis=1))
    game = ArrayGame(["b"], payoff[None, ..., None], moves, 0.9, final=[0])
    wanted = np.exp(options + np.euler_gamma - value[:, None])
    np.testing.assert_allclose(game.equilibrium({"b": 1})[0], wanted, atol=1e-10)


def test_recovers_a_simulated_game():
    game = entry_game(2, np.array([[0.8, 0.2, 0], [0.2, 0.6, 0.2], [0, 0.2, 0.8]]))
    truth = pd.Series({"fc1": -1.5, "fc2": -1.2, "rs": 0.8, "rn": 1.0, "ec": 2.0})
    chances = game.equilibrium(truth)
    states, actions = game.simulate(chances, np.arange(30_000) % 12, periods=4)
    np.testing.assert_allclose(
        np.bincount(states[1]) / 30_000, game.chain(chances).mean(axis=0), atol=0.01
    )
    fit = game.estimate(states.ravel(), np.hstack(actions))
    assert fit.converged and (fit.std_errors < 0.06).all()
    assert ((fit.params - truth).abs() < 4 * fit.std_errors).all()


@pytest.mark.parametrize("slope", [-0.99, -1.0, -3.0])
def test_strategies_that_swing_are_settled(slope):
    def valuation(chances):
        """Only the first state has data. The second answers itself, and rests at even odds."""
        odds = np.log(chances[1, 1] / chances[1, 0])
        return Values(np.array([[[0.0], [1]], [[0], [0]]]), np.array([[0, 0], [0, slope * odds]]))

    start, counts = np.array([[0.5, 0.5], [0.4, 0.6]]), np.array([[1.0, 3], [0, 0]])
    fit = nested_pseudo_likelihood(valuation, start, counts)
    assert fit.optimum.converged
    assert fit.chances[:, 1] == pytest.approx([0.75, 0.5])


def test_bad_games_are_refused():
    terms = np.zeros((1, 2, 2, 1))
    with pytest.raises(em.InputError, match="sum to one"):
        ArrayGame(["b"], terms, np.ones((4, 2)), 0.9)
    with pytest.raises(em.InputError, match="a row for each state"):
        ArrayGame(["b"], terms, np.eye(2), 0.9)
    game = ArrayGame(["b"], terms, np.full((4, 2), 0.5), 0.9, allowed=np.eye(2, dtype=bool)[None])
    with pytest.raises(em.InputError, match="does not allow"):
        game.estimate(np.array([0]), np.array([[1]]))
