"""Preferences from ranked lists, when some families rank with an eye on being accepted.

The estimator is De Groote and Rho's: conditional choice probabilities (CCP) replace the strategic
family's backward induction, and Arcidiacono and Miller's EM loop sorts out the hidden classes.
"""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy import linalg, optimize

from edumarkets.choice.strategic.likelihood import COST, SHARE_B, STRATEGIC, Beliefs, Mixture
from edumarkets.choice.strategic.lists import TYPE_B, Cases, Lists, split_term
from edumarkets.choice.strategic.stopping import fit_stopping
from edumarkets.errors import ConvergenceError, ConvergenceWarning, DataWarning, listed
from edumarkets.inference.results import Estimates
from edumarkets.numerics.arrays import Floats, group_sum
from edumarkets.numerics.lanes import padded
from edumarkets.numerics.linear import inverse
from edumarkets.numerics.optimise import ascent_step

EM_STEPS = 4
MAX_STEPS = 200
TOLERANCE = 1e-5  # The squared distance left, in standard errors.
NEAR = 1.0  # After a step this short, in the same units, the information has hardly changed.
REUSES = 6  # It is computed afresh at least this often.
PATIENCE = 20  # A longer climb may be circling, as the CCPs overcorrect, so it takes half steps.
SUFFICIENT = 0.1  # The share of its promised gain that a step must deliver.


@dataclass(frozen=True)
class Specification:
    """What to fit, beside an effect for each option.

    Attributes
    ----------
    terms
        Attributes, alone or times a trait. The traits ``type B`` and ``price`` may be hidden.
    strategic
        The traits that predict who is strategic; None if every family is naive.
    label
        The term and sign that tell type B from type A, such as ``("travel × type B", 1)``.
    """

    terms: Sequence[str]
    strategic: Sequence[str] | None = ()
    label: tuple[str, int] | None = None

    def mixture(self, lists: Lists) -> Mixture:
        return Mixture(Cases(lists, self.terms, 2 if self.label else 1), self.strategic or ())

    @property
    def stopping_traits(self) -> list[str]:
        return [trait for trait in self.strategic or () if trait != TYPE_B]


@dataclass(kw_only=True, repr=False)
class ListFit(Estimates):
    """Estimates in units of the logit shock, with errors from the observed likelihood.

    ``classes`` has each family's chance of being strategic, and of being of type B.
    """

    specification: Specification
    weights: Floats
    complete_information: Floats
    everything: Floats
    classes: Floats


def _climb(
    model: Mixture, params: Floats, traits: Sequence[str] | None, em_steps: int,
    tolerance: float = TOLERANCE, weights: Floats | None = None,
) -> tuple[Floats, Floats, Floats, Floats, float, bool]:  # fmt: skip
    """Update the CCPs, the weights and the parameters in turn, until none moves.

    An M step is one Newton step on the weighted likelihood. EM crawls near its end, so later steps
    use the observed information. Some steps reuse the last one's. None of this moves the fixed
    point, and the last step is always exact.
    """
    data, chance, variance = model.data, padded(model.data.lists.chance), 0.0
    beliefs, slopes = Beliefs(chance, None), None
    if weights is not None:
        for _ in range(3):
            _, gradient, information, _ = model.complete(params, beliefs, weights)
            params = params + ascent_step(information, gradient) / 2
    else:
        weights = model.expect(params, beliefs)[1][:, [0, 0]] / 2
    promise = np.inf
    curvature: Floats = np.eye(len(params))
    for iteration in range(MAX_STEPS):
        if traits is not None:
            utility = data.utility(params)
            stopping = fit_stopping(data, utility, chance, weights[:, 1], traits, start=slopes)
            beliefs = Beliefs(chance, stopping.surplus)
            slopes, variance = stopping.slopes, stopping.variance
            if iteration == 0:  # Start where ranking on is worth as much as stopping.
                params[model.size - 1] = np.median(stopping.surplus[:, : len(data.lists.options)])
        value, weights = model.expect(params, beliefs)
        em, near = iteration < em_steps, promise < NEAR and iteration > em_steps
        reuse = iteration % 2 > 0 if em else near and iteration % REUSES > 0
        if reuse:
            gradient = model.complete(params, beliefs, weights, False)[1]
            reuse = float(gradient @ ascent_step(curvature, gradient)) >= tolerance
        if not reuse:
            _, gradient, complete, lost = model.complete(params, beliefs, weights, hidden=not em)
            curvature = complete if em else _concave(complete, lost)
        step = ascent_step(curvature, gradient)
        promise = float(gradient @ step)
        if promise < tolerance and iteration >= em_steps:
            return params, weights, complete, complete - lost, variance, True
        for length in 0.5 ** np.arange(int(iteration >= PATIENCE), 30):
            trial, moved = model.expect(params + length * step, beliefs)
            if trial >= value + SUFFICIENT * length * promise - 1e-9:
                params, weights = params + length * step, moved
                break
        else:
            break
    return params, weights, complete, complete - lost, variance, False


