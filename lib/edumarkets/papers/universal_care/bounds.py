"""What the data say of the averages, and of a policy, once the curve need not be a line."""

import warnings
from dataclasses import replace
from typing import Any

import pandas as pd

from edumarkets.errors import DataWarning
from edumarkets.numerics.cache import cached
from edumarkets.papers.universal_care.model import Specification
from edumarkets.treatment.bounds.bounds import mte_bounds

GROUPS, FREE = 20, "A line with nine bends"
CURVES = {
    "A line": "u",
    "A quadratic": "u + I(u**2)",
    "A cubic": "u + I(u**2) + I(u**3)",
    FREE: f"bs(u, degree=1, knots={[k / 10 for k in range(1, 10)]})",
}


@cached
def net_of_covariates(children: pd.DataFrame, spec: Specification) -> pd.DataFrame:
    """Each child's outcome had their covariates been the mean, and a group of like scores."""
    fit = replace(spec, method="separate", degree=4, draws=0).fit(children)
    score = fit.propensity["score"]
    columns = {"group": pd.qcut(score, GROUPS, labels=False, duplicates="drop")}
    return pd.DataFrame(columns | {"y": fit.net_outcome, "early": fit.propensity["treated"]})


@cached
def by_curve(net: pd.DataFrame, step: float) -> pd.DataFrame:
    """Bounds on each target under each curve. The policy adds ``step`` to every score."""
    share = float(net["early"].mean())
    treated, untreated = (0, "p", 1 / share), ("p", 1, 1 / (1 - share))
    low, middle, high = net.groupby("group")["early"].mean().quantile([0, 0.5, 1])
    halves = [(middle, high, 1 / (high - middle)), (low, middle, -1 / (middle - low))]
    targets: dict[str, dict[str, Any]] = {
        "Treated": {"target": [treated]},
        "Untreated": {"target": [untreated]},
        "Untreated less treated": {"target": [untreated, (0, "p", -1 / share)]},
        "Upper half of the support less lower": {"target": halves},
        "Policy": {"target": "late", "between": ("p", f"p + {step}")},
    }
    rows = {}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DataWarning)  # Extrapolating is the point here.
        for name, curve in CURVES.items():
            model: dict[str, Any] = {"untreated": curve, "treated": curve, "limits": (0, 1)}
            for target, options in targets.items():
                found = mte_bounds(net, "y", "early ~ C(group)", **model, **options)
                rows[target, name] = found.lower, found.upper
    index = pd.MultiIndex.from_tuples(rows, names=["effect on", "curves"])
    return pd.DataFrame(list(rows.values()), index, ["lower", "upper"]).loc[list(targets)]


def sign(bounds: pd.Series) -> str:
    if bounds["lower"] > 0 or bounds["upper"] < 0:
        return "positive" if bounds["lower"] > 0 else "negative"
    return "of either sign"
