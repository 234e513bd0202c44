"""Entry under a regulator: the likelihoods of openings, moves and closings.

The three share no parameter, so each is maximised alone.
"""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy import linalg, special

from edumarkets.errors import InputError
from edumarkets.inference.results import Estimates
from edumarkets.numerics.arrays import Bools, Floats, Ints
from edumarkets.numerics.linear import inverse, require_independent
from edumarkets.numerics.optimise import Optimum, maximise


@dataclass(kw_only=True, repr=False)
class Likelihood(Estimates):
    """Estimates, with the log likelihood at them."""

    loglik: float


def approval_chance(profit: Floats, fee: float, scale: float) -> Floats:
    """The regulator approves when profit, less the entry fee, exceeds a logistic shock."""
    return special.expit((profit - fee) / scale)


def move_chances(miles: Floats, origin: Ints, intensity: float, aversion: float) -> Floats:
    """The chance of each site next year (schools, sites), from the ``miles`` between sites."""
    utility = intensity - aversion * miles[origin]
    utility[np.arange(len(origin)), origin] = 0.0
    return special.softmax(utility, axis=1)


def fit_entry(profit: Floats, rate: Floats, entered: Bools) -> Likelihood:
    """The entry ``fee`` and the shock's ``scale``, in the units of ``profit``.

    An entry point is taken if someone applies, at the known ``rate``, and is approved. With few
    entries the likelihood often rises for ever as the scale goes to zero or to infinity. A normal
    prior on the log scale, centred on the spread of profit and with a standard deviation of two,
    keeps it finite. The prior's weight vanishes as entries grow in number.
    """
    if not entered.any():
        raise InputError("No entry point was ever taken, so entry cannot be estimated.")
    if (entered & (rate <= 0)).any():
        raise InputError("An entry point was taken although its application rate is zero.")
    if entered.sum() >= rate.sum():
        raise InputError(
            f"There are {entered.sum()} entries but only {rate.sum():.1f} applications. "
            "Count the applications that were refused too."
        )
    profit, rate, entered = profit[rate > 0], rate[rate > 0], entered[rate > 0]
    centre, spread = np.average(profit, weights=rate), profit.std()
    if not spread > 1e-9 * abs(centre):
        raise InputError(
            "Every entry point expects the same profit, so entries cannot tell the fee from the "
            "scale. Give both, or let the points differ."
        )
    standard, prior = (profit - centre) / spread, np.diag([0.0, 0.25])

    def objective(x: Floats) -> tuple[float, Floats, Floats]:
        slope = standard * np.exp(-x[1])
        approved = special.expit(x[0] + slope)
        chance, rows = rate * approved, np.column_stack([np.ones(len(slope)), -slope])
        value = np.log(np.where(entered, chance, 1 - chance)).sum()
        ratio = (1 - approved) / (1 - chance)
        score = rows.T @ ((entered - chance) * ratio)
        # The observed information: Fisher scoring crawls when entries are few.
        turn = ratio * approved * (1 - rate) / (1 - chance)
        weight = chance * (1 - approved) * ratio + (entered - chance) * turn
        information = rows.T @ (rows * weight[:, None]) + np.diag([0.0, score[1]])
        return value - x @ prior @ x / 2, score - prior @ x, information + prior

    found = maximise(objective, np.zeros(2), tolerance=1e-12).warn("The entry likelihood")
    scale = spread * np.exp(found.x[1])
    slopes = np.array([[-scale, -found.x[0] * scale], [0.0, scale]])
    return Likelihood(
        title="Entry",
        params=pd.Series({"fee": centre - found.x[0] * scale, "scale": scale}),
        cov=slopes @ inverse(found.information) @ slopes.T,
        nobs=len(profit),
        converged=found.converged,
        loglik=float(found.value + found.x @ prior @ found.x / 2),
    )


def with_profit_error(
    profit: Floats, rate: Floats, entered: Bools, slopes: Floats, cov: Floats
) -> Likelihood:
    """`fit_entry`, where profit has ``slopes`` (points, P) in estimates with covariance ``cov``.

    Their error is added to the fit's own, as in Murphy and Topel (1985).
    """
    fit, nudge = fit_entry(profit, rate, entered), 0.01  # Of a standard error.
    shifts = nudge * (slopes @ np.linalg.cholesky(cov)).T
    moved = np.array(
        [fit_entry(profit + shift, rate, entered).params - fit.params for shift in shifts]
    )
    return replace(fit, cov=fit.cov.to_numpy() + moved.T @ moved / nudge**2)


def fit_moves(miles: Floats, origin: Ints, destination: Ints) -> Likelihood:
    """The intensity of moves, and their aversion to distance: see `move_chances`."""
    if (origin != destination).sum() < 2:
        raise InputError("Fewer than two schools changed site, so moves cannot be estimated.")
    rows = np.arange(len(origin))
    terms = np.stack([np.ones(miles[origin].shape), -miles[origin]], axis=-1)
    terms[rows, origin] = 0.0

    def objective(x: Floats) -> tuple[float, Floats, Floats]:
        chances = move_chances(miles, origin, *x)
        centred = terms - np.einsum("ns,nsk->nk", chances, terms)[:, None]
        information = np.einsum("ns,nsk,nsl->kl", chances, centred, centred)
        value = np.log(chances[rows, destination]).sum()
        return value, centred[rows, destination].sum(axis=0), information

    found = maximise(objective, np.zeros(2)).warn("The likelihood of moves")
    return _report("Moves", ["move", "move_distance"], found, len(origin), found.value)


def fit_closings(terms: pd.DataFrame, closed: Bools) -> Likelihood:
    """A logit with Firth's penalty, which has a maximum even if a term separates the closings."""
    x = terms.to_numpy(dtype=float)
    require_independent(x.T @ x, list(terms), "the logit for closings")

    def loglik(beta: Floats) -> float:
        return float(special.log_expit(np.where(closed, 1, -1) * (x @ beta)).sum())

    def objective(beta: Floats) -> tuple[float, Floats, Floats]:
        chance = special.expit(x @ beta)
        weight = chance * (1 - chance)
        information = x.T @ (x * weight[:, None])
        spread = x @ np.linalg.pinv(information, hermitian=True) if weight.any() else x
        leverage = weight * (spread * x).sum(axis=1)
        value = loglik(beta) + np.linalg.slogdet(information)[1] / 2
        return value, x.T @ (closed - chance + leverage * (0.5 - chance)), information

    found = maximise(objective, np.zeros(x.shape[1]), tolerance=1e-10, max_iterations=2000)
    return _report(
        "Closings", list(terms), found.warn("The closing logit"), len(x), loglik(found.x)
    )


def _report(title: str, names: list[str], found: Optimum, nobs: int, loglik: float) -> Likelihood:
    return Likelihood(
        title=title,
        params=pd.Series(found.x, names),
        cov=inverse(found.information),
        nobs=nobs,
        converged=found.converged,
        loglik=loglik,
    )


def together(*parts: Likelihood) -> Likelihood:
    """The likelihood of independent events."""
    return Likelihood(
        title=", ".join(part.title for part in parts).capitalize(),
        params=pd.concat([part.params for part in parts]),
        cov=linalg.block_diag(*(part.cov for part in parts)),
        nobs=sum(part.nobs for part in parts),
        converged=all(part.converged for part in parts),
        notes={part.title: f"{part.nobs:,} observations" for part in parts},
        loglik=sum(part.loglik for part in parts),
    )
