import numpy as np
import pytest

from edumarkets.numerics import products


@pytest.fixture(autouse=True)
def small_shapes_are_tiled(monkeypatch):
    monkeypatch.setattr(products, "AVX_512", True)  # The loops run anywhere, if slowly.
    monkeypatch.setattr(products, "FEWEST_CELLS", 0)
    monkeypatch.setattr(products, "FEWEST_ROWS", 0)


@pytest.mark.parametrize("rows", [0, 1, 2, 3, 4, 5, 8, 9, 11, 16, 17, 40])
@pytest.mark.parametrize("inner, columns", [(1, 24), (13, 7), (31, 25), (5, 47), (8, 48), (0, 30)])
def test_products_are_right_at_any_shape_and_order(rows, inner, columns):
    rng = np.random.default_rng(0)
    left, right = rng.normal(size=(2, rows, inner)), rng.normal(size=(2, inner, columns))
    turned_left, turned_right = (np.ascontiguousarray(x.mT).mT for x in (left, right))
    for pair in (left, right), (turned_left, turned_right), (left, products.arranged(turned_right)):
        np.testing.assert_allclose(products.stacked_product(*pair), left @ right, atol=1e-13)


def test_shapes_that_do_not_fit_are_refused():
    with pytest.raises(ValueError, match="no product"):
        products.stacked_product(np.ones((1, 4, 9)), np.ones((1, 8, 30)))


@pytest.mark.parametrize("places", [1, 32, 65, 200])
@pytest.mark.parametrize("columns", [5, 24, 25, 71])
def test_cross_products_are_those_of_the_rows_spelt_out(places, columns):
    rng = np.random.default_rng(0)
    by_type, by_place = rng.normal(size=(2, 3, columns)), rng.normal(size=(2, places, columns))
    scale = rng.normal(size=(2, 3, places))
    rows = np.einsum("gkj,glj,gkl->gklj", by_type, by_place, scale).reshape(-1, columns)
    found = products.cross_products(by_type, by_place, scale)
    np.testing.assert_allclose(found, rows.T @ rows, atol=1e-10)


@pytest.mark.parametrize("shape", [(1, 1, 1), (5, 0, 3), (7, 9, 33), (70, 5, 70), (6, 40, 15)])
def test_products_equal_numpys_and_write_nothing_beside_their_result(shape):
    (rows, inner, columns), rng = shape, np.random.default_rng(0)
    left, right = rng.normal(size=(rows, inner)), rng.normal(size=(inner, columns))
    frame = np.ones((rows + 1, columns + 1))
    out = products.multiply(left, right, frame[:-1, :-1])
    np.testing.assert_allclose(out, left @ right, atol=1e-13)
    products.add_products(left.T.copy(), right, out, lower=True)
    np.testing.assert_allclose(np.tril(out), np.tril(2 * left @ right), atol=1e-13)
    assert (frame[-1] == 1).all() and (frame[:, -1] == 1).all()


def test_a_product_refuses_what_its_loop_would_misread():
    square = np.ones((3, 3))
    faults = {"no product": square[:2], "one precision": np.float32(square), "contiguous": square.T}
    for message, right in faults.items():
        with pytest.raises(ValueError, match=message):
            products.multiply(square, right, square.copy())
