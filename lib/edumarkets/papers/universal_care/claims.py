"""The measure of each of the paper's conclusions."""

import numpy as np
import pandas as pd

from edumarkets.papers.claims import Lookup, verdicts
from edumarkets.papers.universal_care import model, policies
from edumarkets.treatment.marginal.results import MTEResults


def claims(children: pd.DataFrame, spec: model.Specification) -> pd.DataFrame:
    return verdicts("universal_care", measured(model.estimate(children, spec), children))


def measured(fit: MTEResults, children: pd.DataFrame) -> dict[str, float]:
    pushed = policies.reach(fit, children, "Add to every score", 0.9)
    found = {
        "attendance": fit.first_stage.marginal_effects["estimate"],
        "outcome": fit.params,
        "average": fit.effects["estimate"],
        "policy": policies.uptake(fit, children).rename({0: "majority", 1: "minority"}),
    }
    found["policy"]["gain"] = pushed.estimate
    return measures(lambda part, name: found[part].get(name, np.nan))


def measures(value: Lookup) -> dict[str, float]:
    return {
        "gains_rise_with_resistance": value("outcome", "p^2"),
        "untreated_gain_more": value("average", "tut") - value("average", "tt"),
        "minorities_attend_less": -value("attendance", "minority"),
        "minorities_catch_up": value("outcome", "p:minority"),
        "boys_catch_up": -value("outcome", "p:female"),
        "places_miss_minorities": value("policy", "majority") - value("policy", "minority"),
        "expansion_pays": value("policy", "gain"),
    }
