"""The four policies of Table 9, and a grid of them to explore."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.optimize import brentq

from edumarkets.numerics.arrays import Floats
from edumarkets.numerics.cache import cached
from edumarkets.papers.universal_care.model import Specification, estimate
from edumarkets.treatment.marginal.results import MTEResults, PolicyEffect

SHIFTS: dict[str, Callable[[Floats, float], Floats]] = {
    "Add to every score": lambda p, size: p + size,
    "Multiply every score": lambda p, size: p * np.exp(size),
}


def last_cohort(data: pd.DataFrame) -> pd.Series:
    return data["cohort"] == data["cohort"].max()


def reach(
    fit: MTEResults, children: pd.DataFrame, shift: str, target: float, minority: bool = False
) -> PolicyEffect:
    """Shift the last cohort's scores, or its minority's, until their mean is ``target``."""

    def covered(data: pd.DataFrame) -> pd.Series:
        return last_cohort(data) & ((data["minority"] == 1) | (not minority))

    scores = fit.propensity["score"]
    scores = scores[covered(children.loc[scores.index])].to_numpy()
    size = brentq(lambda s: SHIFTS[shift](scores, s).clip(0, 1).mean() - target, -30, 30)
    return fit.policy(score=lambda p: SHIFTS[shift](p, size), where=covered)


def build_places(fit: MTEResults, change: Callable[[pd.Series], pd.Series]) -> PolicyEffect:
    """``change`` maps centred coverage to its new value."""

    def expanded(data: pd.DataFrame) -> pd.DataFrame:
        return data.assign(z=change(data["z"]), z2=change(data["z"]) ** 2)

    return fit.policy(instrument=expanded, where=last_cohort)


def uptake(fit: MTEResults, children: pd.DataFrame) -> pd.Series:
    """The rise in the last cohort's attendance when every child has a place, by ``minority``."""
    sample = children.loc[fit.propensity.index]
    full = sample["z"].clip(lower=1 - children["coverage"].mean())
    rise = fit.predict_score(sample.assign(z=full, z2=full**2)) - fit.propensity["score"]
    return rise[last_cohort(sample)].groupby(sample["minority"]).mean()


@cached
def four_policies(
    children: pd.DataFrame, spec: Specification, target: float, extra_coverage: float
) -> pd.DataFrame:
    fit, full = estimate(children, spec), 1 - children["coverage"].mean()
    effects = {shift: reach(fit, children, shift, target) for shift in SHIFTS}
    effects["Lift coverage to 1"] = build_places(fit, lambda z: z.clip(lower=full))
    effects["Add to coverage"] = build_places(fit, lambda z: z + extra_coverage)
    columns = ("estimate", "std_error", "before", "after", "extrapolated")
    return pd.DataFrame(
        [{c: getattr(e, c) for c in columns} for e in effects.values()], list(effects)
    )


@cached
def grid(children: pd.DataFrame, spec: Specification) -> pd.DataFrame:
    rows = []
    for degree in (2, 3, 4):
        fit = replace(spec, degree=degree, draws=0).fit(children)
        for shift in SHIFTS:
            for target in (70, 75, 80, 85, 90, 95):
                for who, minority in (("All children", False), ("Minority children", True)):
                    effect = reach(fit, children, shift, target / 100, minority)
                    rows.append((shift, degree, target, who, 100 * effect.estimate))
    return pd.DataFrame(
        rows,
        columns=[
            "Policy",
            "Degree",
            "Target attendance (%)",
            "Covers",
            "Gain per child moved (points)",
        ],
    )
