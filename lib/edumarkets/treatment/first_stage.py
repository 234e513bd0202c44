"""The propensity score: probit, logit, or cell means."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd

from edumarkets.errors import ConvergenceError, ConvergenceWarning, DataWarning, InputError
from edumarkets.inference.regressors import GramByCluster, Regressors, least_squares
from edumarkets.inference.results import Estimates, WaldTest, estimate_table
from edumarkets.inference.sandwich import score_covariance
from edumarkets.numerics.arrays import Floats, Ints
from edumarkets.treatment import binary
from edumarkets.treatment.sample import Sample

LINKS = ("probit", "logit", "linear", "semiparametric")
INSTRUMENT_BINS, INDEX_BINS = 14, 20


@dataclass(kw_only=True, repr=False)
class SelectionResults(Estimates):
    """A selection equation.

    Attributes
    ----------
    marginal_effects
        Each term's coefficient times the mean density, with its error.
    instruments
        The terms that are left out of the outcome equation.
    loglik
        The log likelihood.
    """

    marginal_effects: pd.DataFrame
    instruments: list[str] = field(default_factory=list)
    loglik: float = np.nan

    @property
    def instrument_test(self) -> WaldTest:
        """That no instrument moves treatment."""
        return self.wald_test(self.instruments)


def uncentre(centre: Floats) -> Floats:
    """Maps an intercept and slopes on centred columns to those on the columns as given."""
    matrix = np.eye(len(centre) + 1)
    matrix[0, 1:] = -centre
    return matrix


class IndexModel:
    """Probit, logit, or the linear probability model."""

    def __init__(self, sample: Sample, link: str) -> None:
        self.sample, self.link = sample, link
        z, names = sample.z, sample.selection.names
        z.gram(sample.weights).require_independent(names, "the selection equation")
        if link != "linear":
            binary.require_overlap(z.dense, sample.state, names, sample.treatment)
        self.fit = binary.fit_binary(z, sample.state, sample.weights, link)
        if link != "linear":
            binary.require_finite_maximum(self.fit, z, names, sample.treatment)
        elif beyond := (np.abs(z.times(self.fit.coefficients) - 0.5) > 0.5 + 1e-9).sum():
            message = (
                f"{beyond:,} linear scores lie outside 0 to 1, and are moved to the nearer end."
            )
            warnings.warn(message, DataWarning, stacklevel=4)
        self.converged = self.fit.converged
        if not self.converged:
            warnings.warn(f"The {link} did not converge.", ConvergenceWarning, stacklevel=2)
        self.parameters = self.fit.coefficients

    @cached_property
    def _by_cluster(self) -> tuple[GramByCluster, Floats] | None:
        """With each cluster's Hessian and gradient, a draw's first step reads no data."""
        z, members = self.sample.z, self.sample.members(self.sample.z.size**2)
        if members is None:
            return None
        gradients = [z.take(rows).transposed(self.fit.scores[rows]) for rows in members]
        return GramByCluster(z, self.fit.curvature, members), np.array(gradients)

    def refit(self, counts: Floats, rows: Ints | slice, weights: Floats) -> Floats:
        start, information = self.fit.coefficients, None
        if self._by_cluster:
            information = self._by_cluster[0].combine(counts)
            start = start + information.solve(counts @ self._by_cluster[1])
        z, state = self.sample.z, self.sample.state
        fit = binary.fit_binary(z, state, weights, self.link, rows, start, information)
        if not fit.converged:
            raise ConvergenceError(f"The {self.link} did not converge.")
        return fit.coefficients

    def score(self, parameters: Floats, z: Regressors, rows: Ints | slice = slice(None)) -> Floats:
        return binary.probability(z.times(parameters, rows), self.link).clip(1e-12, 1 - 1e-12)

    def mean_density(self, parameters: Floats, counts: Floats | None = None) -> float:
        rows, weights = self.sample.resampled(counts)
        slope = binary.density(self.sample.z.times(parameters, rows), self.link)[0]
        return float(weights @ slope / weights.sum())

    def influence(self, sensitivity: Floats, changed: Regressors | None = None) -> Floats:
        """Each row's effect, through this fit, on sums whose slopes in the scores are given.

        The scores are the sample's, or those at ``changed`` regressors.
        """
        z = changed or self.sample.z
        slope = binary.density(z.times(self.fit.coefficients), self.link)[0]
        pull = self.fit.information.solve(z.transposed(sensitivity * slope[:, None]))
        return self.fit.scores[:, None] * self.sample.z.times(pull)

    def results(
        self, draws: Floats | None, counts: Callable[[int], Floats] | None
    ) -> SelectionResults:
        """``draws`` has a row of coefficients for each draw, and ``counts`` gives its clusters."""
        sample, z, coefficients = self.sample, self.sample.z, self.fit.coefficients
        report = z.reporter(sample.weights) @ uncentre(sample.selection.centre).T
        params, slopes, mean = (
            coefficients @ report,
            coefficients[z.effects :],
            self.mean_density(coefficients),
        )
        if draws is None or counts is None:
            bend = binary.density(z.times(coefficients), self.link)[1] * sample.weights
            change = mean * report[:, 1:] + np.outer(z.transposed(bend) / len(bend), slopes)
            cov, errors = self._covariance(report), np.sqrt(np.diag(self._covariance(change)))
        else:
            # The effect of a group that was not drawn keeps its full-sample value.
            cov = np.cov((draws @ report).T)
            means = np.array([[self.mean_density(d, counts(row))] for row, d in enumerate(draws)])
            errors = (draws[:, z.effects :] * means).std(axis=0, ddof=1)
        names = sample.selection.names
        return SelectionResults(
            title=f"{self.link.title()} for {sample.treatment}",
            params=pd.Series(params, ["Intercept", *names]),
            cov=cov,
            nobs=len(sample.y),
            converged=self.converged,
            dropped=sample.rows.dropped,
            marginal_effects=estimate_table(
                pd.Series(mean * slopes, names), pd.Series(errors, names)
            ),
            instruments=sample.instruments,
            loglik=np.nan if self.link == "linear" else self.fit.loglik,
        )

    def _covariance(self, functions: Floats) -> Floats:
        pull, sample = self.fit.information.solve(functions), self.sample
        if sample.plain and self.link != "linear":
            return functions.T @ pull
        influence = self.fit.scores[:, None] * sample.z.times(pull)
        return score_covariance(influence, sample.ways)


class CellModel:
    """The share treated in each cell of the first instrument by an index of the covariates.

    The instrument's bins have equal widths. The index comes from a linear probability model, and
    its bins have equal counts. The parameters are its coefficients, its cuts and the shares.
    """

    converged = True

    def __init__(self, sample: Sample) -> None:
        self.sample = sample
        sample.z.gram(sample.weights).require_independent(
            sample.selection.names, "the selection equation"
        )
        self.instrument = int(sample.excluded.argmax())
        values = sample.z.dense[:, self.instrument]
        self.cuts = np.linspace(values.min(), values.max(), INSTRUMENT_BINS + 1)[1:-1]
        self.parameters = self.refit(None, slice(None), sample.weights)

    def refit(self, counts: Floats | None, rows: Ints | slice, weights: Floats) -> Floats:
        z, treated = self.sample.z.take(rows), self.sample.state[rows].astype(float)
        coefficients = least_squares(z, treated, weights)[0]
        coefficients[z.effects :][self.sample.excluded] = 0.0
        index = z.times(coefficients).round(10)  # Equal rows must not fall on two sides of a cut.
        shares = np.arange(1, INDEX_BINS) / INDEX_BINS
        cuts = np.quantile(index, shares, weights=weights, method="inverted_cdf")
        cells, size = self._cells(index, cuts, z, slice(None)), INSTRUMENT_BINS * INDEX_BINS
        with np.errstate(invalid="ignore"):
            means = np.bincount(cells, weights * treated, size) / np.bincount(cells, weights, size)
        return np.concatenate([coefficients, cuts, means])

    def score(self, parameters: Floats, z: Regressors, rows: Ints | slice = slice(None)) -> Floats:
        coefficients, cuts, means = np.split(parameters, [z.size, z.size + INDEX_BINS - 1])
        score = means[self._cells(z.times(coefficients, rows).round(10), cuts, z, rows)]
        if np.isnan(score).any():
            raise InputError("Nobody was seen in some of these cells. Use a probit or logit.")
        return score.clip(1e-12, 1 - 1e-12)

    def _cells(self, index: Floats, cuts: Floats, z: Regressors, rows: Ints | slice) -> Ints:
        column = np.searchsorted(self.cuts, z.dense[rows, self.instrument])
        return np.searchsorted(cuts, index) * INSTRUMENT_BINS + column


ScoreModel = IndexModel | CellModel
