"""Fixed points by safeguarded Anderson acceleration."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from edumarkets.errors import IterationLimitError, NotFiniteError
from edumarkets.numerics.arrays import Floats


@dataclass(frozen=True)
class FixedPoint:
    value: Floats
    evaluations: int


def fixed_point(
    update: Callable[[Floats], Floats],
    start: Floats,
    *,
    tolerance: float = 1e-12,
    max_evaluations: int = 5000,
    memory: int = 6,
    name: str = "The iteration",
) -> FixedPoint:
    """Solve ``x = update(x)`` to ``tolerance`` in the largest entry.

    An accelerated step that is not finite, or that makes the gap much worse, is replaced by the
    plain step. ``memory=0`` takes plain steps only.
    """
    x = np.array(start, dtype=float)
    images: list[Floats] = []
    gaps: list[Floats] = []
    size = last_size = np.inf
    for evaluation in range(1, max_evaluations + 1):
        with np.errstate(all="ignore"):
            image = np.asarray(update(x))
            gap = (image - x).ravel()
        size = np.abs(gap).max(initial=0.0)
        if size <= tolerance:
            return FixedPoint(image, evaluation)
        accelerated = len(images) > 1
        if accelerated and not size < 2 * last_size:
            x, images, gaps = images[-1].reshape(x.shape), [], []
            continue
        if not np.isfinite(size):
            raise NotFiniteError(f"{name} reached values that are not finite at step {evaluation}.")
        images = [*images, image.ravel().copy()][-memory - 1 :]
        gaps, last_size = [*gaps, gap][-memory - 1 :], size
        x = extrapolate(images, gaps).reshape(x.shape)
    raise IterationLimitError(
        f"{name} ran out of iterations: after {max_evaluations} the gap is {size:.1e}, "
        f"above the tolerance of {tolerance:.0e}."
    )


def spectral_radius(update: Callable[[Floats], Floats], at: Floats, step: float = 1e-5) -> float:
    """How much ``update`` magnifies the worst small error near a point. Above one is unstable."""
    from scipy.sparse.linalg import LinearOperator, eigs

    def slope(direction: Floats) -> Floats:
        shift = step * direction.reshape(at.shape)
        return (update(at + shift) - update(at - shift)).ravel() / (2 * step)

    if at.size <= 24:
        return float(np.abs(np.linalg.eigvals([slope(unit) for unit in np.eye(at.size)])).max())
    first = np.linspace(1, 2, at.size)
    if not slope(first).any():  # Arnoldi's method needs somewhere to go.
        return 0.0
    operator = LinearOperator((at.size, at.size), slope, dtype=float)
    return float(abs(eigs(operator, 1, v0=first, tol=1e-6, return_eigenvectors=False)[0]))


def extrapolate(images: list[Floats], gaps: list[Floats]) -> Floats:
    """The mix of recent images whose mix of gaps is smallest."""
    if len(images) == 1:
        return images[0].copy()
    past, reached = np.array(gaps), np.array(images)
    changes = past[1:] - past[:-1]
    gram = changes @ changes.T
    gram.flat[:: len(gram) + 1] += 1e-12 * gram.diagonal() + 1e-300
    *_, mix, failed = lapack.dposv(gram, changes @ past[-1])
    return images[-1].copy() if failed else images[-1] - mix @ (reached[1:] - reached[:-1])
