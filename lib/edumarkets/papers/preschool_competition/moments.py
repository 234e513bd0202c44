"""The chapter's tables and moments, as `demand` takes them."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from edumarkets.choice.aggregate.options import Average
from edumarkets.markets.pricing.subsidies import Subsidy
from edumarkets.papers.preschool_competition.families import Families, Tables
from edumarkets.papers.preschool_competition.schema import SURVEY


def households(people: Mapping[str, Families]) -> pd.DataFrame:
    """A row for each level of education, income and area. They are the same in every year."""
    parts = []
    for market, own in people.items():
        college, income, area = np.indices(own.children.shape).reshape(3, -1)
        place = {name: own.areas[name].to_numpy()[area] for name in ("lat", "lon")}
        traits = {"college": college, "no_college": 1 - college, "income": own.incomes[income]}
        parts.append(
            pd.DataFrame({"market": market, **place, **traits, "children": own.children.ravel()})
        )
    return pd.concat(parts, ignore_index=True)


def micro(tables: Tables, centres: pd.DataFrame, rules: Subsidy, clustered: bool) -> list[Average]:
    """The moments that tell families' tastes apart: whichever of the two the data allow."""
    found = [_private_pay(centres, rules, clustered)] if centres["told"].any() else []
    return found + (_survey(tables["survey"]) if "survey" in tables else [])


def _private_pay(centres: pd.DataFrame, rules: Subsidy, clustered: bool) -> Average:
    """In each market and year, the share of reporting centres' children who get no subsidy."""
    groups = centres[centres["told"]].groupby(["market", "year", "cluster"])
    share = groups["private_enrolment"].sum() / groups["enrolment"].sum()
    observed = pd.DataFrame({"value": share, "error": 0.1 / np.sqrt(groups.size())}).reset_index()
    return Average(
        f"I(income >= {rules.eligibility * rules.poverty_line})",
        among="told",
        by=["market", "year"],
        observed=observed,
        std_error="error",
        cluster="cluster" if clustered else None,
    )


def _survey(survey: pd.DataFrame) -> list[Average]:
    """The mean price paid and the mean trip, among each education group's users (Appendix E.6)."""
    means = [(of, group) for of in ("price", "distance") for group in ("no_college", "college")]
    asked = [means[SURVEY.index(name)] for name in survey["moment"]]
    return [
        Average(of, among=f"{group}:inside", observed=float(value), std_error=float(error))
        for (of, group), value, error in zip(
            asked, survey["value"], survey["std_error"], strict=True
        )
    ]
