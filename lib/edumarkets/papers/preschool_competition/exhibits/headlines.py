"""The results that the paper states in its prose, read off its figures."""

from collections.abc import Mapping

import pandas as pd

from edumarkets.errors import InputError
from edumarkets.papers.preschool_competition import accounts
from edumarkets.papers.preschool_competition.exhibits import facts
from edumarkets.papers.preschool_competition.families import STARS
from edumarkets.papers.preschool_competition.policies import BASELINE, Paths


def stylised(areas: pd.DataFrame, panel: pd.DataFrame) -> pd.DataFrame:
    """Section 3's numbers, with standard errors."""
    first, samples = facts.fates(panel), {}
    fifth = pd.qcut(first["log_income"].rank(method="first"), 5, labels=False)
    for name, own in {"poorest": first[fifth == 0], "richest": first[fifth == 4]}.items():
        samples[f"STAR 1 centres that close, {name} fifth"] = own["closed"]
        samples[f"Survivors at STAR 4, {name} fifth"] = own["at_top"]
    if "attendance" in areas:
        college, enrolled = areas["college_share"], areas["attendance"]
        samples["Enrolled, where under a quarter have a degree"] = enrolled[college < 0.25]
        samples["Enrolled, where over half have a degree"] = enrolled[college > 0.5]
    following = panel.loc[panel["rating"] == 3, "next"].dropna()
    samples["Yearly upgrades from STAR 3"] = (following == 4).astype(float)
    rows = {name: (values.mean(), values.sem()) for name, values in samples.items()}
    try:
        studies = facts.price_paths(panel)
    except InputError:  # Too few centres reach STAR 4; Figure 4 says so.
        studies = {}
    for name, study in studies.items():
        if 5 in study.params.index:
            row = study.params[5], study.std_errors[5]
            rows[f"Price five years after STAR 4, {name.lower()}"] = row
    return pd.DataFrame.from_dict(rows, orient="index", columns=["estimate", "std_error"]).dropna()


def policy_effects(paths: Mapping[str, Paths]) -> pd.Series:
    """Section 7.4's numbers: centres in the paths' last year, and enrolment in the reported one."""
    means = {name: path.totals.groupby("year").mean() for name, path in paths.items()}
    base, year, found = means[BASELINE], accounts.report_year(paths), {}
    for label, name, stars in [
        ("STAR 2", "Pennsylvania", STARS[1:2]),
        ("STAR 3 and 4", "Small add-on", STARS[2:]),
        ("STAR 3 and 4", "Large add-on", STARS[2:]),
    ]:
        growth = means[name][stars].iloc[-1].sum() / base[stars].iloc[-1].sum() - 1
        found[f"More {label} centres (%): {name}"] = 100 * growth
    for label, name, band, stars in [
        ("low incomes enrolled", "Large add-on", "low", STARS),
        ("high incomes in STAR 3 or 4", "Demand expansion", "high", STARS[2:]),
    ]:
        extra = accounts.enrolled((means[name] - base).loc[year], [band], stars)
        found[f"{name}: {label}, points"] = 100 * extra / base.at[year, f"children {band}"]
    return pd.Series(found)
