"""GMM on blocks of conditions, with their linear coefficients concentrated out."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from edumarkets.errors import InputError, in_range
from edumarkets.inference.conditions import Block, Conditions
from edumarkets.inference.results import Estimates
from edumarkets.inference.sandwich import score_covariance
from edumarkets.numerics.arrays import Floats, Ints, group_sum, offsets
from edumarkets.numerics.damped import damped_minimum
from edumarkets.numerics.linear import inverse, require_independent

# For each block, its outcome y and then the derivative of y in each parameter: (1 + P, rows).
Outcomes = Callable[[Floats], Sequence[Floats]]


@dataclass(kw_only=True, repr=False)
class GMMFit(Estimates):
    """Estimates, with each block's ``outcomes`` y, their ``derivatives`` in the nonlinear
    parameters, its ``residuals`` and its absorbed ``effects``."""

    objective: float
    gradient: pd.Series
    outcomes: dict[str, Floats] = field(default_factory=dict)
    derivatives: dict[str, Floats] = field(default_factory=dict)
    residuals: dict[str, Floats] = field(default_factory=dict)
    effects: dict[str, list[Floats]] = field(default_factory=dict)


class GMM:
    """Minimises g'Wg by damped Gauss-Newton steps. ``names`` are the nonlinear parameters.

    With ``centre``, moments lose their mean before their covariance is estimated for the weights.
    """

    def __init__(
        self,
        conditions: Sequence[Conditions],
        outcomes: Outcomes,
        names: Sequence[str],
        centre: bool = False,
    ) -> None:
        self.blocks = [Block(block) for block in conditions]
        self._outcomes, self.names, self.centre = outcomes, list(names), centre
        self._latest: tuple[Floats, Sequence[Floats]] | None = None
        # The square roots of the weights, for those sets of moments that have a full matrix.
        self._roots: list[tuple[Ints, Floats]] = []
        self._linear = offsets(np.array([len(block.names) for block in self.blocks]))
        if all(block.z is not None for block in self.blocks):
            moments = sum(block.z.shape[1] for block in self.blocks if block.z is not None)
            if moments < (unknown := len(self.names) + self._linear[-1]):
                raise InputError(
                    f"There are {unknown} parameters but only {moments} instruments. "
                    "Add instruments or moments, or drop terms."
                )

    def outcomes(self, theta: Floats) -> Sequence[Floats]:
        if self._latest is None or not np.array_equal(self._latest[0], theta):
            self._latest = theta.copy(), self._outcomes(theta)
        return self._latest[1]

    def criterion(self, theta: Floats) -> tuple[float, Floats, Floats]:
        """g'Wg, its gradient, and the Gauss-Newton approximation to its Hessian."""
        moments, zx, beta = self._solve(theta)
        moments = moments - zx @ beta
        gram = moments.T @ moments
        return float(gram[0, 0]), 2 * gram[1:, 0], 2 * gram[1:, 1:]

    def reweight(self, theta: Floats) -> None:
        residuals, spans = self._residuals(theta), self._spans(theta)
        self._roots, joint = [], []
        for block, residual, span in zip(self.blocks, residuals, spans, strict=True):
            conditions = block.conditions
            if conditions.implied:
                self._roots.append((span, _root(conditions.implied(theta), conditions.name)))
            elif conditions.reweight == "variance":
                spread = np.sqrt(np.mean((residual * block.scale) ** 2))
                block.scale = block.scale / max(spread, 1e-8)
            elif conditions.reweight == "covariance":
                joint.append((block, residual, span))
        if joint:
            every = np.concatenate([span for _, _, span in joint])
            parts = []
            for block, residual, span in joint:
                scores = block.scores(residual, 1.0 * (span[:, None] == every))
                parts.append((block, scores - self.centre * scores.mean(axis=0)))
            spread = _covariance(parts, corrected=False)
            self._roots.append((every, _root(spread, joint[0][0].conditions.name)))

    def fit(
        self,
        start: Mapping[str, float],
        *,
        steps: int = 1,
        upper: Mapping[str, float] | None = None,
        tolerance: float | Sequence[float] = 1e-12,
        damping: float = 1e-4,
        max_iterations: int = 200,
        title: str = "GMM",
    ) -> GMMFit:
        """Search, updating the weights between ``steps``. With none, report on ``start``.

        A parameter may end on its ``upper`` bound. The summary then says so, and its standard
        error is the one that it would have without the bound. From a poor start, a first
        ``damping`` near 1 keeps the early steps short. ``tolerance`` may differ by step.
        """
        in_range("steps", steps, 0, whole=True)
        theta, converged = np.array([start[name] for name in self.names], dtype=float), True
        ceiling = np.array([(upper or {}).get(name, np.inf) for name in self.names])
        for step, close in enumerate(np.broadcast_to(tolerance, steps)):
            if step:
                self.reweight(theta)
            if self.names:
                found = damped_minimum(
                    self.criterion, theta, ceiling, close, max_iterations, damping
                )
                theta, converged = found.x, converged and found.warn(title).converged
        fit = self._report(theta, converged, title)
        if (theta >= ceiling).any():
            fit.notes["On a bound"] = ", ".join(np.array(self.names)[theta >= ceiling])
        return fit

    def _solve(self, theta: Floats) -> tuple[Floats, Floats, Floats]:
        """The weighted Z'y and Z'X, and the best β; the first and last with their derivatives."""
        pairs = zip(self.blocks, self.outcomes(theta), strict=True)
        parts = [block.moments(outcome.T) for block, outcome in pairs]
        moments, row = np.vstack(parts), 0
        zx = np.zeros((len(moments), self._linear[-1]))
        for block, part, column in zip(self.blocks, parts, self._linear, strict=False):
            if block.x is not None:
                own = block.moments(block.x)
                zx[row : row + len(own), column : column + own.shape[1]] = own
            row += len(part)
        for span, root in self._roots:
            moments[span], zx[span] = root @ moments[span], root @ zx[span]
        return moments, zx, inverse(zx.T @ zx) @ (zx.T @ moments)

    def _spans(self, theta: Floats) -> list[Ints]:
        """Where each block's moments stand among all."""
        pairs = zip(self.blocks, self.outcomes(theta), strict=True)
        sizes = [(outcome if block.z is None else block.z).shape[1] for block, outcome in pairs]
        return np.split(np.arange(sum(sizes)), np.cumsum(sizes)[:-1])

    def _betas(self, theta: Floats) -> list[Floats]:
        return np.split(self._solve(theta)[2][:, 0], self._linear[1:-1])

    def _residuals(self, theta: Floats) -> list[Floats]:
        parts = zip(self.blocks, self.outcomes(theta), self._betas(theta), strict=True)
        return [block.residual(outcome, beta) for block, outcome, beta in parts]

    def _report(self, theta: Floats, converged: bool, title: str) -> GMMFit:
        names = [*self.names, *(name for block in self.blocks for name in block.names)]
        (moments, zx, _), betas = self._solve(theta), self._betas(theta)
        slopes = np.hstack([moments[:, 1:], -zx])
        require_independent(slopes.T @ slopes, names, "the derivatives of the moments")
        residuals, outcomes = self._residuals(theta), self.outcomes(theta)
        value, gradient, _ = self.criterion(theta)
        fit = GMMFit(
            title=title,
            params=pd.Series(np.concatenate([theta, *betas]), names, name="estimate"),
            cov=self._errors(theta, slopes @ inverse(slopes.T @ slopes), residuals),
            nobs=outcomes[0].shape[1],
            converged=converged,
            notes={"GMM objective": f"{value:.6g}"},
            objective=value,
            gradient=pd.Series(gradient, self.names, dtype=float),
        )
        for block, outcome, residual, beta in zip(
            self.blocks, outcomes, residuals, betas, strict=True
        ):
            name, regressors = block.conditions.name, block.conditions.regressors
            fit.outcomes[name], fit.derivatives[name] = outcome[0], outcome[1:]
            fit.residuals[name] = residual
            if block.effects:
                explained = 0.0 if regressors is None else regressors.to_numpy(dtype=float) @ beta
                fit.effects[name] = block.effects.effects(outcome[0] - explained)
        return fit

    def _errors(self, theta: Floats, pull: Floats, residuals: list[Floats]) -> Floats:
        """The covariance, given how each weighted moment pulls each estimate."""
        for span, root in self._roots:
            pull[span] = root.T @ pull[span]
        cov, parts = np.zeros((pull.shape[1],) * 2), []
        for block, residual, span in zip(self.blocks, residuals, self._spans(theta), strict=True):
            if block.conditions.implied:
                cov += pull[span].T @ block.conditions.implied(theta) @ pull[span]
            else:
                parts.append((block, block.scores(residual, pull[span])))
        return cov + _covariance(parts)


