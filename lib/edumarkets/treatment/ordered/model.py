"""The two stages of the ordered Roy model, on arrays."""

from collections.abc import Callable
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import linalg

from edumarkets.errors import ConvergenceError, InputError
from edumarkets.inference.regressors import Gram, positions, streamed_least_squares
from edumarkets.inference.results import estimate_table
from edumarkets.inference.sandwich import mean_variance, score_covariance
from edumarkets.numerics.arrays import Floats, Ints
from edumarkets.numerics.optimise import Optimum
from edumarkets.treatment.binary import density, require_overlap
from edumarkets.treatment.first_stage import SelectionResults, uncentre
from edumarkets.treatment.ordered.probit import Interval, OrderedDraws, fit_ordered, indices
from edumarkets.treatment.ordered.switching import fit_switching
from edumarkets.treatment.sample import Sample
from edumarkets.treatment.two_step import two_step_influence

MOST_STATES = 12


class OrderedModel:
    """For each level the columns are its constant, its covariates and E[V]; then the common ones.

    The first level's constant is the mean fixed effect, and the others are estimated against it.
    """

    def __init__(self, sample: Sample, generalised: bool) -> None:
        count = len(sample.states)
        if count > MOST_STATES:
            raise InputError(f"{sample.treatment!r} has {count} levels. Group them into a few.")
        if len(sample.x) not in (1, count):
            raise InputError(f"Give one outcome formula, or one for each of the {count} levels.")
        self.sample, self.generalised = sample, generalised
        self.x = sample.x * (count // len(sample.x))
        self.labels = [f"{s:g}" if isinstance(s, float) else str(s) for s in sample.states]
        self.names = [
            f"{label}:{term}"
            for label, block in zip(self.labels, self.x, strict=True)
            for term in ("Intercept", *block.names, "v")
        ] + sample.common.names
        self.columns = self.names[1:]
        self.starts = np.cumsum([0, *(len(block.names) + 2 for block in self.x)])
        terms = sample.selection.names
        sample.z.gram(sample.weights).require_independent(terms, "the selection equation")
        if generalised or count == 2:
            require_overlap(sample.z.dense, sample.state, terms, sample.treatment)
        self.first = fit_ordered(sample.z, sample.state, sample.weights, generalised)
        self.first.optimum.warn("The ordered probit")

    @cached_property
    def _draws(self) -> OrderedDraws:
        return OrderedDraws(self.sample, self.first)

    @cached_property
    def _fixed(self) -> Floats:
        """The dense columns, with zeros where E[V] goes."""
        dense = np.zeros((len(self.sample.y), len(self.columns)))
        for level, block in enumerate(self.x):
            own, (start, end) = self.sample.state == level, self.starts[level : level + 2]
            dense[own, start : end - 2] = block.values[own]
            if level:
                dense[own, start - 1] = 1.0
        dense[:, self.starts[-1] - 1 :] = self.sample.common.values
        return dense

    def _columns(self, index: Floats, rows: Ints | slice) -> Callable[[slice], Floats]:
        state, people = self.sample.state[rows], positions(rows, len(self.sample.y))
        correction, column = Interval.of(index, state).mean, self.starts[state + 1] - 2

        def block(part: slice) -> Floats:
            dense = self._fixed.take(people[part], axis=0)
            dense[np.arange(len(dense)), column[part]] = correction[part]
            return dense

        return block

    def regress(self, index: Floats, rows: Ints | slice, weights: Floats) -> tuple[Floats, Gram]:
        z, y = self.sample.z, self.sample.y[rows]
        return streamed_least_squares(
            self._columns(index, rows), z.codes[rows], z.levels, y, weights
        )

    def reporter(self) -> Floats:
        """Maps the regression's coefficients to each level's own, on the columns as given."""
        blocks = [uncentre(np.append(block.centre, 0.0)) for block in self.x]
        report = linalg.block_diag(*blocks, np.eye(len(self.sample.common.names)))
        report[self.starts[:-1], 0] = 1.0
        report[self.starts[:-1], self.starts[-1] :] = -self.sample.common.centre
        return report

    def steps(self, names: list[str]) -> dict[str, tuple[Floats, Floats]]:
        """The weights on the parameters that give each step's mean effect, and its slope in V."""
        means, slopes = np.zeros((2, len(self.x), len(names)))
        for level, block in enumerate(self.x):
            start, end = self.starts[level : level + 2]
            means[level, start : end - 1], slopes[level, end - 1] = [1, *block.centre], 1.0
        return {
            f"{self.labels[k]} vs {self.labels[k - 1]}": (
                means[k] - means[k - 1],
                slopes[k] - slopes[k - 1],
            )
            for k in range(1, len(self.x))
        }

    def statistic(self, counts: Floats) -> pd.Series:
        """One draw: the parameters, the ordered probit, and each threshold's mean density."""
        rows, weights = self.sample.resampled(counts)
        first = self._draws.refit(counts, rows, weights)
        if not first.optimum.converged:
            raise ConvergenceError("The ordered probit did not converge.")
        index = indices(self.sample.z, first.coefficients, rows)
        coefficients, gram = self.regress(index, rows, weights)
        params = self.reporter() @ gram.report(coefficients)
        params[1:][~gram.kept_dense] = np.nan
        densities = density(index, "probit")[0] @ weights / weights.sum()
        return pd.Series(np.concatenate([params, first.coefficients.ravel(), densities]))

    def covariance(self, coefficients: Floats, gram: Gram) -> Floats:
        index, step = indices(self.sample.z, self.first.coefficients), 1e-6

        def dense(shift: Floats | float) -> Floats:
            return self._columns(index + shift, slice(None))(slice(None))

        slopes = [
            (dense(s) - dense(-s)) / (2 * step) for s in step * np.eye(len(index))[:, :, None]
        ]
        regressors = self.sample.z.with_dense(dense(0.0))

        def first_stage(*sensitivities: Floats) -> Floats:
            return self._influence(np.vstack([self.sample.z.transposed(s) for s in sensitivities]))

        y, weights = self.sample.y, self.sample.weights
        influence = two_step_influence(
            y, weights, regressors, coefficients, gram, slopes, first_stage
        )
        return score_covariance(influence, self.sample.ways)

    def spreads(self, params: Floats) -> Floats:
        """The variance that each step's mean effect has from the sample's covariates."""
        sample, shares = self.sample, self.sample.weights / self.sample.weights.sum()
        means = [
            block.values @ params[start + 1 : end - 1]
            for block, start, end in zip(self.x, self.starts, self.starts[1:], strict=False)
        ]
        return np.array(
            [mean_variance(gain, shares, sample.ways) for gain in np.diff(means, axis=0)]
        )

    def first_covariance(self) -> Floats:
        sample, every = self.sample, np.eye(self.first.coefficients.size)
        if sample.plain:
            return self.first.solve(every)
        return score_covariance(self._influence(every), sample.ways)

    def maximise(self, params: Floats) -> tuple[Floats, Floats, Floats, Floats, Optimum]:
        """The thresholds' coefficients and the levels' parameters, each with its covariance."""
        state, is_v = self.sample.state, np.isin(np.arange(len(params)), self.starts[1:] - 1)
        x = np.hstack(
            [
                np.column_stack([np.ones(len(state)), block.values + block.centre])
                * (state == k)[:, None]
                for k, block in enumerate(self.x)
            ]
        )
        found = fit_switching(self.sample, self.first, x, params[~is_v], params[is_v])
        values, cov, optimum = found.values, found.cov, found.optimum
        shape, size = self.first.coefficients.shape, self.first.coefficients.size
        order = np.argsort(np.concatenate([np.flatnonzero(~is_v), np.flatnonzero(is_v)]))
        own = size + np.concatenate([order, np.arange(len(params), len(values) - size)])
        return (
            values[:size].reshape(shape),
            cov[:size, :size],
            values[own],
            cov[np.ix_(own, own)],
            optimum,
        )

    def first_results(
        self, gamma: Floats, cov: Floats, draws: Floats | None, loglik: float
    ) -> SelectionResults:
        sample, z = self.sample, self.sample.z
        one = z.reporter(sample.weights) @ uncentre(sample.selection.centre).T
        report = linalg.block_diag(*[one] * len(gamma))
        slope, bend = density(indices(z, gamma), "probit")
        means, slopes = slope @ sample.weights / len(sample.y), gamma[:, z.effects :]
        if draws is None:
            changes = [
                mean * one[:, 1:] + np.outer(z.transposed(row * sample.weights) / len(row), own)
                for mean, row, own in zip(means, bend, slopes, strict=True)
            ]
            change = linalg.block_diag(*changes)
            errors = np.sqrt(np.diag(change.T @ cov @ change))
        else:
            drawn = draws[:, : gamma.size].reshape(-1, *gamma.shape)[..., z.effects :]
            errors = (drawn * draws[:, gamma.size :, None]).std(axis=0, ddof=1).ravel()

        def named(terms: list[str]) -> list[str]:
            return [f">={label}:{term}" for label in self.labels[1:] for term in terms]

        terms = named(sample.selection.names)
        effects = pd.Series((means[:, None] * slopes).ravel(), terms)
        instruments = named(sample.instruments)
        return SelectionResults(
            title=f"Ordered probit for {sample.treatment}",
            params=pd.Series(gamma.ravel() @ report, named(["Intercept", *sample.selection.names])),
            cov=report.T @ cov @ report,
            nobs=len(sample.y),
            converged=self.first.optimum.converged,
            marginal_effects=estimate_table(effects, pd.Series(errors, terms)),
            instruments=instruments if self.generalised else instruments[: len(sample.instruments)],
            loglik=loglik,
        )

    def _influence(self, functions: Floats) -> Floats:
        z, state, gamma = self.sample.z, self.sample.state, self.first.coefficients
        scores = (
            Interval.of(indices(z, gamma), state).scores(state, len(gamma)) * self.sample.weights
        )
        pulls = np.split(self.first.solve(functions), len(gamma))
        return np.sum(
            [s[:, None] * z.times(pull) for s, pull in zip(scores, pulls, strict=True)], axis=0
        )
