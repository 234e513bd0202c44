"""Marginal treatment effects, on the universal-care twin."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd

from benchmarks.task import Growth, Job, Race
from edumarkets.inference.bootstrap import cluster_counts
from edumarkets.papers import universal_care
from edumarkets.papers.universal_care import model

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


RACES = [Race("One MTE bootstrap draw, 135,906 rows", "statsmodels", 50, _draw, 1e-4)]
GROWTH = [Growth("MTE with 19 bootstrap draws", "135,906 children", _children)]
