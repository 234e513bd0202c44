"""Robust and clustered covariance matrices."""

from collections.abc import Callable

import numpy as np

from edumarkets.errors import InputError
from edumarkets.numerics.arrays import Floats, Ints, group_sum
from edumarkets.numerics.linear import inverse
from edumarkets.numerics.optimise import jacobian


def score_covariance(scores: Floats, clusters: Ints | None = None) -> Floats:
    """The variance of a sum of scores, with the factor G / (G - 1) for G clusters."""
    if clusters is None:
        return scores.T @ scores
    count = np.count_nonzero(np.bincount(clusters))
    if count < 2:
        raise InputError("Clustered errors need at least two clusters, and the data have one.")
    sums = group_sum(scores, clusters)
    return count / (count - 1) * sums.T @ sums


def sandwich(information: Floats, scores: Floats, clusters: Ints | None = None) -> Floats:
    """H⁻¹ S H⁻¹, from minus the Hessian and one row of scores for each observation."""
    bread = inverse(information)
    return bread @ score_covariance(scores, clusters) @ bread


def delta_method(function: Callable[[Floats], Floats], params: Floats, cov: Floats) -> Floats:
    """The covariance of a smooth function of the estimates."""
    slope = np.atleast_2d(jacobian(function, params))
    return slope @ cov @ slope.T
