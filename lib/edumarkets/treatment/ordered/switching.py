"""The normal switching regression by full maximum likelihood, from the two-step estimates."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from edumarkets.inference.regressors import Regressors
from edumarkets.inference.sandwich import score_covariance
from edumarkets.numerics.arrays import Floats
from edumarkets.numerics.linear import inverse
from edumarkets.numerics.optimise import Optimum, jacobian, maximise
from edumarkets.treatment.ordered.probit import FAR, Interval, OrderedFit, indices
from edumarkets.treatment.sample import Sample


@dataclass(frozen=True)
class Switching:
    """``values`` holds every threshold's coefficients, the slopes, then each state's cov(U, V) and
    sd(U). ``influence`` is each row's on them."""

    values: Floats
    cov: Floats
    influence: Floats
    optimum: Optimum


def fit_switching(
    sample: Sample, first: OrderedFit, x: Floats, slopes: Floats, covariances: Floats
) -> Switching:
    """``x`` holds every state's regressors, each zero outside its own state."""
    z, state, weights = sample.z, sample.state, sample.weights
    states = len(covariances)
    member = np.eye(states)[state]
    sd = np.sqrt(member.T @ (sample.y - x @ slopes) ** 2 / member.sum(axis=0) + covariances**2 / 2)
    cuts = np.cumsum([first.spread.shape[1], len(slopes), states])
    start = np.concatenate(
        [np.zeros(cuts[0]), slopes, np.arctanh((covariances / sd).clip(-0.9, 0.9)), np.log(sd)]
    )
    columns = _spelt_out(z)

    def report(theta: Floats) -> Floats:
        step, beta, angle, log_sd = np.split(theta, cuts)
        gamma = first.coefficients.ravel() + first.spread @ step
        return np.concatenate([gamma, beta, np.tanh(angle) * np.exp(log_sd), np.exp(log_sd)])

    def rows(theta: Floats) -> tuple[float, Floats]:
        _, beta, angle, log_sd = np.split(theta, cuts)
        gamma = report(theta)[: first.coefficients.size].reshape(first.coefficients.shape)
        cosh, sinh, sigma = np.cosh(angle)[state], np.sinh(angle)[state], np.exp(log_sd)[state]
        error = (sample.y - x @ beta) / sigma
        # Given the outcome's error, V is normal with mean ρe and variance 1 − ρ².
        plain = Interval.of(indices(z, gamma), state)
        ends = [
            np.where(abs(e) == FAR, e, e * cosh - error * sinh) for e in (plain.low, plain.high)
        ]
        span = Interval.between(*ends)
        by_error = -error + sinh * span.mean
        by_angle = span.high_ratio * (plain.high * sinh - error * cosh)
        by_angle -= span.low_ratio * (plain.low * sinh - error * cosh)
        by_index = np.hstack(
            [columns * (s * cosh)[:, None] for s in span.scores(state, states - 1)]
        )
        scores = [by_index @ first.spread, -x * (by_error / sigma)[:, None]]
        scores += [member * by_angle[:, None], member * (-1 - by_error * error)[:, None]]
        loglik = np.log(span.mass / sigma) - 0.5 * (error**2 + np.log(2 * np.pi))
        return weights @ loglik, weights[:, None] * np.hstack(scores)

    # Differences are taken in coordinates where the information is the identity.
    outer = rows(start)[1]
    root = linalg.cholesky(inverse(outer.T @ outer), lower=True)

    def gradient(step: Floats) -> Floats:
        return rows(start + root @ step)[1].sum(axis=0) @ root

    def objective(step: Floats) -> tuple[float, Floats, Floats]:
        hessian = jacobian(gradient, step)
        return rows(start + root @ step)[0], gradient(step), -(hessian + hessian.T) / 2

    def rough(step: Floats) -> tuple[float, Floats, Floats]:
        loglik, scores = rows(start + root @ step)
        return loglik, scores.sum(axis=0) @ root, root.T @ (scores.T @ scores) @ root

    # The scores' own products bring the search near, so that few Hessians are differenced.
    near = maximise(rough, np.zeros(len(start)), tolerance=1e-10, max_iterations=60).x
    optimum = maximise(objective, near, tolerance=1e-12).warn("The switching model")
    theta, bread = start + root @ optimum.x, inverse(optimum.information)
    slope = jacobian(lambda step: report(start + root @ step), optimum.x)
    influence = rows(theta)[1] @ (root @ bread @ slope.T)
    cov = slope @ bread @ slope.T if sample.plain else score_covariance(influence, sample.ways)
    return Switching(report(theta), cov, influence, optimum)


def _spelt_out(z: Regressors) -> Floats:
    return z.times(np.eye(z.size))
