import numpy as np

from edumarkets.choice.aggregate.market import Market, PlaceTerm


def test_a_batch_of_markets_has_the_places_of_each():
    rng = np.random.default_rng(0)
    miles, segments = rng.random((4, 5, 3)), np.array([0.0, 2.0])
    weights, rows = rng.random((4, 2, 1, 5)), np.arange(12).reshape(4, 3)
    batch = Market(rows, weights, place_terms={"miles": PlaceTerm(miles, segments)})
    places = batch.places({"miles": -0.5})
    wanted = -0.5 * segments[:, None, None] * miles[:, None]
    np.testing.assert_allclose(np.log(places.pull) + places.top[..., None], wanted, atol=1e-14)
