"""The measure of each of the paper's conclusions."""

import pandas as pd

from edumarkets.papers.claims import Lookup, lookup, verdicts
from edumarkets.papers.universal_care import model


def claims(card: pd.DataFrame, children: pd.DataFrame, spec: model.Specification) -> pd.DataFrame:
    gap = {"places_miss_minorities": _gap_in_uptake(children, spec)}
    return verdicts("universal_care", measures(lookup(card)) | gap)


def measures(value: Lookup) -> dict[str, float]:
    treated, untreated = (value("table-5", f"Baseline: {name}") for name in ("TT", "TUT"))
    return {
        "gains_rise_with_resistance": value("table-4", "(2): Score²"),
        "untreated_gain_more": untreated - treated,
        "minorities_attend_less": -value("table-4", "(1): Minority"),
        "minorities_catch_up": value("table-4", "(2): Score × Minority"),
        "boys_catch_up": -value("table-4", "(2): Score × Female"),
        "expansion_pays": value("table-9", "Add to every score"),
    }


def _gap_in_uptake(children: pd.DataFrame, spec: model.Specification) -> float:
    """How much more the majority's attendance rises when every child has a place."""
    fit = model.estimate(children, spec)
    sample = children.loc[fit.propensity.index]
    full = sample["z"].clip(lower=1 - children["coverage"].mean())
    rise = fit.predict_score(sample.assign(z=full, z2=full**2)) - fit.propensity["score"]
    return float(rise[sample["minority"] == 0].mean() - rise[sample["minority"] == 1].mean())
