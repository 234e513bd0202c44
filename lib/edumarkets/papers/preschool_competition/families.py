"""From the tables to families, the subsidy, and each market's economy."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.spatial.distance import cdist

from edumarkets import limits
from edumarkets.choice.aggregate.shares import Places
from edumarkets.errors import InputError
from edumarkets.markets.dynamics.economy import Economy
from edumarkets.markets.pricing.incomes import impute_log_incomes, income_nodes
from edumarkets.markets.pricing.subsidies import Subsidy
from edumarkets.numerics.arrays import Floats, Ints
from edumarkets.papers.preschool_competition import assumptions as assumed
from edumarkets.spatial.distance import chord_to_miles, unit_vectors
from edumarkets.spatial.reach import closest

Tables = Mapping[str, pd.DataFrame]
EDUCATION = ("no college", "college")
STARS = ["STAR 1", "STAR 2", "STAR 3", "STAR 4"]


def subsidy(tables: Tables) -> Subsidy:
    """The policy in force in the data."""
    if len(tables["rules"]) != 1:
        raise InputError(f"The rules table must have one row, and has {len(tables['rules'])}.")
    markets, rates = tables["markets"], tables["add_ons"].set_index("year")
    return Subsidy(
        allowance=dict(zip(markets["market"].astype(str), markets["allowance"], strict=True)),
        add_ons={int(year): tuple(map(float, row)) for year, row in rates.iterrows()},
        **tables["rules"].iloc[0].astype(float).to_dict(),
    )


def log_incomes(tables: Tables) -> tuple[Floats, Floats]:
    """The mean and deviation of log income, by area and education (Appendix E.1)."""
    areas, regions = tables["areas"], tables["regions"].set_index("region_id")
    means, around = ["mean_no_college", "mean_college"], regions.loc[areas["region_id"]]
    # One region says nothing of how regions differ, so its areas' own spread stands in.
    spread = (
        regions[means].cov()
        if len(regions) > 2
        else np.full((2, 2), areas["log_income"].var(ddof=0))
    )
    sd = around[["sd_no_college", "sd_college"]].to_numpy()
    seen, sampled = areas["log_income"].to_numpy(), areas["sampled"].to_numpy()
    mean = impute_log_incomes(
        around[means].to_numpy(), np.asarray(spread), sd, education(areas), seen, sampled
    )
    return mean, sd


def education(areas: pd.DataFrame) -> Floats:
    return np.column_stack([1 - areas["college_share"], areas["college_share"]])


@dataclass(frozen=True)
class Families:
    """One market's areas, and its children by education, income node and area."""

    label: str
    areas: pd.DataFrame
    children: Floats
    incomes: Floats
    bands: Ints

    def minutes(self, sites: pd.DataFrame) -> Floats:
        """Driving time from each area to each site."""
        return assumed.MINUTES_A_MILE * miles(self.areas, sites)


def families(tables: Tables, eligibility: float | None = None) -> dict[str, Families]:
    """Each market's families. A new ``eligibility`` threshold adds a cut to the quadrature."""
    areas, rules = tables["areas"], subsidy(tables)
    lines = [*assumed.INCOME_BANDS, rules.eligibility, eligibility or rules.eligibility]
    cuts = [line * rules.poverty_line for line in lines]
    incomes, weights = income_nodes(*log_incomes(tables), cuts, assumed.INCOME_NODES)
    children = (areas["preschoolers"].to_numpy()[:, None] * education(areas))[..., None] * weights
    bands = np.searchsorted(cuts[:2], incomes)
    return {
        str(label): Families(
            str(label), areas.iloc[rows], children[rows].transpose(1, 2, 0).copy(), incomes, bands
        )
        for label, rows in areas.groupby("market", sort=False).indices.items()
    }


def miles(origins: pd.DataFrame, destinations: pd.DataFrame) -> Floats:
    limits.require("pairs", len(origins) * len(destinations), "One market", "Split the market.")
    start, end = (unit_vectors(x["lat"], x["lon"]) for x in (origins, destinations))
    return chord_to_miles(cdist(start, end))


def nearest_area(areas: pd.DataFrame, sites: pd.DataFrame) -> pd.DataFrame:
    """The row of the area closest to each site, indexed like the sites."""
    return areas.iloc[closest(sites, areas)].set_axis(sites.index)


def affluence(areas: pd.DataFrame) -> Floats:
    """Log income, from that of a typical neighbourhood."""
    return areas["log_income"].to_numpy() - np.log(assumed.TYPICAL_INCOME)


def by_rating(params: pd.Series, prefix: str = "") -> Floats:
    return np.array([params.get(prefix + star, 0.0) for star in STARS])


def by_education(params: pd.Series, name: str) -> Floats:
    return np.array([params.get(f"{name} ({group})", 0.0) for group in EDUCATION])[:, None]


def economy(people: Families, sites: pd.DataFrame, params: pd.Series, rules: Subsidy) -> Economy:
    """A market at the parameters of Tables 4 and 5. A parameter that is absent is zero."""
    premium = params.get("College", 0.0) + params.get("College × STAR 3 or 4", 0.0) * np.array(
        [0, 0, 1, 1]
    )
    daily = people.incomes / assumed.DAYS
    return Economy(
        label=people.label,
        children=people.children,
        incomes=people.incomes,
        bands=people.bands,
        places=Places(by_education(params, "Travel")[..., None] * people.minutes(sites)),
        miles=miles(sites, sites).astype(np.float32),
        taste=by_rating(params) + np.outer([0, 1], premium),
        alpha=by_education(params, "Price") + by_education(params, "Price / income") / daily,
        rating_cost=by_rating(params, "Cost: "),
        age_cost=params.get("Cost: log_age", 0.0),
        subsidy=rules,
    )


def scatter(
    areas: pd.DataFrame, weights: Sequence[float] | Floats, count: int, rng: np.random.Generator
) -> pd.DataFrame:
    """Points a few streets from areas that are drawn in proportion to ``weights``."""
    picks = rng.choice(len(areas), count, p=np.asarray(weights) / np.sum(weights))
    spots = areas[["lat", "lon"]].to_numpy()[picks] + rng.normal(0, 0.002, (count, 2))
    return pd.DataFrame(spots.round(5), columns=["lat", "lon"])
