"""The twin's towns and policy: made-up maps with the sizes and incomes of section E.3."""

import numpy as np
import pandas as pd
from scipy import special

from edumarkets.markets.pricing.subsidies import PAID_DAYS
from edumarkets.numerics.seeds import generator
from edumarkets.papers.preschool_competition import assumptions as assumed
from edumarkets.papers.preschool_competition.families import education, log_incomes
from edumarkets.papers.published import published
from edumarkets.spatial.distance import offset

AREAS_A_REGION = 90


def policy(targets: pd.DataFrame) -> dict[str, pd.DataFrame]:
    said = published(assumed.CHAPTER, "text")["value"]
    late = [said[f"STAR 4 add-on in {year}"] for year in (2015, 2016, 2018, 2018)]
    rates = np.outer([*assumed.EARLY_ADD_ONS, *late], assumed.ADD_ON_SHARES).round(2)
    add_ons = pd.DataFrame(rates, columns=["star1", "star2", "star3", "star4"])
    copay = round(said["Example co-payment"] * PAID_DAYS / said["Example income"], 5)
    rules = {"poverty_line": assumed.POVERTY_LINE, "eligibility": 2.0, "copay_share": copay}
    allowance = (assumed.ALLOWANCE_SHARE * targets["Mean price"]).round(2)
    return {
        "markets": allowance.rename("allowance").reset_index(),
        "rules": pd.DataFrame([rules]),
        "add_ons": add_ons.assign(year=assumed.YEARS)[["year", *add_ons.columns]],
    }


def towns(targets: pd.DataFrame, seed: int) -> dict[str, pd.DataFrame]:
    """Areas and regions, with each market's mean income and eligible share matched."""
    parts = [
        _town(n, row, generator(seed, "town", row.name))
        for n, (_, row) in enumerate(targets.iterrows())
    ]
    areas = pd.concat(parts, ignore_index=True)
    areas["region_id"] = areas.groupby(["market", "region_id"]).ngroup() + 1
    areas.insert(0, "area_id", areas.index + 1)
    grouped = areas.groupby("region_id")
    market, status = grouped["market"].first(), grouped["status"].mean()
    gap = 0.3 + generator(seed, "regions").normal(0, 0.03, len(status))
    level, sd = np.log(targets["Mean income"]) - 0.4, pd.Series(0.85, targets.index)
    wanted = special.ndtri(targets["Subsidised"] / targets["Preschoolers"])
    line = np.log(2 * assumed.POVERTY_LINE)
    children = areas["preschoolers"].to_numpy()[:, None] * education(areas)

    def average(values: np.ndarray) -> pd.Series:
        sums = pd.Series((children * values).sum(axis=1)).groupby(areas["market"]).sum()
        return sums / targets["Preschoolers"]

    for _ in range(25):
        centre, spread = market.map(level) + 0.2 * status, market.map(sd)
        columns = {"mean_no_college": centre - gap, "mean_college": centre + gap}
        regions = pd.DataFrame({**columns, "sd_no_college": spread, "sd_college": spread}).round(5)
        own = (
            areas["market"].map(level)
            + 0.2 * areas["status"]
            + 0.3 * (2 * areas["college_share"] - 1)
        )
        tables = {"regions": regions.reset_index(), "areas": areas.assign(log_income=own.round(5))}
        mean, deviation = log_incomes(tables)
        poor = special.ndtri(average(special.ndtr((line - mean) / deviation))) - wanted
        short = np.log(targets["Mean income"] / average(np.exp(mean + deviation**2 / 2)))
        # The level sets the eligible share, and the spread then makes up the mean.
        level, sd = level + poor * sd, (sd + 0.5 * (short - poor * sd)).clip(0.3, 2)
    return {**tables, "areas": tables["areas"].drop(columns="status")}


def _town(number: int, target: pd.Series, rng: np.random.Generator) -> pd.DataFrame:
    count = int(target["Block groups"])
    square_miles = 0.2 if str(target.name).startswith(("Philly", "Pitt")) else 0.8
    radius = np.sqrt(count * square_miles / np.pi)
    angle, out = rng.uniform(0, 2 * np.pi, count), radius * rng.random(count) ** 0.65
    spots = out[:, None] * np.column_stack([np.cos(angle), np.sin(angle)])
    patches = rng.uniform(-radius, radius, (14, 1, 2))
    status = rng.normal(size=14) @ np.exp(
        -((spots - patches) ** 2).sum(axis=2) / (0.4 * radius) ** 2
    )
    status = 0.9 * (status - status.mean()) / status.std() + rng.normal(0, 0.4, count)
    college = special.expit(1.3 * np.log(target["Mean income"] / 90_000) - 0.8 + 0.8 * status)
    lat, lon = offset(39.9 + 0.5 * (number // 8), -80.0 + 0.65 * (number % 8), *spots.T)
    children = rng.multinomial(int(target["Preschoolers"]), rng.dirichlet(np.full(count, 4.0)))
    return pd.DataFrame(
        {
            "market": target.name,
            "region_id": (angle / (2 * np.pi) * max(count // AREAS_A_REGION, 1)).astype(int),
            "lat": lat.round(5),
            "lon": lon.round(5),
            "preschoolers": children,
            "college_share": college.round(4),
            "sampled": rng.integers(30, 90, count),
            "status": status,
        }
    )
