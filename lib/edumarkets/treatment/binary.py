"""Probit, logit and the linear model, with fixed effects, by Newton's method."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import special

from edumarkets.errors import InputError
from edumarkets.inference.regressors import Gram, Regressors, add_row, positions, row_index
from edumarkets.numerics.arrays import Floats, Ints
from edumarkets.numerics.compiled import bare_kernel, piece
from edumarkets.numerics.normal import cdf_and_density

# The squared distance from the maximum, in standard errors, at which a search stops.
TOLERANCE, DRAW_TOLERANCE = 1e-16, 1e-6
MOST_STEPS, BLOCK = 100, 256


def probability(index: Floats, link: str) -> Floats:
    if link == "linear":
        return index.clip(0, 1)
    return special.ndtr(index) if link == "probit" else special.expit(index)


def density(index: Floats, link: str) -> tuple[Floats, Floats]:
    """The probability's first and second derivatives."""
    if link == "linear":
        return 1.0 * ((index > 0) & (index < 1)), np.zeros(index.shape)
    if link == "probit":
        slope = np.exp(-0.5 * index**2) / math.sqrt(2 * math.pi)
        return slope, -index * slope
    p = special.expit(index)
    return p * (1 - p), p * (1 - p) * (1 - 2 * p)


@dataclass(frozen=True)
class BinaryFit:
    coefficients: Floats
    loglik: float
    scores: Floats
    curvature: Floats
    information: Gram
    converged: bool
    last_step: Floats


def fit_binary(
    z: Regressors,
    treated: Ints,
    weights: Floats,
    link: str,
    rows: Ints | slice = slice(None),
    start: Floats | None = None,
    information: Gram | None = None,
) -> BinaryFit:
    """``weights`` belong to ``rows``.

    From ``start``, as in a bootstrap draw, one Hessian serves while the steps shrink fast.
    """
    tolerance, sign = TOLERANCE if start is None else DRAW_TOLERANCE, 2.0 * treated[rows] - 1
    if z.large and link != "linear":
        chosen = positions(rows, len(treated))
        terms = partial(_terms, z.dense, z.codes, chosen, sign, weights, link == "probit")
    else:
        terms = partial(_terms_plainly, z.take(rows), sign, weights, link)
    coefficients = np.zeros(z.size) if start is None else start
    loglik, gradient, scores, curvature = terms(coefficients)
    promise, refresh, converged = np.inf, False, False
    for _ in range(MOST_STEPS):
        if refresh or information is None:
            information = z.take(rows).gram(curvature)
        step = information.solve(gradient)
        previous, promise = promise, float(gradient @ step)
        if converged := promise < tolerance or previous <= promise < 1e-9:
            coefficients = coefficients + step
            break
        refresh = start is None or promise > 0.1 * previous
        for length in 0.5 ** np.arange(30):
            trial = terms(coefficients + length * step)
            if trial[0] >= loglik - 1e-11 * abs(loglik):
                break
        coefficients = coefficients + length * step
        loglik, gradient, scores, curvature = trial
    assert information
    return BinaryFit(coefficients, loglik, scores, curvature, information, converged, step)


def require_overlap(dense: Floats, state: Ints, names: Sequence[str], treatment: str) -> None:
    """Name a column that sorts everyone, or everyone on one side of a value, into one state."""
    for level in range(int(state.max())):
        low, high = dense[state <= level], dense[state > level]
        apart = (low.max(axis=0) <= high.min(axis=0)) | (high.max(axis=0) <= low.min(axis=0))
        apart &= np.ptp(dense, axis=0) > 0
        if apart.any():
            raise separation(names[apart.argmax()], treatment)


def require_finite_maximum(
    fit: BinaryFit, z: Regressors, names: Sequence[str], treatment: str
) -> None:
    """Where a mix of columns separates, the likelihood flattens while the steps stay long."""
    if (fit.converged and np.abs(z.times(fit.last_step)).max() > 1e-3) or fit.loglik > -1e-6:
        moves = np.abs(fit.coefficients[z.effects :] + fit.last_step[z.effects :])
        raise separation(names[(moves * z.dense.std(axis=0)).argmax()], treatment)


def separation(column: str, treatment: str) -> InputError:
    return InputError(
        f"Perfect separation: {column!r}, alone or with other columns, predicts {treatment!r} "
        "exactly for some rows, so its coefficient is infinite. Drop the column or those rows."
    )


def _terms_plainly(
    z: Regressors, sign: Floats, weights: Floats, link: str, coefficients: Floats
) -> tuple[float, Floats, Floats, Floats]:
    """As `_terms`. The linear model's "log likelihood" is minus half its sum of squares."""
    t = sign * z.times(coefficients)
    if link == "linear":
        ratio = (1 + sign) / 2 - t
        log_p, bend = -(ratio**2) / 2, np.ones(len(t))
    elif link == "probit":
        log_p = special.log_ndtr(t)
        ratio = np.exp(-t * t / 2 - log_p) / math.sqrt(2 * math.pi)
        bend = ratio * (ratio + t)
    else:
        log_p, ratio = special.log_expit(t), special.expit(-t)
        bend = ratio * special.expit(t)
    scores = weights * sign * ratio
    return float(weights @ log_p), z.transposed(scores), scores, weights * bend


@piece
def _one_term(t: float, probit: bool) -> tuple[float, float, float]:
    if not probit:
        odds = math.exp(-abs(t))
        ratio = (odds if t > 0 else 1.0) / (1 + odds)
        return min(t, 0.0) - math.log1p(odds), ratio, odds / ((1 + odds) * (1 + odds))
    if t > -30:
        p, slope = cdf_and_density(t)
        log_p, ratio = math.log(p), slope / p
    else:  # The probability underflows; Mills' ratio has a series.
        ratio = -t - 1 / t + 2 / (t * t * t)
        log_p = -0.5 * t * t - math.log(ratio * math.sqrt(2 * math.pi))
    return log_p, ratio, ratio * (ratio + t)


def _terms(
    dense: Floats,
    codes: Ints,
    rows: Ints,
    sign: Floats,
    weights: Floats,
    probit: bool,
    coefficients: Floats,
) -> tuple[float, Floats, Floats, Floats]:
    """The log likelihood and its gradient; each row's first and minus second derivative."""
    found = np.zeros(len(coefficients)), np.empty(len(rows)), np.empty(len(rows))
    return _add_terms(dense, codes, rows, sign, weights, probit, coefficients, *found), *found


@bare_kernel
def _add_terms(
    dense: Floats, codes: Ints, rows: Ints, sign: Floats, weights: Floats, probit: bool,
    coefficients: Floats, gradient: Floats, scores: Floats, curvature: Floats,
) -> float:  # fmt: skip
    loglik = 0.0
    # Three short loops, since the processor overlaps the rows of each better than those of one.
    for start in range(0, len(rows), BLOCK):
        block = range(start, min(start + BLOCK, len(rows)))
        for i in block:
            scores[i] = sign[i] * row_index(dense, codes, rows[i], coefficients)
        for i in block:
            log_p, ratio, bend = _one_term(scores[i], probit)
            loglik += weights[i] * log_p
            scores[i], curvature[i] = weights[i] * sign[i] * ratio, weights[i] * bend
        for i in block:
            add_row(dense, codes, rows[i], scores[i], gradient)
    return loglik
