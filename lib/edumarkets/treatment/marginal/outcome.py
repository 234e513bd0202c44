"""The outcome equation, given the propensity score.

Every method has the effect MTE(x, u) = x'Δ + k(u). Local IV regresses the outcome on x, p, px and
the integral of k (equation 4 of Cornelissen, Dustmann, Raute and Schönberg). The separate approach
regresses it on x, D, Dx and the mean of k among people in the same state with the same score.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from edumarkets.errors import InputError
from edumarkets.inference.regressors import Gram, Regressors, positions, streamed_least_squares
from edumarkets.numerics.arrays import Floats, Ints
from edumarkets.numerics.compiled import bare_kernel
from edumarkets.numerics.runs import add_multiple, at, put_multiple
from edumarkets.treatment.first_stage import uncentre
from edumarkets.treatment.marginal import shapes
from edumarkets.treatment.marginal.shapes import GRID
from edumarkets.treatment.sample import Sample

METHODS = ("polynomial", "separate", "normal", "likelihood", "semiparametric")


@dataclass(frozen=True)
class OutcomeFit:
    """``theta`` is the mean untreated intercept, the dense coefficients, then any grid values."""

    theta: Floats
    coefficients: Floats
    gram: Gram


class OutcomeModel:
    """Dense columns are: common, x, the untreated shape (by state only), t, tx, the shape."""

    def __init__(
        self,
        sample: Sample,
        method: str,
        degree: int,
        bandwidth: float | None,
        scores: Floats,
        knots: Sequence[float] = (),
    ) -> None:
        method = "normal" if method == "likelihood" else method  # They have the same terms.
        self.sample, self.method, self.x = sample, method, sample.x[0]
        self.by_state, self.local = method in ("separate", "normal"), method == "semiparametric"
        self.shape: shapes.Shape = shapes.Powers(degree, self.by_state, tuple(knots))
        terms = [f"p^{k}" for k in range(2, degree + 1)]
        if method == "separate":
            terms = [f"u^{k}".removesuffix("^1") for k in range(1, degree)]
        elif method == "normal":
            self.shape, terms = shapes.NormalQuantile(), ["v"]
        elif self.local:
            if len(np.unique(scores)) < 20:
                raise InputError("The score takes too few values to smooth. Use a polynomial.")
            self.shape = shapes.Spline(scores)
            terms = [f"spline {k + 1}" for k in range(self.shape.integral(scores[:1]).shape[1])]
        terms += [f"{'u' if self.by_state else 'p'} past {knot:g}" for knot in knots]
        # The rate suits a first derivative; the constant gives about 0.1 in large samples.
        self.bandwidth = bandwidth or 2.5 * scores.std() * len(scores) ** (-1 / 7)
        self.range = scores.min(), scores.max()
        t = "treated" if self.by_state else "p"
        self.shape_names = [f"{t}:{term}" for term in terms] if self.by_state else terms
        untreated = ["Intercept", *sample.common.names, *self.x.names, *terms * self.by_state]
        self.names = [*untreated, t, *(f"{t}:{name}" for name in self.x.names), *self.shape_names]
        self.gain = slice(len(untreated), len(untreated) + 1 + len(self.x.names))
        self.curve = slice(len(self.names) if self.local else self.gain.stop, None)
        self.size = len(self.names) + len(GRID) * self.local

    def _columns(self, p: Floats, rows: Ints | slice) -> Callable[[slice], Floats]:
        index, t, shape = positions(rows, len(self.sample.y)), p, self.shape.integral(p)
        untreated = shape[:, :0]
        if self.by_state:
            t = self.sample.state[rows].astype(float)
            untreated = shape * np.where(t == 1, 1 / p, -1 / (1 - p))[:, None]
            shape = untreated * t[:, None]
        untreated, shape = np.ascontiguousarray(untreated), np.ascontiguousarray(shape)
        common, x = self.sample.common.values, self.x.values
        interact = _interact if self.sample.z.large else _interact_plainly
        return lambda s: interact(index[s], common, x, untreated[s], t[s], shape[s])

    def regressors(self, p: Floats, rows: Ints | slice) -> Regressors:
        z = self.sample.z
        return Regressors(self._columns(p, rows)(slice(None)), z.codes[rows], z.levels)

    def fit(self, p: Floats, rows: Ints | slice, weights: Floats) -> OutcomeFit:
        z, y = self.sample.z, self.sample.y[rows]
        codes = z.codes.take(positions(rows, len(z.codes)), axis=0)
        coefficients, gram = streamed_least_squares(
            self._columns(p, rows), codes, z.levels, y, weights
        )
        theta = gram.report(coefficients)
        if self.local:
            rest = y - self.regressors(p, rows).times(coefficients)
            rest += self.shape.integral(p) @ theta[self.gain.stop :]
            points = GRID.clip(*self.range)  # Beyond the scores the curve is held level.
            slope = shapes.local_quadratic_slope(p, rest, weights, self.bandwidth, points)
            theta = np.concatenate([theta, slope])
        return OutcomeFit(theta, coefficients, gram)

    def net_outcome(self, p: Floats, fit: OutcomeFit) -> Floats:
        """Each row's outcome, less what its covariates add to it."""
        regressors = self.regressors(p, slice(None))
        residual = self.sample.y - regressors.times(fit.coefficients)
        covariates = len(self.sample.common.names) + len(self.x.names)
        own = np.r_[covariates : self.gain.start, self.gain.stop - 1 : len(self.names) - 1]
        return residual + fit.theta[0] + regressors.dense[:, own] @ fit.theta[own + 1]

    def reporter(self) -> Floats:
        """Maps ``theta`` to the coefficients on the covariates as given."""
        centre = np.concatenate([self.sample.common.centre, self.x.centre])
        between = np.eye(self.gain.start - 1 - len(centre))
        blocks = (
            uncentre(centre),
            between,
            uncentre(self.x.centre),
            np.eye(self.size - self.gain.stop),
        )
        return linalg.block_diag(*blocks)[: len(self.names)]

    def levels(self, theta: Floats) -> Floats:
        """The part of each row's MTE that its covariates give."""
        return theta[self.gain.start] + self.x.values @ theta[self.gain][1:]

    def height(self, u: Floats, x: Floats) -> Floats:
        """One row for each u: the weights on ``theta`` that give the MTE at centred ``x``."""
        weights = np.zeros((len(u), self.size))
        weights[:, self.gain] = [1, *x]
        hats = np.maximum(0, 1 - np.abs(u[:, None] - GRID) / GRID[1])
        weights[:, self.curve] = hats if self.local else self.shape.at(u)
        return weights

    def areas(self, scores: Sequence[Floats], rows: Ints | slice, weights: Floats) -> Floats:
        """For each p in ``scores``, the weights on ``theta`` that sum each row's MTE from 0 to p.

        The entry at ``gain.start`` is the weighted sum of p: the number of people treated.
        """
        totals, treated = np.zeros((len(scores), self.size)), np.array(scores) * weights
        index = positions(rows, len(self.sample.y))
        add = _sum_rows if self.sample.z.large else _sum_rows_plainly
        sums = add(treated, index, self.x.values)
        totals[:, self.gain] = np.column_stack([treated.sum(axis=1), sums])
        for total, p in zip(totals, scores, strict=True):
            if self.local:
                mass = shapes.on_grid(p, weights)
                above = mass[::-1].cumsum()[::-1] - mass
                total[self.curve] = GRID[1] / 2 * (above + np.append(0, above[:-1]))
            else:
                total[self.curve] = weights @ self.shape.integral(p)
        return totals

    def averages(self, p: Floats, rows: Ints | slice, weights: Floats) -> Floats:
        """The weights on ``theta`` for the ATE, TT and TUT."""
        everyone, treated = self.areas([np.ones(len(p)), p], rows, weights)
        sums = np.array([everyone, treated, everyone - treated])
        return sums / sums[:, [self.gain.start]]