def _covariance(parts: Sequence[tuple[Block, Floats]], corrected: bool = True) -> Floats:
    """Of the sum of some blocks' scores. If ``corrected``, with the factor for few clusters."""
    levels: dict[object, list[tuple[Conditions, Floats]]] = {}
    for block, scores in parts:
        levels.setdefault(block.conditions.level or id(block), []).append(
            (block.conditions, scores)
        )
    total = np.zeros((parts[0][1].shape[1],) * 2)
    for members in levels.values():
        scores = np.vstack([own for _, own in members])
        if members[0][0].clusters is None:
            rows = [np.arange(len(own)) if c.rows is None else c.rows for c, own in members]
            total += score_covariance(group_sum(scores, np.concatenate(rows)))
            continue
        clusters = np.concatenate([c.clusters for c, _ in members if c.clusters is not None])
        if corrected or clusters.ndim == 2:
            total += score_covariance(scores, clusters)
        else:
            total += score_covariance(group_sum(scores, clusters))
    return total


def _root(cov: Floats, name: str) -> Floats:
    """R such that R'R is the inverse of ``cov``."""
    scale = np.sqrt(np.diag(cov)) + 1e-300
    values, vectors = np.linalg.eigh(cov / scale / scale[:, None])
    if not values[0] > 1e-12 * values[-1]:
        raise InputError(
            f"The {name} moments repeat each other, or have too few clusters to estimate their "
            "covariance. Take one step, or reweight by the variance alone."
        )
    return (vectors / np.sqrt(values)).T / scale
