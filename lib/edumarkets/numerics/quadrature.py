"""Nodes and weights for expectations."""

import numpy as np

from edumarkets.numerics.arrays import Floats


def normal_nodes(count: int, mean: float = 0.0, sd: float = 1.0) -> tuple[Floats, Floats]:
    """Gauss-Hermite nodes for a normal variable; the weights sum to one."""
    nodes, weights = np.polynomial.hermite_e.hermegauss(count)
    return mean + sd * nodes, weights / weights.sum()


def uniform_nodes(count: int, low: float = 0.0, high: float = 1.0) -> tuple[Floats, Floats]:
    """Gauss-Legendre nodes for a uniform variable; the weights sum to one."""
    nodes, weights = np.polynomial.legendre.leggauss(count)
    return low + (high - low) * (nodes + 1) / 2, weights / 2


def sample_nodes(count: int, sample: Floats) -> tuple[Floats, Floats]:
    """Gauss nodes for a sample's own distribution: they match its first 2·count - 1 moments."""
    count = min(count, len(np.unique(sample)))
    powers = np.vander((sample - sample.mean()) / (sample.std() or 1.0), count, increasing=True)
    basis = np.linalg.qr(powers)[0]
    nodes, vectors = np.linalg.eigh(basis.T @ (basis * sample[:, None]))
    return nodes, vectors[0] ** 2
