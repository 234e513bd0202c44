"""Nested pseudo-likelihood (Aguirregabiria and Mira), for exact and approximate games alike."""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from edumarkets.errors import DataWarning, InputError, listed
from edumarkets.markets.dynamics.kernels import logit_sums
from edumarkets.numerics.arrays import Floats
from edumarkets.numerics.lanes import LANES, aligned
from edumarkets.numerics.linear import independent, inverse
from edumarkets.numerics.optimise import Optimum, maximise
from edumarkets.numerics.products import mirrored

LOOSEST = 5.0  # A standard error, in units of the shocks' scale.
# An approximate value function leaves collinear terms slightly apart, so the test is made looser.
ROUGHLY, ROUNDING = 1e4, 1e-3
BLOCK = 2 * LANES  # Rows that lie together.
ROWS_AT_ONCE = 6 * LANES  # So that their deviations stay in the cache.
NEAR, MEMORY = 0.1, 5  # The gap in chances from which steps are mixed, and how many are.


class Values(NamedTuple):
    """Each action's value is ``terms`` (..., A, K) times the parameters, plus ``offset``.

    If these cover only the states with data, ``respond`` maps parameters to chances in all states.
    """

    terms: Floats
    offset: Floats
    respond: Callable[[Floats], Floats] | None = None

    def chances(self, theta: Floats) -> Floats:
        return self.respond(theta) if self.respond else choose(self.terms @ theta + self.offset)


def expected_shock(chances: Floats) -> Floats:
    """The mean logit shock of the chosen action, at scale one: γ - Σ P log P."""
    logs = np.log(np.maximum(chances, 1e-300))
    return np.euler_gamma - np.einsum("...a,...a->...", chances, logs)


def choose(values: Floats) -> Floats:
    """Logit probabilities along the last axis."""
    odds = np.array(values.T, float, order="C")  # NumPy is slow along a short last axis.
    odds -= odds.max(axis=0)
    np.exp(odds, out=odds)
    odds /= odds.sum(axis=0)
    return np.ascontiguousarray(odds.T)


def fit_logit(
    terms: Floats,
    offset: Floats,
    counts: Floats,
    start: Floats | None = None,
    ridge: float | Floats = 0.0,
) -> Optimum:
    """A logit on counts of each action. An offset of minus infinity rules an action out."""
    penalty = ridge * np.eye(terms.shape[-1])
    terms, offset, counts = _rows_last(terms, offset, counts)

    def objective(theta: Floats) -> tuple[float, Floats, Floats]:
        value, gradient, information = _logit(terms, offset, counts, theta)
        pull = penalty @ theta
        return float(value - pull @ theta / 2), gradient - pull, information + penalty

    return maximise(objective, np.zeros(len(penalty)) if start is None else start)


def in_blocks(rows: np.ndarray, dtype: type = float) -> np.ndarray:
    """From (N, ...) to (blocks, `BLOCK`, ...), with zeros after the last row.

    In memory each block is transposed, as the logit reads it: what lies so is not copied again.
    """
    (full, rest), shape = divmod(len(rows), BLOCK), rows.shape[1:]
    blocks = _turned(aligned((full + bool(rest), *shape[::-1], BLOCK), dtype))
    blocks[:full], blocks[full:] = rows[: full * BLOCK].reshape(full, BLOCK, *shape), 0
    blocks[full:, :rest] = rows[full * BLOCK :]
    return blocks


def _turned(blocks: np.ndarray) -> np.ndarray:
    return blocks.transpose(0, *range(blocks.ndim - 1, 0, -1))


def _rows_last(terms: Floats, offset: Floats, counts: Floats) -> list[Floats]:
    """Blocks of terms (., K, A, n), and of offsets and counts (., A, n)."""
    parts = [terms, offset, counts]
    if counts.ndim != 3 or counts.shape[1] != BLOCK:
        parts = [in_blocks(part.reshape(-1, *part.shape[counts.ndim - 1 :])) for part in parts]
    return [np.ascontiguousarray(_turned(part), float) for part in parts]


def _logit(
    terms: Floats, offset: Floats, counts: Floats, theta: Floats
) -> tuple[float, Floats, Floats]:
    _, width, actions, _ = terms.shape
    spaces = aligned((2, actions, LANES)), aligned((width, actions * ROWS_AT_ONCE))
    slopes, information = np.zeros((width, LANES)), np.zeros((width, width))
    value = logit_sums(terms, offset, counts, theta, *spaces, slopes, information)
    return value, slopes.sum(axis=1), mirrored(information)


