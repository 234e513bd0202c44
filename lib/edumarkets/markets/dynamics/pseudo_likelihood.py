"""Nested pseudo-likelihood (Aguirregabiria and Mira), for exact and approximate games alike."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from edumarkets.numerics.arrays import Floats
from edumarkets.numerics.optimise import Optimum, maximise

# From choice probabilities to the terms (..., A, K) and offset (..., A) of choice-specific values.
Valuation = Callable[[Floats], tuple[Floats, Floats]]


def expected_shock(chances: Floats) -> Floats:
    """The mean logit shock of the chosen action, at scale one: γ - Σ P log P."""
    return np.euler_gamma - special.xlogy(chances, chances).sum(axis=-1)


def fit_logit(
    terms: Floats, offset: Floats, counts: Floats, start: Floats | None = None, ridge: float = 0.0
) -> Optimum:
    """A logit on counts of each action. An offset of minus infinity rules an action out."""
    used = counts.sum(axis=-1) > 0
    terms, offset, counts = terms[used], offset[used], counts[used]
    size, flat = counts.sum(axis=1, keepdims=True), terms.reshape(-1, terms.shape[-1])

    def objective(theta: Floats) -> tuple[float, Floats, Floats]:
        logs = special.log_softmax((flat @ theta).reshape(offset.shape) + offset, axis=1)
        chances = np.exp(logs)
        mean = (chances[:, None, :] @ terms)[:, 0] * np.sqrt(size)
        rooted = flat * np.sqrt(size * chances).reshape(-1, 1)
        return (
            float(counts[counts > 0] @ logs[counts > 0] - ridge * theta @ theta / 2),
            (counts - size * chances).ravel() @ flat - ridge * theta,
            rooted.T @ rooted - mean.T @ mean + ridge * np.eye(len(theta)),
        )

    return maximise(objective, np.zeros(flat.shape[1]) if start is None else start)


@dataclass(frozen=True)
class PseudoFit:
    """The last logit, whose ``converged`` covers the outer loop too, and its probabilities."""

    optimum: Optimum
    chances: Floats


def nested_pseudo_likelihood(
    valuation: Valuation,
    chances: Floats,
    counts: Floats,
    *,
    start: Floats | None = None,
    ridge: float = 0.0,
    tolerance: float = 1e-10,
    max_iterations: int = 300,
) -> PseudoFit:
    """Value the current strategies, fit a logit on those values, and update the strategies."""
    step, last = 1.0, np.zeros_like(chances)
    for iteration in range(1, max_iterations + 1):  # noqa: B007
        terms, offset = valuation(chances)
        found = fit_logit(terms, offset, counts, start, ridge)
        start, best = found.x, special.softmax(terms @ found.x + offset, axis=-1)
        change = best - chances
        gap = np.abs(change).max()
        if gap < tolerance:
            break
        # Shorter steps break a cycle, even a slowly dying one, and keep the same fixed point.
        before = np.abs(last).max()
        swings = np.vdot(change, last) < 0 and gap > 0.7 * before
        if swings or gap > before > 0:
            step = max(step / 2, 0.25)
        chances, last = chances + step * change, change
    converged = bool(found.converged and gap < tolerance)
    return PseudoFit(replace(found, converged=converged, iterations=iteration), best)
