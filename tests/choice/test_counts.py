from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

from edumarkets.choice.individual.counts import Cells
from edumarkets.choice.individual.counts import fit_counts as fit_cells
from edumarkets.errors import InputError
from edumarkets.inference.sandwich import score_covariance


def fit_counts(low, high, terms, effects, clusters):
    fit = fit_cells(Cells(low, high, np.ones(len(low))), terms, effects)
    return replace(fit, cov=score_covariance(fit.influence, clusters))


def cells(homes, schools, seed=0):
    rng = np.random.default_rng(seed)
    home, school = np.indices((homes, schools)).reshape(2, -1)
    miles = rng.uniform(0, 6, len(home))
    index = rng.normal(3.5, 0.5, homes)[home] + rng.normal(0, 0.5, schools)[school] - 0.8 * miles
    return rng.poisson(np.exp(index)), pd.DataFrame({"miles": miles}), [home, school]


def suppressed(counts, low=1, high=9):
    hidden = (counts > 0) & (counts < 10)
    return np.where(hidden, low, counts), np.where(hidden, high, counts)


def test_without_suppression_it_is_poisson_regression():
    sm = pytest.importorskip("statsmodels.api")
    counts, terms, (home, school) = cells(8, 20)
    fit = fit_counts(counts, counts, terms, [home, school], school)
    x = np.hstack([terms, np.eye(8)[home], np.eye(20)[school, 1:]])
    options = {"groups": school, "use_correction": False}
    peer = sm.GLM(counts, x, sm.families.Poisson()).fit(cov_type="cluster", cov_kwds=options)
    assert fit.params["miles"] == pytest.approx(peer.params[0], rel=1e-7)
    assert fit.std_errors["miles"] == pytest.approx(peer.bse[0] * np.sqrt(20 / 19), rel=1e-5)


def test_it_maximises_the_likelihood_of_the_intervals():
    counts, terms, (home, school) = cells(4, 5)
    low, high = suppressed(counts)
    x = np.hstack([terms, np.eye(4)[home], np.eye(5)[school, 1:]])

    def loss(beta):
        values = np.arange(counts.max() + 10)[:, None]
        chances = stats.poisson.logpmf(values, np.exp(x @ beta))
        return -np.logaddexp.reduce(
            np.where((low <= values) & (values <= high), chances, -np.inf)
        ).sum()

    best = optimize.minimize(loss, np.zeros(9))
    fit = fit_counts(low, high, terms, [home, school], school)
    assert fit.params["miles"] == pytest.approx(best.x[0], abs=1e-4)
    assert fit.loglik == pytest.approx(-best.fun)


def test_it_recovers_what_filling_in_misses():
    counts, terms, effects = cells(40, 200)
    fit = fit_counts(*suppressed(counts), terms, effects, effects[1])
    assert fit.std_errors["miles"] < 0.005
    assert abs(fit.params["miles"] + 0.8) < 3 * fit.std_errors["miles"]
    for value in (0, 5):
        filled = fit_counts(*suppressed(counts, value, value), terms, effects, effects[1])
        assert abs(filled.params["miles"] + 0.8) > 0.05


def test_an_empty_school_is_left_out_and_bad_input_is_named():
    counts, terms, (home, school) = cells(6, 10)
    counts[school == 3] = 0
    fit = fit_counts(counts, counts, terms, [home, school], school)
    assert fit.converged and fit.nobs == 54 and not fit.fitted[school == 3].any()
    with pytest.raises(InputError, match="'size' is collinear"):
        fit_counts(counts, counts, terms.assign(size=school), [home, school], school)
    with pytest.raises(InputError, match="lower limit"):
        fit_counts(counts + 1, counts, terms, [home, school], school)
