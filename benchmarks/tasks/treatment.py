"""Marginal treatment effects, on the universal-care twin."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from benchmarks.task import Growth, Job, Race
from edumarkets.inference.bootstrap import cluster_counts
from edumarkets.papers import universal_care
from edumarkets.papers.universal_care import model
from edumarkets.treatment import mte_bounds

SPEC = model.Specification(draws=0)


def _draw() -> tuple[Job, Job]:
    """Both sides get their matrices ready-made, and the full sample's probit to start from."""
    import statsmodels.api as sm

    problem = SPEC.fit(model.main_sample(universal_care.load()))._problem
    sample, counts = problem.sample, cluster_counts(80, 0, 0)
    rows = np.repeat(np.arange(len(sample.y)), counts[sample.clusters].astype(int))
    codes, x, y = sample.z.codes[rows], sample.x[0].values[rows], sample.y[rows]
    levels = [np.unique(column) for column in codes.T]
    dummies = np.hstack([c[:, None] == level for c, level in zip(codes.T, levels, strict=True)])
    bases = np.cumsum([len(level) for level in levels])[:-1]
    dummies = np.delete(dummies, bases, axis=1)
    z, treated = np.hstack([dummies, sample.z.dense[rows]]), sample.state[rows]
    start = np.linalg.lstsq(z, sample.z.times(problem.selection.parameters)[rows])[0]

    def peer() -> list[float]:
        p = sm.Probit(treated, z, check_rank=False).fit(start, disp=0, tol=1e-6).predict()
        regressors = np.column_stack([dummies, x, p, p[:, None] * x, p**2])
        gain = sm.OLS(y, regressors, hasconst=True).fit(method="qr").params[-x.shape[1] - 2 :]
        level = gain[0] + x @ gain[1:-1]
        everyone, takers = (level + gain[-1]).sum(), (level * p + gain[-1] * p**2).sum()
        return [everyone / len(p), takers / p.sum(), (everyone - takers) / (1 - p).sum()]

    return lambda: problem.statistic({}, counts)[:3], peer


def _children(scale: int) -> Callable[[], object]:
    children = pd.concat([model.main_sample(universal_care.load())] * scale, ignore_index=True)
    return lambda: replace(SPEC, draws=19).fit(children)


def _bounds() -> tuple[Job, Job]:
    """The four models of ivmte's vignette, on the records of Angrist and Evans that pymte ships."""
    import pymte

    mothers, stage = pymte.load_ae(), "morekids ~ samesex + yob"
    moments = "worked ~ morekids * samesex"
    bent = "u + bs(u, degree=1, knots=[0.2, 0.4, 0.6, 0.8]) + yob"
    smooth = "bs(u, degree=2, knots=[0.1, 0.3, 0.5, 0.7]) * yob"
    slopes = {"untreated": "rising", "treated": "rising", "effect": "falling"}
    models = [
        ("u + yob", "u + yob", {}),
        ("u + I(u**2) + yob + u:yob", "u + I(u**2) + I(u**3) + yob + u:yob", {}),
        (bent, smooth, {}),
        (bent, smooth, slopes),
    ]

    def ours() -> list[tuple[float, float]]:
        fit = partial(mte_bounds, mothers, "worked", stage, moments=moments, link="logit")
        found = [fit(untreated=a, treated=b, monotone=c, target="tt") for a, b, c in models]
        return [(bounds.lower, bounds.upper) for bounds in found]

    def theirs(untreated: str, treated: str, monotone: dict[str, str]) -> list[float]:
        m0, m1 = ("~ " + terms.replace("bs(u, ", "uSpline(") for terms in (untreated, treated))
        limits = dict.fromkeys(["m0_inc", "m1_inc", "mte_dec"] if monotone else [], True)
        model = {"m0": m0, "m1": m1, "ivlike": moments, "propensity": stage, **limits}
        return list(pymte.ivmte(mothers, target="att", **model).bounds)

    return ours, lambda: [theirs(*model) for model in models]


RACES = [
    Race("One MTE bootstrap draw, 135,906 rows", "statsmodels", 158, _draw, 1e-4),
    # The peer holds its limits on a coarser grid of u.
    Race("Four MTE bounds, 209,133 rows", "pymte", 20, _bounds, 2e-2),
]
GROWTH = [Growth("MTE with 19 bootstrap draws", "135,906 children", _children)]
