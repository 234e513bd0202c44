import numpy as np
import pytest

from edumarkets.choice.aggregate import thin


@pytest.mark.parametrize("transposed", [False, True])
@pytest.mark.parametrize("shape", [(4, 8, 12), (9, 13, 7), (6, 2, 1), (32, 31, 30), (40, 5, 5)])
def test_thin_products_are_matrix_products_at_any_shape(shape, transposed, monkeypatch):
    monkeypatch.setattr(thin, "FEWEST_CELLS", 0)
    (rows, inner, columns), rng = shape, np.random.default_rng(0)
    left, right = rng.normal(size=(2, rows, inner)), rng.normal(size=(2, inner, columns))
    right = np.ascontiguousarray(right.mT).mT if transposed else right
    np.testing.assert_allclose(thin.thin_product(left, right), left @ right, atol=1e-13)