def require_identified(terms: Floats, offset: Floats, counts: Floats, names: Sequence[str]) -> None:
    """Name the terms that change no choice, or none that the terms before them would not."""
    terms, offset, counts = _rows_last(terms, offset, counts)
    offset = np.where(np.isinf(offset), -np.inf, 0.0)
    even = np.isfinite(offset) * counts.any(axis=1, keepdims=True).astype(float)
    even /= even.sum(axis=1, keepdims=True).clip(1)
    gram = _logit(terms, offset, even, np.zeros(len(names)))[2]
    levels = np.einsum("bkan,bkan,ban->k", terms, terms, even)
    keep = independent(gram, ROUGHLY * np.diag(gram) + ROUNDING * levels)
    if not keep.all():
        lost = listed(name for name, kept in zip(names, keep, strict=True) if not kept)
        raise InputError(
            f"Choices cannot identify {lost}: over time it changes no action's value, or only as "
            "the terms before it do. Drop it. For example, a constant in profit, a fixed cost, an "
            "entry cost and a scrap value have only two effects between them."
        )


def loose_terms(found: Optimum, sizes: Floats, names: Sequence[str]) -> str:
    """Warn of the coefficients that the data all but leave free, and name them.

    ``sizes`` are the terms' typical values, so that units do not matter.
    """
    errors = np.sqrt(np.abs(np.diag(inverse(found.information)))) * sizes
    loose = [name for name, error in zip(names, errors, strict=True) if not error < LOOSEST]
    if loose:
        warnings.warn(
            f"The data hardly identify {listed(loose, 10)}, as when a move is never or always "
            "made. Do not read those estimates: drop the terms, or pool them with others.",
            DataWarning,
            stacklevel=2,
        )
    return ", ".join(loose)


def typical_sizes(terms: Floats) -> Floats:
    """The root mean square of each term, where it is not zero."""
    flat = terms.reshape(-1, terms.shape[-1])
    return np.sqrt(
        np.einsum("nk,nk->k", flat, flat, dtype=float) / np.count_nonzero(flat, axis=0).clip(1)
    )


@dataclass(frozen=True)
class PseudoFit:
    """The last logit, whose ``converged`` covers the outer loop too, and its probabilities."""

    optimum: Optimum
    chances: Floats


class _Anderson:
    """`fixed_point.extrapolate` for long vectors: it keeps differences and their products."""

    def __init__(self, size: int) -> None:
        self.images, self.gaps = np.empty((2, MEMORY, size))
        self.products = np.zeros((MEMORY, MEMORY))
        self.forget()

    def forget(self) -> None:
        self.last: tuple[Floats, Floats] | None = None
        self.count = 0

    def mix(self, image: Floats, gap: Floats) -> Floats:
        """The mix of this image and recent ones whose mix of gaps is smallest."""
        last, self.last = self.last, (image, gap)
        if last is None:
            return image
        newest, self.count = self.count % MEMORY, self.count + 1
        np.subtract(image, last[0], out=self.images[newest])
        np.subtract(gap, last[1], out=self.gaps[newest])
        kept = min(self.count, MEMORY)
        gaps, products = self.gaps[:kept], self.products[:kept, :kept]
        products[newest] = products[:, newest] = gaps @ gaps[newest]
        scale = np.sqrt(np.diag(products)) + 1e-150
        scaled = products / np.outer(scale, scale) + 1e-12 * np.eye(kept)
        return image - (np.linalg.solve(scaled, gaps @ gap / scale) / scale) @ self.images[:kept]


def nested_pseudo_likelihood(
    valuation: Callable[[Floats], Values],
    chances: Floats,
    counts: Floats,
    *,
    start: Floats | None = None,
    ridge: float | Floats = 0.0,
    tolerance: float = 1e-10,
    max_iterations: int = 300,
    accelerate: bool = False,
) -> PseudoFit:
    """Value the current strategies, fit a logit on those values, and update the strategies.

    To ``accelerate`` is to finish by Anderson's steps. They can settle on an unstable fixed
    point, so they suit only a player whose beliefs about rivals are held.
    """
    step, last, before, mixer = (
        1.0,
        np.zeros_like(chances),
        0.0,
        _Anderson(chances.size * accelerate),
    )
    for iteration in range(1, max_iterations + 1):  # noqa: B007
        values = valuation(chances)
        found = fit_logit(values.terms, values.offset, counts, start, ridge)
        start, best = found.x, values.chances(found.x)
        change = best - chances
        gap = max(change.max(), -change.min())
        if gap < tolerance:
            break
        # Shorter steps break a cycle, even a slowly dying one, and keep the same fixed point.
        swings = np.vdot(change, last) < 0 and gap > 0.7 * before
        if swings or gap > before > 0:
            step = max(step / 2, 0.25)
        if accelerate and gap < min(NEAR, 2 * before):
            chances = mixer.mix(best.ravel(), change.ravel()).reshape(best.shape).clip(0)
        else:
            chances = chances + step * change
            mixer.forget()
        last, before = change, gap
    converged = bool(found.converged and gap < tolerance)
    return PseudoFit(replace(found, converged=converged, iterations=iteration), best)
