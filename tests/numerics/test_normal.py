import numpy as np
from pytest import approx
from scipy import stats

from edumarkets.numerics.normal import cdf_and_density


def test_the_tabled_normal_keeps_its_digits_in_the_tails_and_beyond_the_table():
    points = np.append(np.random.default_rng(0).uniform(-9, 9, 2000), [-6, 6, -5.9999, 5.9999, 0])
    cdf, density = np.array([cdf_and_density(point) for point in points]).T
    assert cdf == approx(stats.norm.cdf(points), rel=1e-12, abs=0)
    assert density == approx(stats.norm.pdf(points), rel=1e-11, abs=0)
