import numpy as np
import pandas as pd
from pytest import approx
from scipy import integrate, stats

from edumarkets.choice.individual.unchosen import Posterior, explain_enrolment


def test_the_expected_effect_matches_a_direct_integral():
    enrolled, exposure, mean = (
        np.array([0.0, 3, 200]),
        np.array([2.0, 0.5, 9]),
        np.array([-1.0, 0, 1]),
    )
    posterior, grid = (
        Posterior.of(enrolled, exposure, mean, 1.4),
        np.linspace(-12, 8, 40001)[:, None],
    )
    density = stats.poisson.pmf(enrolled, exposure * np.exp(grid)) * stats.norm.pdf(grid, mean, 1.4)
    direct = integrate.trapezoid(grid * density, axis=0) / integrate.trapezoid(density, axis=0)
    assert posterior.expect(posterior.points) == approx(direct, abs=1e-3)


def test_planted_values_return_where_dropping_the_unchosen_misses_them():
    rng, count = np.random.default_rng(0), 8000
    x, z, shock = rng.normal(size=(3, count))
    rated = 1.0 * (z - shock + rng.normal(size=count) > 0)
    enrolled = rng.poisson(np.exp(-1 + x + 2 * rated + shock))
    params, cov = explain_enrolment(
        pd.Series(enrolled),
        pd.Series(np.ones(count)),
        pd.DataFrame({"constant": 1.0, "x": x}),
        pd.DataFrame({"rated": rated}),
        pd.DataFrame({"z": z}),
    )
    errors = np.sqrt(np.diag(cov))
    assert (abs(params - [-1, 1, 2]) < 3 * errors).all() and errors.max() < 0.1
    kept = enrolled > 0
    assert np.polyfit(x[kept], np.log(enrolled[kept]), 1)[0] < 0.8
