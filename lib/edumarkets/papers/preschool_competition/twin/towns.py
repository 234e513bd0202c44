"""The twin's policy, and its families' incomes, which match section E.3."""

import numpy as np
import pandas as pd
from scipy import special

from edumarkets.markets.pricing.subsidies import PAID_DAYS
from edumarkets.numerics.seeds import generator
from edumarkets.papers.preschool_competition.assumptions import (
    ASSUMED,
    CHAPTER,
    POVERTY_LINE,
    YEARS,
    Assumptions,
)
from edumarkets.papers.preschool_competition.families import education, log_incomes
from edumarkets.papers.preschool_competition.twin.places import block_groups
from edumarkets.papers.published import published

AREAS_A_REGION = 90


def policy(targets: pd.DataFrame, assumed: Assumptions = ASSUMED) -> dict[str, pd.DataFrame]:
    said = published(CHAPTER, "text")["value"]
    late = [said[f"STAR 4 add-on in {year}"] for year in (2015, 2016, 2018, 2018)]
    early = np.linspace(assumed.first_add_on, late[0], len(YEARS) - len(late), endpoint=False)
    rates = np.outer([*early, *late], [0, assumed.star_2_add_on, assumed.star_3_add_on, 1])
    add_ons = pd.DataFrame(rates.round(2), columns=["star1", "star2", "star3", "star4"])
    copay = assumed.copay_scale * said["Example co-payment"] * PAID_DAYS / said["Example income"]
    rules = {"poverty_line": POVERTY_LINE, "eligibility": 2.0, "copay_share": round(copay, 5)}
    allowance = (assumed.allowance_share * targets["Mean price"]).round(2)
    return {
        "markets": allowance.rename("allowance").reset_index(),
        "rules": pd.DataFrame([rules]),
        "add_ons": add_ons.assign(year=YEARS)[["year", *add_ons.columns]],
    }


def towns(
    targets: pd.DataFrame, seed: int, assumed: Assumptions = ASSUMED
) -> dict[str, pd.DataFrame]:
    """Areas and regions, with each market's mean income and eligible share matched."""
    parts = [
        block_groups(row, assumed.graduate_shift, generator(seed, "town", str(name)))
        for name, row in targets.iterrows()
    ]
    areas = pd.concat([own.assign(region_id=_regions(own)) for own in parts], ignore_index=True)
    areas["region_id"] = areas.groupby(["market", "region_id"]).ngroup() + 1
    areas.insert(0, "area_id", areas.index + 1)
    grouped = areas.groupby("region_id")
    market, status = grouped["market"].first(), grouped["status"].mean()
    gap = assumed.income_gap + generator(seed, "regions").normal(0, 0.06, len(status))
    lowest = status - gap * grouped["college_share"].mean()
    level, sd = np.log(targets["Mean income"]) - 0.4, pd.Series(0.85, targets.index)
    wanted = special.ndtri(targets["Subsidised"] / targets["Preschoolers"])
    line = np.log(2 * POVERTY_LINE)
    children = areas["preschoolers"].to_numpy()[:, None] * education(areas)

    def average(values: np.ndarray) -> pd.Series:
        sums = pd.Series((children * values).sum(axis=1)).groupby(areas["market"]).sum()
        return sums / targets["Preschoolers"]

    for _ in range(25):
        no_college, spread = market.map(level) + lowest, market.map(sd)
        columns = {"mean_no_college": no_college, "mean_college": no_college + gap}
        regions = pd.DataFrame({**columns, "sd_no_college": spread, "sd_college": spread}).round(5)
        own = areas["market"].map(level) + areas["status"]
        tables = {"regions": regions.reset_index(), "areas": areas.assign(log_income=own.round(5))}
        mean, deviation = log_incomes(tables)
        poor = special.ndtri(average(special.ndtr((line - mean) / deviation))) - wanted
        short = np.log(targets["Mean income"] / average(np.exp(mean + deviation**2 / 2)))
        # The level sets the eligible share, and the spread then makes up the mean.
        level, sd = level + poor * sd, (sd + 0.5 * (short - poor * sd)).clip(0.3, 2)
    return {**tables, "areas": tables["areas"].drop(columns="status")}


def _regions(areas: pd.DataFrame) -> pd.Series:
    """Equal wedges round the market's middle."""
    angle = np.arctan2(areas["lat"] - areas["lat"].mean(), areas["lon"] - areas["lon"].mean())
    order = angle.rank(method="first").astype(int) - 1
    return order * max(len(areas) // AREAS_A_REGION, 1) // len(areas)