def _concave(complete: Floats, lost: Floats) -> Floats:
    """The observed information, moved toward EM's until it is positive definite."""
    most = linalg.eigh(lost, complete, eigvals_only=True)[-1]
    return complete - lost * (1.0 if most < 0.999 else 0.9 / most)


def _covariance(observed: Floats, names: Sequence[str]) -> Floats:
    """Where the likelihood is flat its curvature can have either sign, so only its size is kept."""
    scale = np.sqrt(np.outer(*[np.abs(np.diag(observed))] * 2))
    values, vectors = linalg.eigh(observed / scale)
    if values[0] > 0:
        return inverse(observed)
    flat = np.array(names)[np.abs(vectors[:, values <= 0]).argmax(axis=0)]
    message = f"The lists do not pin down {listed(np.unique(flat))}. Do not rely on its estimate."
    warnings.warn(message, DataWarning, stacklevel=3)
    return (vectors / np.abs(values)) @ vectors.T / scale


def fit_lists(lists: Lists, specification: Specification) -> ListFit:
    """Fit the mixture. It starts from zero, by way of naive families of one type and price."""
    shared = [term for term in specification.terms if split_term(term)[1] != TYPE_B]
    mean_price = (lists.prices * lists.price_odds).sum(axis=1, keepdims=True)
    certain = replace(lists, prices=mean_price, price_odds=np.ones_like(mean_price))
    simple, model = Specification(shared, None).mixture(certain), specification.mixture(lists)
    model.data.require_identified()
    first = _climb(simple, np.zeros(len(simple.names)), None, 0, tolerance=1.0)[0]
    start = pd.Series(first, simple.names).reindex(model.names, fill_value=0.0)
    naive = specification.strategic is None
    traits = None if naive else specification.stopping_traits
    if specification.label:
        # Two identical types are a saddle point, so they are nudged apart.
        term, sign = specification.label
        start[term] = sign * 0.3 * abs(start[split_term(term)[0]])
        start[split_term(term)[0]] -= start[term] / 2
    result = _climb(model, start.to_numpy(copy=True), traits, EM_STEPS)
    if specification.label and sign * result[0][model.names.index(term)] < 0:
        swapped = result[1].reshape(-1, 2, 2)[:, ::-1].reshape(-1, 2)
        result = _climb(model, start.to_numpy(copy=True), traits, EM_STEPS, weights=swapped)
    params, weights, complete, observed, variance, converged = result
    if not converged:
        message = "The model of ranked lists did not converge. Try fewer terms, or one type."
        warnings.warn(message, ConvergenceWarning, stacklevel=2)

    cov = pd.DataFrame(_covariance(observed, model.names), model.names, model.names)
    cov.loc[COST, COST] += variance  # The cost is known only relative to the level of the CCPs.
    idle = [SHARE_B] * (not specification.label) + [COST, STRATEGIC] * naive
    kept = [name for name in model.names if name not in idle]
    notes = {"Ranks": f"{model.data.lengths.sum():,}", "Strategic": f"{weights[:, 1].sum():,.0f}"}
    by_case = np.column_stack([weights[:, 1], weights.sum(axis=1) * model.data.type_b])
    times = np.bincount(lists.ranked[lists.ranked >= 0], minlength=len(lists.options))
    if not times.all():
        notes["Never listed"] = listed(np.array(lists.options)[times == 0])
    return ListFit(
        title="Ranked lists, all naive" if naive else "Ranked lists, naive and strategic",
        params=pd.Series(params, model.names, name="estimate")[kept],
        cov=cov.loc[kept, kept], nobs=len(lists.ranked), converged=converged, notes=notes,
        specification=specification, weights=weights, complete_information=complete,
        everything=params, classes=group_sum(by_case, model.data.family),
    )  # fmt: skip


def refit(fit: ListFit, model: Mixture, counts: Floats, chance: Floats) -> pd.Series:
    """One bootstrap draw that holds the classes' weights fixed, as the paper's does.

    ``counts`` says how often each family was drawn, and ``chance`` comes from the same draw.
    """
    data, weights = model.data, fit.weights * counts[model.data.family, None]
    surplus, chance = None, padded(chance)
    weights[weights < 1e-4] = 0.0  # Classes this unlikely cost time and move nothing.
    if fit.specification.strategic is not None:
        utility, traits = data.utility(fit.everything), fit.specification.stopping_traits
        surplus = fit_stopping(data, utility, chance, weights[:, 1], traits, False).surplus
    # In these coordinates the sample's own Hessian is the identity, so few steps are needed.
    root = np.linalg.inv(np.linalg.cholesky(fit.complete_information)).T

    def objective(shift: Floats) -> tuple[float, Floats]:
        params = fit.everything + root @ shift
        value, gradient, *_ = model.complete(params, Beliefs(chance, surplus), weights, False)
        return -value, -gradient @ root

    options = {"gtol": 0.05, "ftol": 0.0, "maxcor": 30}
    best = optimize.minimize(
        objective, np.zeros(len(root)), jac=True, method="L-BFGS-B", options=options
    )
    if not best.success:
        raise ConvergenceError("The weighted likelihood found no maximum.")
    return pd.Series(fit.everything + root @ best.x, model.names)[fit.params.index]
