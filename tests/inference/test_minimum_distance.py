import numpy as np
import pandas as pd

from edumarkets.inference.minimum_distance import project_effects

UNIT, YEAR = np.indices((30, 5)).reshape(2, -1)
TRAITS = pd.DataFrame({"constant": 1.0, "fee": np.linspace(0, 3, 30)})
EFFECTS = 1 - 0.5 * TRAITS["fee"].to_numpy() + np.sin(np.arange(30))


def test_it_is_least_squares_twice():
    rng = np.random.default_rng(0)
    outcome, weights = EFFECTS[UNIT] + 0.1 * YEAR + rng.normal(size=150), rng.uniform(1, 4, 150)
    fit = project_effects(outcome, [UNIT, YEAR], TRAITS, weights=weights)
    dummies, root = np.hstack([np.eye(30)[UNIT], np.eye(5)[YEAR, 1:]]), np.sqrt(weights)
    first = np.linalg.lstsq(dummies * root[:, None], outcome * root)[0]
    np.testing.assert_allclose(fit.effects, first[:30])
    np.testing.assert_allclose(fit.others[0], [0, *first[30:]])
    np.testing.assert_allclose(fit.params, np.linalg.lstsq(TRAITS, first[:30])[0])
    np.testing.assert_allclose(fit.unexplained, first[:30] - TRAITS @ fit.params)
    assert (fit.population_errors > fit.std_errors).all()


def test_errors_match_the_spread_over_samples_only_with_the_first_steps():
    rng = np.random.default_rng(1)
    peers = TRAITS["fee"].to_numpy()[UNIT] + rng.normal(0, 0.4, 150)
    within = peers - (np.bincount(UNIT, peers) / 5)[UNIT]
    first = {"slopes": -peers[:, None], "cov": np.array([[1 / (within @ within)]])}
    fits = []
    for _ in range(400):
        outcome = EFFECTS[UNIT] + 2 * peers + rng.normal(size=150)
        net = outcome - peers * (within @ outcome) / (within @ within)
        fits.append(project_effects(net, [UNIT], TRAITS, **first))
    spread = np.std([fit.params for fit in fits], axis=0)
    np.testing.assert_allclose(np.mean([fit.std_errors for fit in fits], axis=0), spread, rtol=0.1)
    assert project_effects(net, [UNIT], TRAITS).std_errors["fee"] < spread[1] / 1.5
