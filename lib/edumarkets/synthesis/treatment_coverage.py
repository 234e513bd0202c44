"""Coverage of the intervals and bands of marginal treatment effects."""

from collections.abc import Callable, Iterator
from functools import cache, partial
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

from edumarkets.numerics.arrays import Floats
from edumarkets.numerics.seeds import generator
from edumarkets.papers.studies import RUNS
from edumarkets.report.findings import Study
from edumarkets.treatment.bounds.bounds import mte_bounds
from edumarkets.treatment.marginal.mte import mte

PEOPLE, TOWNS, DRAWS = 4000, 100, 99
MODEL = ("y ~ x", "d ~ z + x")
LEVEL, BY_X, BY_U, X_IN_INDEX = 0.5, 0.4, 2.0, 0.3
POINTS = np.linspace(0.05, 0.95, 19)
SCORES = np.array([0.35, 0.6])  # Of the bounds' yes-or-no instrument.
QUADRATIC: dict[str, Any] = {
    "untreated": "u + I(u**2)",
    "treated": "u + I(u**2)",
    "moments": "y ~ d * z",
    "target": "tt",
}
Row = tuple[str, str, float, bool]


def _gain(x: Any, u: Any) -> Any:
    return LEVEL + BY_X * x + BY_U * (u - 0.5)


def _people(rng: np.random.Generator, model: str) -> pd.DataFrame:
    x, z, v, noise = rng.normal(size=(4, PEOPLE))
    score = ndtr(z + X_IN_INDEX * x)
    if model == "linear":
        x, z = rng.uniform(-1, 1, size=(2, PEOPLE))
        score = 0.5 + 0.35 * z + 0.1 * x
    gain = LEVEL + BY_X * x + 0.6 * v if model == "normal" else _gain(x, ndtr(v))
    treated = ndtr(v) < score
    return pd.DataFrame({"y": 1 + x + treated * gain + noise / 2, "d": treated, "x": x, "z": z})


@cache
def _population() -> tuple[Floats, Floats]:
    """The covariate and the index, at even quantiles."""
    nodes = ndtri((np.arange(600) + 0.5) / 600)
    x, z = (grid.ravel() for grid in np.meshgrid(nodes, nodes))
    return x, z + X_IN_INDEX * x


def _row(estimator: str, parameter: str, table: pd.DataFrame, truth: Any) -> Row:
    """Several points count as covered only if all are."""
    inside = (table["lower"] <= truth) & (truth <= table["upper"])
    return estimator, parameter, float((table["estimate"] - truth).mean()), bool(inside.all())


def _curves(rng: np.random.Generator) -> Iterator[Row]:
    people, (x, index) = _people(rng, "probit"), _population()
    fit, p, name = mte(people, *MODEL, method="separate"), ndtr(index), "mte, separate"
    yield _row(name, "uniform band", fit.curve(POINTS, uniform=True), _gain(0, POINTS))
    yield _row(name, "curve at x = 1", fit.curve(0.3, at={"x": 1}), _gain(1, 0.3))
    mean_x = X_IN_INDEX / (1 + X_IN_INDEX**2) * ndtri(POINTS)
    by_score = _gain(mean_x, POINTS)
    yield _row(name, "curve by score", fit.curve_by_score(POINTS[5]), by_score[5])
    yield _row(name, "band by score", fit.curve_by_score(POINTS, uniform=True), by_score)
    margins = fit.marginal_policies()
    paces = {"instrument": np.exp(-(index**2) / 2), "additive": None, "proportional": p}
    for kind, pace in paces.items():
        truth = np.average(_gain(x, p), weights=pace)
        yield _row(name, f"marginal policy, {kind}", margins.loc[[kind]], truth)
    low, top = fit.support[0], p.clip(*fit.support)
    truth = np.average(_gain(x, (low + top) / 2), weights=top - low)
    yield _row(name, "tt within the support", fit.within_support().loc[["tt"]], truth)

    spline = mte(people, *MODEL, method="separate", knots=[0.5])
    yield _row("mte, spline", "ate", spline.effects.loc[["ate"]], LEVEL)
    yield _row("mte, spline", "uniform band", spline.curve(POINTS, uniform=True), _gain(0, POINTS))
    linear = mte(_people(rng, "linear"), *MODEL, method="separate", link="linear")
    yield _row("mte, linear first stage", "ate", linear.effects.loc[["ate"]], LEVEL)
    joint = mte(_people(rng, "normal"), *MODEL, method="likelihood")
    yield _row("mte, likelihood", "ate", joint.effects.loc[["ate"]], LEVEL)


def _chance(treated: Any, u: Any) -> Any:
    return np.where(treated, 0.7 - 0.3 * u, 0.3 + 0.2 * u)


@cache
def _true_bounds() -> tuple[float, float]:
    """From the population itself: each instrument, state and outcome, with its share."""
    cells = pd.DataFrame(product((0, 1), repeat=3), columns=["z", "d", "y"])
    p = SCORES[cells["z"]]
    chance = _chance(cells["d"], np.where(cells["d"], p, 1 + p) / 2)
    share = np.where(cells["d"], p, 1 - p) * np.where(cells["y"], chance, 1 - chance)
    found = mte_bounds(cells.assign(share=share), "y", "d ~ z", **QUADRATIC, weights="share")
    return found.lower, found.upper


def _bounds(rng: np.random.Generator) -> Iterator[Row]:
    """A town shares its instrument and a shock in the clustered case."""
    lower, upper = _true_bounds()
    for name, groups in (("mte_bounds", PEOPLE), ("mte_bounds, clustered", TOWNS)):
        town, u = np.arange(PEOPLE) % groups, rng.uniform(size=PEOPLE)
        z, shock = rng.integers(2, size=groups)[town], rng.uniform(-0.2, 0.2, groups)[town]
        treated = u < SCORES[z]
        y = rng.uniform(size=PEOPLE) < _chance(treated, u) + shock
        people = pd.DataFrame({"y": y, "d": treated, "z": z, "town": town})
        cluster = "town" if groups == TOWNS else None
        found = mte_bounds(people, "y", "d ~ z", **QUADRATIC, cluster=cluster, bootstrap=DRAWS)
        error = (found.lower + found.upper - lower - upper) / 2
        yield name, "both bounds", error, found.interval[0] <= lower <= upper <= found.interval[1]


def _run(
    trial: Callable[[np.random.Generator], Iterator[Row]], part: str, files: Path
) -> pd.DataFrame:
    rows = trial(generator(int(part), "treatment coverage"))
    table = pd.DataFrame(rows, columns=["estimator", "parameter", "error", "covered"])
    return table.assign(size=f"{PEOPLE:,} people")


def _study(name: str, trial: Callable[[np.random.Generator], Iterator[Row]], runs: int) -> Study:
    parts = [str(run) for run in range(runs)]
    return Study(f"{RUNS}/{name}", "simulated data", parts, partial(_run, trial))


STUDIES = [_study("mte_curves", _curves, 300), _study("mte_bounds", _bounds, 200)]
