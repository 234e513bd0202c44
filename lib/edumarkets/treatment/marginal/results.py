"""A fitted MTE model: its curves, its averages, and the effects of policies."""

import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from edumarkets.errors import DataWarning, InputError, one_of, public
from edumarkets.inference.bootstrap import cluster_counts
from edumarkets.inference.results import Estimates, Summary, WaldTest, estimate_table
from edumarkets.inference.sandwich import mean_variance, score_covariance
from edumarkets.numerics.arrays import Floats, Ints
from edumarkets.numerics.parallel import parallel_map
from edumarkets.treatment.first_stage import IndexModel, SelectionResults
from edumarkets.treatment.marginal import moves
from edumarkets.treatment.marginal.curves import Curve, smoother
from edumarkets.treatment.marginal.errors import effect_error, theta_influence
from edumarkets.treatment.marginal.moves import Move
from edumarkets.treatment.marginal.problem import Draw, Problem

MIDPOINTS = (np.arange(100) + 0.5) / 100


@dataclass(frozen=True)
class Replicates:
    """What each bootstrap draw estimated, so that later questions need no new estimation."""

    stage: str
    clusters: int
    seed: int
    numbers: Ints
    averages: Floats
    theta: Floats
    kept: np.ndarray
    parameters: Floats

    def counts(self, row: int) -> Floats:
        return cluster_counts(self.clusters, self.seed, int(self.numbers[row]))


