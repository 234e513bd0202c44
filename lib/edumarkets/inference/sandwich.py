"""Robust and clustered covariance matrices."""

from collections.abc import Callable

import numpy as np

from edumarkets.errors import InputError
from edumarkets.numerics.arrays import Floats, Ints, group_sum
from edumarkets.numerics.linear import inverse
from edumarkets.numerics.optimise import jacobian


def score_covariance(scores: Floats, clusters: Ints | None = None) -> Floats:
    """The variance of a sum of scores, with the factor G / (G - 1) for G clusters.

    ``clusters`` has a code for each row, or a column of codes for each of two ways.
    """
    if clusters is None:
        return scores.T @ scores
    if clusters.ndim == 2:
        return _two_way(scores, clusters)
    count = np.count_nonzero(np.bincount(clusters))
    if count < 2:
        raise InputError("Clustered errors need at least two clusters, and the data have one.")
    sums = group_sum(scores, clusters)
    return count / (count - 1) * sums.T @ sums


def _two_way(scores: Floats, clusters: Ints) -> Floats:
    """Cameron, Gelbach and Miller's sum, without any direction of negative variance."""
    cells = np.unique(clusters, axis=0, return_inverse=True)[1].ravel()
    either = score_covariance(scores, clusters[:, 0]) + score_covariance(scores, clusters[:, 1])
    total = either - score_covariance(scores, cells)
    scale = np.sqrt(np.diag(either) + (scores**2).sum(axis=0)) + 1e-150
    values, vectors = np.linalg.eigh(total / scale / scale[:, None])
    if values.min(initial=0.0) >= 0:
        return total
    vectors = vectors * scale[:, None]
    return (vectors * values.clip(0)) @ vectors.T


def mean_variance(values: Floats, shares: Floats, clusters: Ints | None = None) -> float:
    """The sampling variance of a mean whose weights, the ``shares``, add up to one."""
    return float(score_covariance((shares * (values - shares @ values))[:, None], clusters)[0, 0])


def sandwich(information: Floats, scores: Floats, clusters: Ints | None = None) -> Floats:
    """H⁻¹ S H⁻¹, from minus the Hessian and one row of scores for each observation."""
    bread = inverse(information)
    return bread @ score_covariance(scores, clusters) @ bread


def delta_method(function: Callable[[Floats], Floats], params: Floats, cov: Floats) -> Floats:
    """The covariance of a smooth function of the estimates."""
    slope = np.atleast_2d(jacobian(function, params))
    return slope @ cov @ slope.T
