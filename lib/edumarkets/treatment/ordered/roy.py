"""The ordered Roy model: several levels of treatment, and jointly normal errors."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import special

from edumarkets.errors import InputError, in_range, one_of, public
from edumarkets.inference import bootstrap as resampling
from edumarkets.inference.results import Estimates, estimate_table
from edumarkets.inference.rows import Cluster
from edumarkets.numerics.arrays import Floats
from edumarkets.treatment.diagnostics import check_selection
from edumarkets.treatment.first_stage import SelectionResults
from edumarkets.treatment.marginal.results import resistances
from edumarkets.treatment.ordered.model import OrderedModel
from edumarkets.treatment.ordered.probit import indices
from edumarkets.treatment.sample import prepare


@dataclass(kw_only=True, repr=False)
class OrderedRoyResults(Estimates):
    """Each level's coefficients, named ``"level:term"``; ``"level:v"`` is cov(U, V).

    Attributes
    ----------
    first_stage
        The ordered probit, with terms named ``">=level:term"``.
    effects
        The average effect of each step up, such as ``"3 vs 2"``.
    slopes
        How each step's effect rises with V; positive is reverse selection on gains.
    """

    first_stage: SelectionResults
    effects: pd.DataFrame
    slopes: pd.DataFrame
    _steps: dict[str, tuple[Floats, Floats]]
    _spreads: pd.Series

    @public
    def curve(self, u: ArrayLike | None = None, *, level: float = 0.95) -> pd.DataFrame:
        """Each step's MTE at mean covariates, indexed by step and resistance ``u``."""
        index, curves = pd.Index(resistances(u), name="u"), {}
        for name, (mean, slope) in self._steps.items():
            rows = mean + special.ndtri(index.to_numpy())[:, None] * slope
            table = self.combine(pd.DataFrame(rows, index, self.params.index))
            curves[name] = _widened(table, self._spreads[name], level)
        return pd.concat(curves, names=["step"])


def _widened(table: pd.DataFrame, variance: pd.Series | float, level: float = 0.95) -> pd.DataFrame:
    return estimate_table(table["estimate"], np.sqrt(table["std_error"] ** 2 + variance), level)


@public
def ordered_roy(
    data: pd.DataFrame,
    outcome: str | Sequence[str],
    selection: str,
    *,
    common: str | None = None,
    generalised: bool = True,
    method: str = "two-step",
    cluster: Cluster = None,
    bootstrap: int = 0,
    seed: int = 0,
    weights: str | None = None,
) -> OrderedRoyResults:
    """An ordered probit for the level of treatment, and an outcome equation for each level.

    This is Appendix B of Cornelissen, Dustmann, Raute and Schönberg. V is resistance, so its
    covariances have the opposite sign to those of software that adds the selection error.

    Parameters
    ----------
    data, selection, common, cluster, bootstrap, seed, weights
        As for `mte`. The treatment is a number or an ordered category.
    outcome
        One formula, or one for each level in order.
    generalised
        Whether each threshold has its own coefficients.
    method
        ``"two-step"``, or ``"likelihood"`` for full maximum likelihood, which takes neither
        ``common`` nor ``bootstrap`` and adds each level's ``sd``.

    Examples
    --------
    >>> from linearmodels.datasets import card
    >>> men = card.load().assign(level=lambda men: 1 * (men.educ > 11) + (men.educ > 15))
    >>> fit = ordered_roy(men, "lwage ~ black", "level ~ nearc4 + black")
    >>> list(fit.effects.index)
    ['1 vs 0', '2 vs 1']
    """
    one_of("method", method, ("two-step", "likelihood"))
    in_range("bootstrap", bootstrap, 0, whole=True)
    in_range("seed", seed, 0, whole=True)
    if method == "likelihood" and (common or bootstrap):
        raise InputError("method='likelihood' takes neither common nor bootstrap.")
    formulas = [outcome] if isinstance(outcome, str) else list(outcome)
    model = OrderedModel(prepare(data, formulas, selection, common, cluster, weights), generalised)
    sample, first = model.sample, model.first
    strength = check_selection(sample)
    gamma, report, names = first.coefficients, model.reporter(), model.names
    loglik, converged = first.optimum.value, first.optimum.converged
    coefficients, gram = model.regress(indices(sample.z, gamma), slice(None), sample.weights)
    gram.require_independent(model.columns, "the outcome equations")
    params: Floats = report @ gram.report(coefficients)
    notes = {"Method": method, "Instruments' F": f"{strength:,.1f}", **sample.rows.notes}
    draws = None
    if bootstrap:
        result = resampling.bootstrap(model.statistic, sample.resampling_units(), bootstrap, seed)
        draws, notes["Bootstrap"] = result.values.to_numpy()[:, len(names) :], result.describe()
        cov = result.values.iloc[:, : len(names)].cov().to_numpy()
        gamma_cov = np.cov(draws[:, : gamma.size].T)
    elif method == "two-step":
        cov = report @ model.covariance(coefficients, gram) @ report.T
        gamma_cov = model.first_covariance()
    else:
        gamma, gamma_cov, params, cov, optimum = model.maximise(params)
        names = [*names, *(f"{label}:sd" for label in model.labels)]
        loglik, converged = optimum.value, optimum.converged
        notes["Log likelihood"] = f"{loglik:.4f}"
    fit = Estimates(title="", params=pd.Series(params, names), cov=cov, nobs=0)
    steps = model.steps(names)
    effects, slopes = (
        fit.combine(pd.DataFrame([step[part] for step in steps.values()], list(steps), names))
        for part in (0, 1)
    )
    spreads = pd.Series(model.spreads(params), list(steps))
    effects = _widened(effects, spreads)
    return OrderedRoyResults(
        title=f"Ordered Roy model of {sample.outcome} by {sample.treatment}",
        params=fit.params, cov=cov, nobs=len(sample.y), converged=converged,
        dropped=sample.rows.dropped, notes=notes, effects=effects, slopes=slopes, _steps=steps,
        _spreads=spreads,
        first_stage=model.first_results(gamma, gamma_cov, draws, loglik),
    )  # fmt: skip
