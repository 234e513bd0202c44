"""GMM on blocks of conditions E[z (y(θ) - x'β)] = 0, with each block's β concentrated out."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from edumarkets.errors import InputError, in_range, one_of
from edumarkets.inference.effects import FixedEffects
from edumarkets.inference.results import Estimates
from edumarkets.inference.sandwich import score_covariance
from edumarkets.numerics.arrays import Floats, Ints, group_sum
from edumarkets.numerics.damped import damped_minimum
from edumarkets.numerics.linear import inverse, require_independent

# For each block, its outcome y and then the derivative of y in each parameter: (1 + P, rows).
Outcomes = Callable[[Floats], Sequence[Floats]]


@dataclass(frozen=True)
class Conditions:
    """One block of moments. The weighting matrix is block diagonal.

    Attributes
    ----------
    instruments
        All of them, exogenous regressors included. Without any, each row is a moment.
    regressors
        The columns with linear coefficients.
    absorb
        A code for each row, for each set of fixed effects.
    clusters
        A code for each row. Errors are robust to correlation within a cluster.
    level
        Blocks that name the same level share their cluster codes, and may be correlated.
    variance
        An outcome's variance. The first step weights the block by (variance·Z'Z)⁻¹.
    reweight
        What later steps estimate: that ``variance``, the block's whole ``covariance``, or
        ``nothing``, when the variance is known, as a survey's is. It then gives the errors too.
    """

    name: str
    instruments: pd.DataFrame | None = None
    regressors: pd.DataFrame | None = None
    absorb: Sequence[Ints] = ()
    clusters: Ints | None = None
    level: str = ""
    variance: float | Floats = 1.0
    reweight: str = "variance"


class _Block:
    """Conditions with their effects absorbed and their instruments whitened by the weights."""

    def __init__(self, conditions: Conditions) -> None:
        self.conditions = conditions
        one_of("reweight", conditions.reweight, ("variance", "covariance", "nothing"))
        self.effects = FixedEffects(conditions.absorb) if len(conditions.absorb) else None
        self.names = [] if conditions.regressors is None else list(conditions.regressors.columns)
        self.x = self._absorbed(conditions.regressors, "regressors")
        self.z = self._absorbed(conditions.instruments, "instruments")
        if self.names and (self.z is None or self.z.shape[1] < len(self.names)):
            raise InputError(
                f"The {conditions.name} moments have more regressors than instruments."
            )
        if self.z is not None:
            self.z = np.linalg.qr(self.z)[0]
        self.scale = 1 / np.sqrt(conditions.variance)
        if self.x is not None:
            zx = self.moments(self.x)
            require_independent(zx.T @ zx, self.names, f"the {conditions.name} first stage")

    def _absorbed(self, frame: pd.DataFrame | None, what: str) -> Floats | None:
        if frame is None or not frame.shape[1]:
            return None
        raw = frame.to_numpy(dtype=float)
        values = self.effects.residual(raw) if self.effects else raw
        sizes = (raw**2).sum(axis=0) if self.effects else None
        where = f"the {self.conditions.name} {what}"
        require_independent(values.T @ values, list(frame.columns), where, sizes)
        return values

    def moments(self, columns: Floats) -> Floats:
        scaled = (columns.T * self.scale).T
        return scaled if self.z is None else self.z.T @ scaled

    def concentrate(self, outcome: Floats) -> tuple[Floats, Floats]:
        """The moments with their derivatives (moments, 1 + P) at the best β, and that β."""
        moments = self.moments(outcome.T)
        if self.x is None:
            return moments, np.zeros(0)
        zx = self.moments(self.x)
        beta = inverse(zx.T @ zx) @ (zx.T @ moments)
        return moments - zx @ beta, beta[:, 0]

    def residual(self, outcome: Floats) -> Floats:
        values = self.effects.residual(outcome[0]) if self.effects else outcome[0]
        return values if self.x is None else values - self.x @ self.concentrate(outcome)[1]

    def reweight(self, outcome: Floats) -> None:
        residual, how = self.residual(outcome) * self.scale, self.conditions.reweight
        if how == "variance":
            self.scale = self.scale / max(np.sqrt(np.mean(residual**2)), 1e-8)
        elif how == "covariance" and self.z is not None:
            spread = score_covariance(self.z * residual[:, None], self.conditions.clusters)
            values, vectors = np.linalg.eigh(spread)
            if values[0] < 1e-12 * values[-1]:
                raise InputError(
                    f"The {self.conditions.name} moments have too few clusters to estimate their "
                    "covariance. Take one step, or reweight by the variance alone."
                )
            self.z = self.z @ (vectors / np.sqrt(values))

    def scores(self, outcome: Floats, slopes: Floats) -> Floats:
        """Each row's contribution to the first-order conditions."""
        loading = slopes if self.z is None else self.z @ slopes
        if self.conditions.reweight == "nothing":
            return loading
        return loading * (self.residual(outcome) * self.scale)[:, None]


