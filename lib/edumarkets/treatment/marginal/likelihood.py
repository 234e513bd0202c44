"""The normal selection model by full maximum likelihood, laid out as the two-step fit is."""

import warnings
from dataclasses import replace

import numpy as np

from edumarkets import limits
from edumarkets.errors import DataWarning
from edumarkets.inference.regressors import Regressors
from edumarkets.inference.sandwich import score_covariance
from edumarkets.numerics.arrays import Floats
from edumarkets.treatment import binary
from edumarkets.treatment.first_stage import IndexModel
from edumarkets.treatment.marginal.outcome import OutcomeFit, OutcomeModel
from edumarkets.treatment.ordered.probit import fit_ordered
from edumarkets.treatment.ordered.switching import fit_switching


class JointModel(IndexModel):
    """A probit estimated together with the outcomes. ``outcome`` is their fit."""

    def __init__(self, probit: IndexModel, model: OutcomeModel, two_step: OutcomeFit) -> None:
        sample = self.sample = probit.sample
        self.link, z = "probit", sample.z
        if len(np.unique(sample.y)) <= 2:
            message = "A yes-or-no outcome is not normal, and its likelihood is biased."
            warnings.warn(f"{message} Use method='normal'.", DataWarning, stacklevel=4)
        regressors = model.regressors(probit.score(probit.parameters, z), slice(None))
        limits.require("cells", len(sample.y) * regressors.size * 8, "The likelihood")
        # The two terms in v become each state's covariance, and the rest stay regressors.
        terms = z.effects - 1 + np.array([model.gain.start - 1, model.gain.stop])
        kept = np.setdiff1d(np.flatnonzero(two_step.gram.kept), terms)
        x = regressors.times(np.eye(regressors.size)[:, kept])
        first = fit_ordered(z, sample.state, sample.weights, generalised=True)
        start = two_step.coefficients
        found = fit_switching(sample, first, x, start[kept], start[terms].cumsum())
        spread = np.zeros((len(found.values), regressors.size))
        spread[z.size + np.arange(len(kept)), kept] = 1.0
        spread[np.ix_([-4, -3], terms)] = [[1, -1], [0, 1]]
        to_theta = spread @ regressors.reporter(sample.weights)
        self.outcome = replace(
            two_step, theta=found.values @ to_theta, coefficients=found.values @ spread
        )
        self.theta_influence, self._influence = (
            found.influence @ to_theta,
            found.influence[:, : z.size],
        )
        self.parameters, self.converged = found.values[: z.size], found.optimum.converged
        self.fit = replace(probit.fit, coefficients=self.parameters, loglik=found.optimum.value)

    def influence(self, sensitivity: Floats, changed: Regressors | None = None) -> Floats:
        z = changed or self.sample.z
        slope = binary.density(z.times(self.parameters), self.link)[0]
        return self._influence @ z.transposed(sensitivity * slope[:, None])

    def _covariance(self, functions: Floats) -> Floats:
        return score_covariance(self._influence @ functions, self.sample.ways)