@dataclass(kw_only=True, repr=False)
class MTEResults(Estimates):
    """The outcome equation's coefficients, and what follows from them.

    Attributes
    ----------
    effects
        The ``ate``, ``tt`` and ``tut``. ``extrapolated`` is the share of each one's weight that
        lies outside the common support, where only the functional form speaks.
    support
        The lowest and highest score seen in both states.
    trimmed
        The number of rows left out for their score.
    """

    effects: pd.DataFrame
    support: tuple[float, float]
    trimmed: int
    _problem: Problem
    _whole: Draw
    _theta: Floats
    _theta_cov: Floats
    _replicates: Replicates | None

    def __post_init__(self) -> None:
        super().__post_init__()
        outside = [self._move(name).outside(self.support) for name in self.effects.index]
        self.effects = self.effects.assign(extrapolated=outside)

    @property
    def propensity(self) -> pd.DataFrame:
        """Each row's ``score`` and whether it was ``treated``, under the data's own index."""
        sample = self._problem.sample
        return pd.DataFrame(
            {"score": self._whole.scores, "treated": sample.state}, sample.rows.data.index
        )

    @property
    def net_outcome(self) -> pd.Series:
        """Each row's outcome had its covariates been the mean, and its score unchanged."""
        problem, whole = self._problem, self._whole
        net = problem.outcome.net_outcome(whole.scores, problem.fit(whole))
        return pd.Series(net, problem.sample.rows.data.index, name="net_outcome")

    @cached_property
    def first_stage(self) -> SelectionResults:
        """The probit or logit, with its average marginal effects."""
        if not isinstance(self._problem.selection, IndexModel):
            raise InputError("A semiparametric first stage has no coefficients. See .propensity.")
        if draws := self._replicates:
            return self._problem.selection.results(draws.parameters, draws.counts)
        return self._problem.selection.results(None, None)

    @property
    def heterogeneity_test(self) -> WaldTest:
        """The test that the curve is flat, so that there is no essential heterogeneity."""
        if not self._problem.outcome.shape_names:
            raise InputError("With degree=1 the curve is flat by assumption.")
        return self._test(self._problem.outcome.shape_names)

    @property
    def observed_heterogeneity_test(self) -> WaldTest:
        """The test that no covariate shifts the curve."""
        model = self._problem.outcome
        if not model.x.names:
            raise InputError("The outcome equation has no covariate that could shift the curve.")
        return self._test(model.names[model.gain][1:])

    def _test(self, names: list[str]) -> WaldTest:
        if self.std_errors[names].isna().any():
            message = "The test is NaN: a semiparametric fit has no analytic errors. Set bootstrap."
            warnings.warn(message, DataWarning, stacklevel=3)
            return WaldTest(np.nan, len(names))
        return self.wald_test(names)

    @public
    def predict_score(self, data: pd.DataFrame) -> pd.Series:
        """Scores for the estimation sample with some columns changed, such as the instrument."""
        z = moves.changed_regressors(self._problem, data)
        scores = self._problem.selection.score(self._whole.parameters, z)
        return pd.Series(scores, self._problem.sample.rows.data.index, name="score")

    @public
    def curve(
        self,
        u: ArrayLike | None = None,
        *,
        among: str = "ate",
        at: Mapping[str, Any] | None = None,
        level: float = 0.95,
        uniform: bool = False,
    ) -> pd.DataFrame:
        """The MTE at each resistance ``u``, with confidence limits.

        Covariates are at their mean ``among`` everyone (``"ate"``), the treated (``"tt"``), the
        untreated (``"tut"``) or those whom the instruments move (``"iv"``), except those set ``at``
        a value, as in ``at={"age": 30}``. ``uniform`` limits hold the whole curve at once.
        """
        points, move, sample = resistances(u), self._move(among), self._problem.sample
        block, x = self._problem.outcome.x, self._problem.outcome.x.values
        if at is not None:
            names = [one_of("covariate", name, block.design.recipe.used) for name in dict(at)]
            x = block.rebuild(sample.rows.data.assign(**{name: at[name] for name in names}))
        shares = move.weights * (move.end - move.start) / move.moved
        spread = mean_variance(x @ self._slopes, shares, sample.ways)
        curve = Curve(self._problem.outcome.height(points, shares @ x), spread)
        return self._along(pd.Index(points, name="u"), curve, level, uniform)

    @public
    def curve_by_score(
        self,
        p: ArrayLike,
        u: ArrayLike | None = None,
        *,
        level: float = 0.95,
        uniform: bool = False,
    ) -> pd.DataFrame:
        """The MTE among those with each score ``p``, at each ``u``: Zhou and Xie's projection.

        With no ``u`` it is at u = p, the effect on those at that score who are at the margin.
        """
        scores, model, whole = resistances(p), self._problem.outcome, self._whole
        pairs = [scores, scores]
        if u is not None:
            pairs = [grid.ravel() for grid in np.meshgrid(scores, resistances(u), indexing="ij")]
        basis, fit, wanted = smoother(whole.scores, whole.weights, pairs[0])
        means = fit @ model.x.values
        residual = (model.x.values - basis @ means) @ self._slopes
        cov = score_covariance(fit.T * residual[:, None], self._problem.sample.ways)
        rows = model.height(pairs[1], np.zeros(means.shape[1]))
        rows[:, model.gain][:, 1:] = wanted @ means
        index = pd.MultiIndex.from_arrays(pairs, names=["p", "u"])
        return self._along(index, Curve(rows, wanted @ cov @ wanted.T), level, uniform)

    @public
    def potential_outcomes(
        self, u: ArrayLike | None = None, *, level: float = 0.95
    ) -> pd.DataFrame:
        """The curves for ``"y0"`` and ``"y1"`` at mean covariates, indexed by state and ``u``."""
        model, points, mean = self._problem.outcome, resistances(u), self._mean("ate")
        if not model.by_state:
            raise InputError(
                "Local IV gives only the difference. Use method='separate' or 'normal'."
            )
        common = (
            self._whole.weights @ self._problem.sample.common.values / self._whole.weights.sum()
        )
        untreated = np.zeros((len(points), model.size))
        untreated[:, : model.gain.start] = [[1, *common, *mean, *k] for k in model.shape.at(points)]
        states = {"y0": untreated, "y1": untreated + model.height(points, mean)}
        sample, shares = self._problem.sample, self._whole.weights / self._whole.weights.sum()
        covariates = np.hstack([sample.common.values, model.x.values])
        base = covariates @ self._theta[1 : 1 + covariates.shape[1]]
        means = {"y0": base, "y1": base + model.levels(self._theta)}
        spreads = {state: mean_variance(means[state], shares, sample.ways) for state in states}
        index = pd.Index(points, name="u")
        curves = {
            s: self._along(index, Curve(rows, spreads[s]), level) for s, rows in states.items()
        }
        return pd.concat(curves, names=["state"])

    @public
    def weights(self, u: ArrayLike | None = None, *, within_support: bool = False) -> pd.DataFrame:
        """The density that ``ate``, ``tt``, ``tut`` and ``iv`` each put on each resistance."""
        points = resistances(u)
        move = partial(moves.within, self.support if within_support else (0.0, 1.0))
        densities = {n: move(n, self._problem, self._whole).density(points) for n in moves.NAMED}
        return pd.DataFrame(densities, pd.Index(points, name="u"))

    @public
    def within_support(self, *, errors: bool = True) -> pd.DataFrame:
        """The ``ate``, ``tt`` and ``tut`` with their weights rescaled to the common support.

        They extrapolate nothing, but are no longer averages over everyone. The errors take the
        support as given, and skipping them saves a pass over any bootstrap draws.
        """
        shifts = {
            n: partial(moves.within, self.support, n, self._problem) for n in self.effects.index
        }
        if errors:
            return self._effects(shifts)
        contrasts = {
            name: shift(self._whole).contrast(self._problem) for name, shift in shifts.items()
        }
        return pd.DataFrame({"estimate": {name: c @ self._theta for name, c in contrasts.items()}})

    def marginal_policies(self) -> pd.DataFrame:
        """Carneiro, Heckman and Vytlacil's marginal policy-relevant effects.

        Each is the gain of those moved by a tiny rise: in an ``instrument`` that shifts the index,
        an ``additive`` one in every score, or a ``proportional`` one.
        """
        return self._effects(
            {kind: partial(moves.marginal, kind, self._problem) for kind in moves.MARGINAL}
        )

    def iv(self) -> pd.DataFrame:
        """Two-stage least squares (``iv``) beside the same average of the MTE (``iv_from_mte``).

        A gap between them suggests that the curve has the wrong shape.
        """
        sample, move = self._problem.sample, self._move("iv")
        estimate, influence = moves.two_stage(self._problem, self._whole, move)
        cov = score_covariance(influence[:, None], sample.ways)
        weighted = self._effect(partial(moves.named, "iv", self._problem))
        return estimate_table(
            pd.Series({"iv": estimate, "iv_from_mte": weighted[0]}),
            pd.Series({"iv": np.sqrt(cov[0, 0]), "iv_from_mte": weighted[1]}),
        )

    @public
    def policy(
        self,
        *,
        score: Callable[[Floats], Floats] | None = None,
        instrument: Callable[[pd.DataFrame], pd.DataFrame] | None = None,
        where: Callable[[pd.DataFrame], pd.Series] | None = None,
    ) -> "PolicyEffect":
        """The policy-relevant effect: the gain for each person moved into treatment, net.

        Parameters
        ----------
        score
            Maps scores to new ones, such as ``lambda p: p + 0.1``; they are kept in [0, 1].
        instrument
            Maps the data to new data, such as ``lambda d: d.assign(z=d.z + 1)``.
        where
            Picks the rows that the policy covers, such as ``lambda d: d.year == 2002``.
        """
        shift = moves.policy(self._problem, score, instrument, where)
        move = shift(self._whole)
        estimate, error = self._effect(shift)
        before, after = (float(np.average(p, weights=move.weights)) for p in (move.start, move.end))
        density = pd.Series(move.density(MIDPOINTS), pd.Index(MIDPOINTS, name="u"), name="weight")
        return PolicyEffect(estimate, error, before, after, move.outside(self.support), density)

    @property
    def summary(self) -> Summary:
        """The averages; `table` has the coefficients."""
        return replace(super().summary, table=self.effects)

    def _move(self, name: str) -> Move:
        return moves.named(one_of("average", name, moves.NAMED), self._problem, self._whole)

    def _mean(self, among: str) -> Floats:
        return self._move(among).contrast(self._problem)[self._problem.outcome.gain][1:]

    @property
    def _slopes(self) -> Floats:
        """How each covariate shifts the curve."""
        return self._theta[self._problem.outcome.gain][1:]

    def _along(
        self, index: pd.Index, curve: Curve, level: float, uniform: bool = False
    ) -> pd.DataFrame:
        table, u = (
            curve.table(self._theta, self._theta_cov, index, level, uniform),
            index.get_level_values("u"),
        )
        return table.assign(extrapolated=(u < self.support[0]) | (u > self.support[1]))

    def _effects(self, shifts: Mapping[str, Callable[[Draw], Move]]) -> pd.DataFrame:
        estimate, error = zip(*map(self._effect, shifts.values()), strict=True)
        return estimate_table(pd.Series(estimate, list(shifts)), pd.Series(error, list(shifts)))

    def _effect(self, shift: Callable[[Draw], Move]) -> tuple[float, float]:
        problem, whole = self._problem, self._whole
        estimate = float(shift(whole).contrast(problem) @ self._theta)
        if self._replicates:
            task = partial(_replay, problem, self._replicates, shift)
            rows = range(len(self._replicates.numbers))
            draws = parallel_map(task, rows, "Bootstrap", local=True)
            return estimate, float(np.nanstd(draws, ddof=1))
        if self._influence is None:
            return estimate, np.nan
        return estimate, effect_error(problem, whole, shift, self._theta, self._influence)

    @cached_property
    def _influence(self) -> Floats | None:
        return theta_influence(self._problem, self._whole, self._problem.fit(self._whole))

    def __getstate__(self) -> dict[str, object]:
        # The influence is as large as the data, and quick to compute again.
        return {name: value for name, value in vars(self).items() if name != "_influence"}


@dataclass(frozen=True, repr=False)
class PolicyEffect:
    """A policy's effect, the mean score before and after it, and its weights by resistance."""

    estimate: float
    std_error: float
    before: float
    after: float
    extrapolated: float
    weights: pd.Series

    def __repr__(self) -> str:
        return (
            f"Effect {self.estimate:.4f} (standard error {self.std_error:.4f}); mean score from "
            f"{self.before:.3f} to {self.after:.3f}; {self.extrapolated:.0%} extrapolated"
        )


def _replay(problem: Problem, draws: Replicates, shift: Callable[[Draw], Move], row: int) -> float:
    try:
        move = shift(problem.draw(draws.counts(row), draws.parameters[row]))
        return float(move.contrast(problem) @ draws.theta[row])
    except InputError:  # The draw holds nobody whom the policy moves.
        return np.nan


def resistances(u: ArrayLike | None) -> Floats:
    points = MIDPOINTS if u is None else np.atleast_1d(np.asarray(u, dtype=float))
    if not ((points >= 0) & (points <= 1)).all():
        raise InputError("Resistance u must lie between 0 and 1.")
    return points