@dataclass(kw_only=True, repr=False)
class GMMFit(Estimates):
    """Estimates, with each block's ``outcomes`` y, ``residuals`` and absorbed ``effects``."""

    objective: float
    gradient: pd.Series
    outcomes: dict[str, Floats] = field(default_factory=dict)
    residuals: dict[str, Floats] = field(default_factory=dict)
    effects: dict[str, list[Floats]] = field(default_factory=dict)


class GMM:
    """Minimises g'Wg by damped Gauss-Newton steps. ``names`` are the nonlinear parameters."""

    def __init__(
        self, conditions: Sequence[Conditions], outcomes: Outcomes, names: Sequence[str]
    ) -> None:
        self.blocks = [_Block(block) for block in conditions]
        self._outcomes, self.names = outcomes, list(names)
        self._latest: tuple[Floats, Sequence[Floats]] | None = None
        if all(block.z is not None for block in self.blocks):
            moments = sum(block.z.shape[1] for block in self.blocks if block.z is not None)
            unknown = len(self.names) + sum(len(block.names) for block in self.blocks)
            if moments < unknown:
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
        pairs = zip(self.blocks, self.outcomes(theta), strict=True)
        moments = np.vstack([block.concentrate(outcome)[0] for block, outcome in pairs])
        gram = moments.T @ moments
        return float(gram[0, 0]), 2 * gram[1:, 0], 2 * gram[1:, 1:]

    def reweight(self, theta: Floats) -> None:
        for block, outcome in zip(self.blocks, self.outcomes(theta), strict=True):
            block.reweight(outcome)

    def fit(
        self,
        start: Mapping[str, float],
        *,
        steps: int = 1,
        upper: Mapping[str, float] | None = None,
        tolerance: float = 1e-12,
        damping: float = 1e-4,
        max_iterations: int = 200,
        title: str = "GMM",
    ) -> GMMFit:
        """Search, updating the weights between ``steps``. With none, report on ``start``.

        A parameter may end on its ``upper`` bound. The summary then says so, and its standard
        error is the one that it would have without the bound. From a poor start, a first
        ``damping`` near 1 keeps the early steps short.
        """
        in_range("steps", steps, 0, whole=True)
        theta, converged = np.array([start[name] for name in self.names], dtype=float), True
        ceiling = np.array([(upper or {}).get(name, np.inf) for name in self.names])
        for step in range(steps if self.names else 0):
            if step:
                self.reweight(theta)
            found = damped_minimum(
                self.criterion, theta, ceiling, tolerance, max_iterations, damping
            )
            theta, converged = found.x, converged and found.warn(title).converged
        fit = self._report(theta, converged, title)
        if (theta >= ceiling).any():
            fit.notes["On a bound"] = ", ".join(np.array(self.names)[theta >= ceiling])
        return fit

    def _report(self, theta: Floats, converged: bool, title: str) -> GMMFit:
        pairs = list(zip(self.blocks, self.outcomes(theta), strict=True))
        names = [*self.names, *(name for block in self.blocks for name in block.names)]
        values, slopes, first = [theta], [], len(theta)
        for block, outcome in pairs:
            direct = block.moments(outcome[1:].T)
            slope = np.zeros((len(direct), len(names)))
            slope[:, : len(theta)] = direct
            if block.x is not None:
                slope[:, first : first + len(block.names)] = -block.moments(block.x)
            first += len(block.names)
            values.append(block.concentrate(outcome)[1])
            slopes.append(slope)
        information = sum(slope.T @ slope for slope in slopes)
        require_independent(np.asarray(information), names, "the derivatives of the moments")
        bread = inverse(np.asarray(information))
        value, gradient, _ = self.criterion(theta)
        fit = GMMFit(
            title=title,
            params=pd.Series(np.concatenate(values), names, name="estimate"),
            cov=np.linalg.multi_dot([bread, self._meat(pairs, slopes), bread]),
            nobs=pairs[0][1].shape[1],
            converged=converged,
            notes={"GMM objective": f"{value:.6g}"},
            objective=value,
            gradient=pd.Series(gradient, self.names, dtype=float),
        )
        for (block, outcome), beta in zip(pairs, values[1:], strict=True):
            name, regressors = block.conditions.name, block.conditions.regressors
            fit.outcomes[name], fit.residuals[name] = outcome[0], block.residual(outcome)
            if block.effects:
                explained = 0.0 if regressors is None else regressors.to_numpy(dtype=float) @ beta
                fit.effects[name] = block.effects.effects(outcome[0] - explained)
        return fit

    @staticmethod
    def _meat(pairs: list[tuple[_Block, Floats]], slopes: Sequence[Floats]) -> Floats:
        meat = np.zeros((slopes[0].shape[1],) * 2)
        levels: dict[object, list[tuple[Floats, Ints]]] = {}
        for (block, outcome), slope in zip(pairs, slopes, strict=True):
            scores, clusters = block.scores(outcome, slope), block.conditions.clusters
            if clusters is None:
                meat += score_covariance(scores)
            else:
                present = np.unique(clusters)
                part = group_sum(scores, clusters)[present], present
                levels.setdefault(block.conditions.level or id(block), []).append(part)
        for parts in levels.values():
            sums, codes = zip(*parts, strict=True)
            meat += score_covariance(np.vstack(sums), np.concatenate(codes))
        return meat
