"""The strength of instruments."""

import warnings
from collections.abc import Iterable

import numpy as np

from edumarkets.errors import DataWarning, listed
from edumarkets.inference.sandwich import score_covariance
from edumarkets.numerics.arrays import Floats, Ints

WEAK = 10.0  # Staiger and Stock's rule of thumb.


def warn_if_weak(strength: float, moved: str, instruments: Iterable[str]) -> None:
    if not strength >= WEAK:
        warnings.warn(
            f"Weak instruments: {listed(instruments)} hardly move {moved!r} (F = {strength:.1f}, "
            f"below {WEAK:g}). The estimates may be far off, and their errors too small.",
            DataWarning,
            stacklevel=3,
        )


def first_stage_strengths(
    endogenous: Floats,
    excluded: Floats,
    exogenous: Floats,
    clusters: Ints | None = None,
    jointly: bool = True,
) -> Floats:
    """For each endogenous column, Sanderson and Windmeijer's F, given the others if ``jointly``.

    Its denominator is robust, as in Montiel Olea and Pflueger's effective F.
    """
    controls = np.linalg.qr(exogenous)[0]
    x, z = (m - controls @ (controls.T @ m) for m in (endogenous, excluded))
    z = np.linalg.qr(z)[0]
    x = x / np.linalg.norm(x, axis=0)
    fitted = z.T @ x
    spare = (z.shape[1] - x.shape[1] + 1) / z.shape[1] if jointly else 1.0
    strengths = np.empty(x.shape[1])
    for k in range(x.shape[1]):
        others = (np.arange(x.shape[1]) != k) & jointly
        own = x[:, k] - x[:, others] @ np.linalg.lstsq(fitted[:, others], fitted[:, k])[0]
        explained = z.T @ own
        noise = np.trace(score_covariance(z * (own - z @ explained)[:, None], clusters))
        strengths[k] = explained @ explained / max(noise * spare, 1e-300)
    return strengths
