"""One block of GMM's conditions E[z (y(θ) - x'β)] = 0."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from edumarkets.errors import InputError, one_of
from edumarkets.inference.effects import FixedEffects
from edumarkets.numerics.arrays import Floats, Ints
from edumarkets.numerics.linear import require_independent


@dataclass(frozen=True)
class Conditions:
    """What a block's outcome is explained by, and how its moments are weighted.

    Attributes
    ----------
    instruments
        All of them, exogenous regressors included. Without any, each row is a moment.
    regressors
        The columns with linear coefficients.
    absorb
        A code for each row, for each set of fixed effects.
    clusters
        A code for each row, or two. Errors are robust to correlation within a cluster.
    level
        Blocks that name the same level share their clusters, or else their ``rows``, and may be
        correlated.
    variance
        An outcome's variance. The first step weights the block by (variance·Z'Z)⁻¹.
    reweight
        What later steps estimate: that ``variance``, the whole ``covariance`` of all such blocks,
        or ``nothing``, when the variance is known, as a survey's is. It then gives the errors too.
    implied
        The covariance of the moments at given parameters, if the model implies one.
    """

    name: str
    instruments: pd.DataFrame | None = None
    regressors: pd.DataFrame | None = None
    absorb: Sequence[Ints] = ()
    clusters: Ints | None = None
    level: str = ""
    variance: float | Floats = 1.0
    reweight: str = "variance"
    rows: Ints | None = None
    implied: Callable[[Floats], Floats] | None = None


class Block:
    """Conditions with their effects absorbed and their instruments made orthonormal."""

    def __init__(self, conditions: Conditions) -> None:
        self.conditions = conditions
        one_of("reweight", conditions.reweight, ("variance", "covariance", "nothing"))
        self.effects = FixedEffects(conditions.absorb) if len(conditions.absorb) else None
        self.names = [] if conditions.regressors is None else list(conditions.regressors.columns)
        self.x = self._absorbed(conditions.regressors, "regressors")
        self.z = self._absorbed(conditions.instruments, "instruments")
        if self.names and (self.z is None or self.z.shape[1] < len(self.names)):
            raise InputError(
                f"The {conditions.name} moments have more regressors than instruments. Each term "
                "that reads an endogenous column needs an instrument of its own."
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
        values = self.within(raw)
        sizes = (raw**2).sum(axis=0) if self.effects else None
        where = f"the {self.conditions.name} {what}"
        require_independent(values.T @ values, list(frame.columns), where, sizes)
        return values

    def within(self, values: Floats) -> Floats:
        return self.effects.residual(values) if self.effects else values

    def moments(self, columns: Floats) -> Floats:
        scaled = (columns.T * self.scale).T
        return scaled if self.z is None else self.z.T @ scaled

    def residual(self, outcome: Floats, beta: Floats) -> Floats:
        values = self.within(outcome[0])
        return values if self.x is None else values - self.x @ beta

    def scores(self, residual: Floats, slopes: Floats) -> Floats:
        """Each row's contribution to the moments, times ``slopes``."""
        loading = slopes if self.z is None else self.z @ slopes
        if self.conditions.reweight == "nothing":
            return loading
        return loading * (residual * self.scale)[:, None]
