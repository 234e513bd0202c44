import numba
import numpy as np
import pytest

from edumarkets.numerics import tiles
from edumarkets.numerics.runs import add_multiple, at, dot, put_multiple


@pytest.fixture(autouse=True)
def small_shapes_are_tiled(monkeypatch):
    monkeypatch.setattr(tiles, "FEWEST_CELLS", 0)
    monkeypatch.setattr(tiles, "FEWEST_ROWS", 0)


@pytest.mark.parametrize("rows", [0, 1, 2, 3, 4, 5, 8, 9, 11, 16, 17, 40])
@pytest.mark.parametrize("inner, columns", [(1, 24), (13, 7), (31, 25), (5, 47), (8, 48), (0, 30)])
def test_products_are_right_at_any_shape_and_order(rows, inner, columns):
    rng = np.random.default_rng(0)
    left, right = rng.normal(size=(2, rows, inner)), rng.normal(size=(2, inner, columns))
    turned_left, turned_right = (np.ascontiguousarray(x.mT).mT for x in (left, right))
    for pair in (left, right), (turned_left, turned_right), (left, tiles.arranged(turned_right)):
        np.testing.assert_allclose(tiles.product(*pair), left @ right, atol=1e-13)


def test_shapes_that_do_not_fit_are_refused():
    with pytest.raises(ValueError, match="mismatch"):
        tiles.product(np.ones((1, 4, 9)), np.ones((1, 8, 30)))


@pytest.mark.parametrize("places", [1, 32, 65, 200])
@pytest.mark.parametrize("columns", [5, 24, 25, 71])
def test_cross_products_are_those_of_the_rows_spelt_out(places, columns):
    rng = np.random.default_rng(0)
    by_type, by_place = rng.normal(size=(2, 3, columns)), rng.normal(size=(2, places, columns))
    scale = rng.normal(size=(2, 3, places))
    rows = np.einsum("gkj,glj,gkl->gklj", by_type, by_place, scale).reshape(-1, columns)
    found = tiles.cross_products(by_type, by_place, scale)
    np.testing.assert_allclose(found, rows.T @ rows, atol=1e-10)


@numba.njit
def _on_runs(rows, count):
    put_multiple(at(rows, (2, 1)), 2.0, at(rows, (0, 3)), count)
    add_multiple(at(rows, (3, 1)), -3.0, at(rows, (1, 2)), count)
    return dot(at(rows, (0, 3)), at(rows, (1, 2)), count)


def test_runs_of_every_length_touch_their_own_cells_alone():
    for count in range(36):
        rows = np.random.default_rng(count).normal(size=(4, 40))
        wanted, left, right = rows.copy(), rows[0, 3 : 3 + count], rows[1, 2 : 2 + count]
        wanted[2, 1 : 1 + count] = 2 * left
        wanted[3, 1 : 1 + count] -= 3 * right
        assert _on_runs(rows, count) == pytest.approx(left @ right, abs=1e-13)
        np.testing.assert_allclose(rows, wanted, atol=1e-14)
