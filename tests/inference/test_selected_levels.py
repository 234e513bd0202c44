import numpy as np
import pytest
from scipy import stats

from edumarkets.inference.selected_levels import both_below, fit_selected_levels
from edumarkets.numerics.optimise import jacobian


@pytest.mark.parametrize("point", [(0.3, -1.0, 0.6), (-0.5, 0.2, -0.8)])
def test_the_bivariate_normal_and_its_slopes(point):
    def ours(p):
        return both_below(p[:1], p[1:2], p[2])[:, 0]

    point = np.array(point)
    peer = stats.multivariate_normal(cov=[[1, point[2]], [point[2], 1]]).cdf(point[:2])
    assert ours(point)[0] == pytest.approx(peer, abs=1e-5)  # SciPy integrates to about 1e-5.
    np.testing.assert_allclose(ours(point)[1:], jacobian(lambda p: ours(p)[0], point), atol=1e-6)


def test_recovers_the_population_from_a_selected_sample():
    rng = np.random.default_rng(0)
    x, instrument, e, noise = rng.normal(size=(4, 40_000))
    level = np.searchsorted([-0.5, 0.6], 0.8 * x + e)
    seen = -0.3 + 0.4 * x + instrument + 0.6 * e + 0.8 * noise > 0
    z = np.column_stack([np.ones(len(x)), x, instrument])
    fit = fit_selected_levels(np.where(seen, level, -1), x[:, None], z)
    np.testing.assert_allclose([*fit.slopes, *fit.cuts, fit.rho], [0.8, -0.5, 0.6, 0.6], atol=0.04)
    shares = np.bincount(level) / len(level)
    np.testing.assert_allclose(fit.probabilities(x[:, None]).mean(axis=0), shares, atol=0.01)
    assert abs(np.mean(level[seen] == 0) - shares[0]) > 0.1
