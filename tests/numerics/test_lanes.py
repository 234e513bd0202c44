import numba
import numpy as np
import pytest

from edumarkets.numerics.exponential import exp, log
from edumarkets.numerics.lanes import LANES, aligned, load_part, store_part
from edumarkets.numerics.runs import add_multiple, at, dot, put_multiple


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
