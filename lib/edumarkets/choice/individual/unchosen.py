"""A second step that keeps the providers whom nobody chose.

Dropping them selects on quality, and a first stage with many instruments leans toward least
squares. So each provider's effect is replaced by its expected value given its enrolment, zero
included, and each provider's instrument is fitted without it (Ackerberg and Devereux's improved
jackknife). The price is an assumption: given traits, ratings and instruments, effects are normal.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.polynomial.hermite_e import hermegauss
from scipy import special

from edumarkets.choice.individual.quality import standardise
from edumarkets.inference.instruments import first_stage_strengths, warn_if_weak
from edumarkets.numerics.arrays import Floats
from edumarkets.numerics.fixed_point import fixed_point
from edumarkets.numerics.linear import independent, require_independent

NODES, NODE_WEIGHTS = hermegauss(15)


@dataclass(frozen=True)
class Posterior:
    """Each provider's effect, given its enrolment, as points with chances."""

    points: Floats
    chances: Floats

    @classmethod
    def of(cls, enrolled: Floats, exposure: Floats, mean: Floats, sd: float) -> "Posterior":
        """Enrolment is Poisson, with mean ``exposure`` times exp(effect)."""
        ceiling = mean + sd**2 * enrolled
        pull = special.wrightomega(np.log(sd**2 * exposure) + ceiling)
        mode, width = ceiling - pull, sd / np.sqrt(1 + pull)
        points = mode[:, None] + width[:, None] * NODES
        fit = enrolled[:, None] * points - exposure[:, None] * np.exp(points)
        prior = -(((points - mean[:, None]) / sd) ** 2) / 2
        return cls(points, special.softmax(fit + prior + NODES**2 / 2 + np.log(NODE_WEIGHTS), 1))

    def expect(self, values: Floats) -> Floats:
        return (self.chances * values).sum(axis=1)


def explain_enrolment(
    enrolled: pd.Series,
    exposure: pd.Series,
    exogenous: pd.DataFrame,
    ratings: pd.DataFrame,
    instruments: pd.DataFrame,
) -> tuple[pd.Series, pd.DataFrame]:
    """The coefficients on traits and ratings, and their covariance.

    ``exposure`` is the enrolment that each provider would have with an effect of zero, if no
    area's sum of appeal changed.
    """
    names = [*exogenous, *ratings]
    traits, rated, z = (t.to_numpy(float) for t in (exogenous, ratings, standardise(instruments)))
    x = np.hstack([traits, rated])
    require_independent(x.T @ x, names, "the regression of provider effects")
    basis = _basis(np.hstack([x, z]))
    posterior, mean, sd = _fit_prior(enrolled.to_numpy(float), exposure.to_numpy(float), basis)
    effects = posterior.expect(posterior.points)

    fitted = _jackknife(rated, traits, z)
    strengths = first_stage_strengths(rated, fitted, traits)
    warn_if_weak(strengths.min(), ratings.columns[strengths.argmin()], instruments.columns)
    moved = np.hstack([traits, fitted])
    lever = np.linalg.solve(moved.T @ x, moved.T).T
    params = lever.T @ effects

    # The expected effects move with the prior, whose own error is therefore carried along.
    gap = (posterior.points - mean[:, None]) / sd
    scores = _by_prior(posterior, basis, gap, sd, 1.0)
    slopes = _by_prior(posterior, basis, gap, sd, posterior.points - effects[:, None])
    carried = scores @ np.linalg.solve(scores.T @ scores, slopes.T @ lever)
    influence = lever * (effects - x @ params)[:, None] + carried
    return pd.Series(params, names), pd.DataFrame(influence.T @ influence, names, names)


def _basis(columns: Floats) -> Floats:
    return np.linalg.qr(columns[:, independent(columns.T @ columns)])[0]


def _fit_prior(
    enrolled: Floats, exposure: Floats, basis: Floats
) -> tuple[Posterior, Floats, float]:
    """Maximum likelihood, by EM, for the effects' mean on an orthonormal ``basis`` and their SD."""
    root = np.sqrt(len(basis))

    def prior(theta: Floats) -> tuple[Floats, float]:
        return root * basis @ theta[:-1], np.exp(theta[-1])

    def update(theta: Floats) -> Floats:
        posterior = Posterior.of(enrolled, exposure, *prior(theta))
        loadings = posterior.expect(posterior.points) @ basis
        squares = posterior.expect((posterior.points - (basis @ loadings)[:, None]) ** 2)
        return np.append(loadings / root, np.log(squares.mean()) / 2)

    start = np.append(np.log((enrolled + 0.5) / exposure) @ basis / root, 0.0)
    theta = fixed_point(update, start, tolerance=1e-8, name="The spread of effects").value
    return Posterior.of(enrolled, exposure, *prior(theta)), *prior(theta)


def _by_prior(
    posterior: Posterior, basis: Floats, gap: Floats, sd: float, values: Floats | float
) -> Floats:
    """The posterior mean of ``values`` times the score of the prior's mean and log SD."""
    by_mean, by_sd = (posterior.expect(values * score) for score in (gap / sd, gap**2 - 1))
    return np.column_stack([basis * by_mean[:, None], by_sd])


def _jackknife(ratings: Floats, traits: Floats, instruments: Floats) -> Floats:
    """Each provider's ratings as the others' first stage predicts them, net of ``traits``."""
    known = _basis(traits)
    ratings, instruments = (m - known @ (known.T @ m) for m in (ratings, instruments))
    basis = _basis(instruments)
    leverage = (basis**2).sum(axis=1, keepdims=True)
    return (basis @ (basis.T @ ratings) - leverage * ratings) / (1 - leverage)
