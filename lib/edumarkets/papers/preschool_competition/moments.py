"""The moments that tell families' tastes apart: private-pay shares and a survey's means."""

import numpy as np
import pandas as pd

from edumarkets.choice.aggregate.market import Market
from edumarkets.choice.aggregate.moments import Averages, Moments
from edumarkets.choice.aggregate.response import Response
from edumarkets.inference.gmm import Conditions
from edumarkets.markets.pricing.subsidies import Subsidy
from edumarkets.numerics.arrays import Bools, Floats, Ints
from edumarkets.papers.preschool_competition.families import EDUCATION, Families, Tables
from edumarkets.papers.preschool_competition.schema import SURVEY


def extra_moments(
    tables: Tables,
    data: pd.DataFrame,
    markets: list[Market],
    people: dict[str, Families],
    rules: Subsidy,
) -> list[Moments]:
    """Whichever of the two the data allow."""
    richer = next(iter(people.values())).incomes >= rules.eligibility * rules.poverty_line
    found: list[Moments] = []
    if (data["private_enrolment"] + data["enrolment"]).notna().any():
        found.append(_private_pay(data, markets, richer))
    if "survey" in tables:
        found.append(_survey(tables["survey"], data["size"].to_numpy(), markets))
    return found


def _private_pay(data: pd.DataFrame, markets: list[Market], richer: Bools) -> Averages:
    """In each market and year, the share of reporting centres' children who get no subsidy."""
    private, total = (
        (data[c] / data["size"]).to_numpy() for c in ("private_enrolment", "enrolment")
    )
    told = [~np.isnan(private + total)[market.rows] for market in markets]
    used = np.flatnonzero([own.any() for own in told])

    def sums(number: int, response: Response) -> tuple[Ints, Floats, Floats]:
        rows = np.flatnonzero(used == number)
        flows = response.flows[..., told[number]].sum(axis=(1, 3))[:, :, None][..., : len(rows)]
        return rows, flows[:, richer].sum(axis=1), flows.sum(axis=1)

    groups = [markets[number].rows[told[number]] for number in used]
    seen = np.array([private[rows].sum() / total[rows].sum() for rows in groups])
    clusters = data["cluster"].to_numpy()[[rows[0] for rows in groups]]
    variance = 0.01 / np.array([len(rows) for rows in groups])
    return Averages(
        Conditions("private pay", clusters=clusters, level="market", variance=variance), seen, sums
    )


def _survey(survey: pd.DataFrame, size: Floats, markets: list[Market]) -> Averages:
    """The mean price paid and the mean trip, among each education group's users (Appendix E.6)."""
    asked = [SURVEY.index(name) for name in survey["moment"]]

    def sums(number: int, response: Response) -> tuple[Ints, Floats, Floats]:
        market = markets[number]
        paid = sum(market.type_terms[f"Price ({group})"] for group in EDUCATION)
        trips = response.totals(market.place_terms["Travel (college)"].values)
        above = np.hstack([(response.flows * paid).sum(axis=(2, 3)), trips.sum(axis=(2, 3))])
        below, children = np.tile(response.flows.sum(axis=(2, 3)), 2), size[market.rows[0]]
        return np.arange(len(asked)), children * above[:, asked], children * below[:, asked]

    variance = survey["std_error"].to_numpy() ** 2
    conditions = Conditions("survey", variance=variance, reweight="nothing")
    return Averages(conditions, survey["value"].to_numpy(), sums)
