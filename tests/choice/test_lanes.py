import numba
import numpy as np
import pytest

from edumarkets.choice.strategic import products
from edumarkets.choice.strategic.lanes import LANES, aligned, exp, load_part, log, store_part


@numba.njit
def exp_and_log(x, y, out):
    for j in range(0, len(x), LANES):
        store_part(exp(load_part(x, j)), out, 0, j)
        store_part(log(load_part(y, j)), out, 1, j)


@pytest.mark.parametrize(("dtype", "limit"), [(np.float64, 699), (np.float32, 86)])
def test_exp_and_log_are_good_to_the_last_digits_and_keep_what_is_not_finite(dtype, limit):
    x = np.append(np.linspace(-limit, limit, 100_002), [-np.inf, np.inf, np.nan]).astype(dtype)
    y, out = np.exp(x), np.empty((2, len(x)), dtype)
    exp_and_log(x, y, out)
    digits = 4 * np.finfo(dtype).eps
    np.testing.assert_allclose(out[0], np.exp(x.astype(float)), rtol=digits)
    np.testing.assert_allclose(out[1, :-3], np.log(y[:-3].astype(float)), rtol=digits)
    assert -np.inf < out[1, -3] < -limit and np.isnan(out[1, -2:]).all()


def test_aligned_arrays_begin_a_line_of_the_cache():
    assert {aligned((n, 3), np.float32).ctypes.data % 64 for n in range(1, 20)} == {0}


@pytest.mark.parametrize("shape", [(1, 1, 1), (5, 0, 3), (7, 9, 33), (70, 5, 70), (6, 40, 15)])
def test_products_equal_numpys_and_write_nothing_beside_their_result(shape, monkeypatch):
    monkeypatch.setattr(products, "AVX_512", True)  # The loops run anywhere, if slowly.
    (rows, inner, columns), rng = shape, np.random.default_rng(0)
    left, right = rng.normal(size=(rows, inner)), rng.normal(size=(inner, columns))
    frame = np.ones((rows + 1, columns + 1))
    out = products.multiply(left, right, frame[:-1, :-1])
    np.testing.assert_allclose(out, left @ right, atol=1e-13)
    products.add_products(left.T.copy(), right, out, lower=True)
    np.testing.assert_allclose(np.tril(out), np.tril(2 * left @ right), atol=1e-13)
    assert (frame[-1] == 1).all() and (frame[:, -1] == 1).all()


def test_a_product_refuses_what_its_loop_would_misread(monkeypatch):
    monkeypatch.setattr(products, "AVX_512", True)
    square = np.ones((3, 3))
    faults = {"no product": square[:2], "one precision": np.float32(square), "contiguous": square.T}
    for message, right in faults.items():
        with pytest.raises(ValueError, match=message):
            products.multiply(square, right, square.copy())