def _sum_rows_plainly(weights: Floats, rows: Ints, x: Floats) -> Floats:
    return weights @ x[rows]


def _sum_rows(weights: Floats, rows: Ints, x: Floats) -> Floats:
    sums = np.zeros((len(weights), x.shape[1]))
    _add_rows(weights, rows, x, sums)
    return sums


@bare_kernel
def _add_rows(weights: Floats, rows: Ints, x: Floats, sums: Floats) -> None:
    for i in range(len(rows)):
        for k in range(len(weights)):
            add_multiple(at(sums, (k, 0)), weights[k, i], at(x, (rows[i], 0)), x.shape[1])


def _interact_plainly(
    rows: Ints, common: Floats, x: Floats, untreated: Floats, t: Floats, shape: Floats
) -> Floats:
    return np.column_stack([common[rows], x[rows], untreated, t, t[:, None] * x[rows], shape])


def _interact(
    rows: Ints, common: Floats, x: Floats, untreated: Floats, t: Floats, shape: Floats
) -> Floats:
    width = common.shape[1] + 2 * x.shape[1] + untreated.shape[1] + 1 + shape.shape[1]
    dense = np.empty((len(rows), width))
    _fill(rows, common, x, untreated, t, shape, dense)
    return dense


@bare_kernel
def _fill(
    rows: Ints, common: Floats, x: Floats, untreated: Floats, t: Floats, shape: Floats,
    dense: Floats,
) -> None:  # fmt: skip
    c, k, r = common.shape[1], x.shape[1], untreated.shape[1]
    for i in range(len(rows)):
        put_multiple(at(dense, (i, 0)), 1.0, at(common, (rows[i], 0)), c)
        put_multiple(at(dense, (i, c)), 1.0, at(x, (rows[i], 0)), k)
        put_multiple(at(dense, (i, c + k)), 1.0, at(untreated, (i, 0)), r)
        dense[i, c + k + r] = t[i]
        put_multiple(at(dense, (i, c + k + r + 1)), t[i], at(x, (rows[i], 0)), k)
        put_multiple(at(dense, (i, c + 2 * k + r + 1)), 1.0, at(shape, (i, 0)), shape.shape[1])
