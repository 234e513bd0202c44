"""Access and a short-run subsidy simulation, from a provider list and Census tables."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy import special

from edumarkets.choice.aggregate.inversion import Inversion
from edumarkets.choice.aggregate.market import Market, PlaceTerm
from edumarkets.errors import InputError
from edumarkets.inference.columns import numbers, require_columns
from edumarkets.markets.dynamics.economy import Economy, Structure
from edumarkets.markets.pricing.bertrand import Bertrand
from edumarkets.markets.pricing.incomes import income_nodes
from edumarkets.markets.pricing.subsidies import Subsidy
from edumarkets.numerics.arrays import Floats
from edumarkets.numerics.cache import cached
from edumarkets.papers.dataset import Dataset
from edumarkets.papers.preschool_competition import assumptions as assumed
from edumarkets.papers.preschool_competition import families, policies
from edumarkets.papers.preschool_competition.exhibits import facts
from edumarkets.papers.preschool_competition.families import Families
from edumarkets.papers.preschool_competition.panel import centre_years
from edumarkets.papers.preschool_competition.twin import towns as twin_towns
from edumarkets.papers.published import published
from edumarkets.report.sources import real
from edumarkets.spatial.children import under_five
from edumarkets.spatial.distance import great_circle
from edumarkets.tables import read_areas, read_providers, read_table

FILES = real("provider list and Census files")
PRESCHOOL_SHARE = 0.4  # Two of the five years of age.
LOG_INCOME_SD, EDUCATION_GAP = 0.85, 0.6
FULLEST_MARKET = 0.7
FARTHEST_MILES = 25.0


@dataclass(frozen=True)
class Region:
    """Areas and centres, each with a ``market``, and what had to be assumed about them."""

    areas: pd.DataFrame
    centres: pd.DataFrame
    source: str
    notes: list[str]


def from_dataset(dataset: Dataset) -> Region:
    """The chapter's last year, cut down to the columns that public files have."""
    areas, last = dataset["areas"], facts.latest(centre_years(dataset.tables))
    areas = areas.assign(
        children=areas["preschoolers"],
        median_income=np.exp(areas["log_income"]),
        market=areas["market"].astype(str),
    )
    centres = last[["market", "lat", "lon", "capacity", "rating"]].reset_index(drop=True)
    return Region(
        areas, centres, dataset.source, ["Prices and enrolments are hidden, as in a public list."]
    )


def from_files(
    providers: str, centres: str, tables: Sequence[str] = (), county_totals: str = ""
) -> Region:
    """Read a state's files. Counties are the markets."""
    if not (providers and centres):
        raise InputError("Give both a provider list and the Census centres of population.")
    totals = read_table(county_totals) if county_totals else None
    areas, counted = under_five(read_areas(centres, *tables).dropna(subset=["lat", "lon"]), totals)
    areas = areas.assign(children=PRESCHOOL_SHARE * areas["children"]).reset_index(drop=True)
    ids = areas["area_id"].astype(str)
    areas["market"] = ids.str[:5] if ids.str.fullmatch(r"\d{11,12}").all() else "all"
    listed = read_providers(providers)
    require_columns(listed, ["lat", "lon", "capacity"], "the provider list")
    kept = listed.dropna(subset=["lat", "lon"])
    if "type" in kept:
        kept = kept[~kept["type"].astype(str).str.contains("home|other", case=False)]
    home = families.nearest_area(areas, kept)
    inside = great_circle(kept["lat"], kept["lon"], home["lat"], home["lon"]) <= FARTHEST_MILES
    kept = kept.assign(market=home["market"], rating=kept.get("rating", np.nan))[inside]
    known = kept["capacity"] > 0
    if not known.any():
        raise InputError("No centre in the provider list has a capacity and lies near the areas.")
    notes = [
        f"{counted} Preschoolers are {PRESCHOOL_SHARE:.0%} of them.",
        f"Of {len(listed):,} providers, {len(kept):,} are centres located near these areas.",
        f"{(~known).sum():,} of those have no capacity and get the median. "
        f"{(~(kept['rating'] >= 1)).sum():,} have no rating and count as STAR 1.",
    ]
    kept = kept.assign(
        capacity=kept["capacity"].where(known, kept["capacity"][known].median()),
        rating=kept["rating"].fillna(1).clip(1, 4).astype(int),
    )
    return Region(areas, kept.reset_index(drop=True), FILES, notes)


def current_rules() -> Subsidy:
    """The twin's rules for 2018, with one allowance for the whole state."""
    rules = families.subsidy(twin_towns.policy(published(assumed.CHAPTER, "table-e3")))
    allowance = published(assumed.CHAPTER, "text").at["Example allowance", "value"]
    return rules.change(allowance=allowance, add_ons=tuple(rules.rates(assumed.YEARS[-1]).tolist()))


def _families(areas: pd.DataFrame, label: str, cuts: list[float]) -> Families:
    """Log-normal incomes around each area's median, with education guessed if it is absent."""
    guess = special.expit(1.6 * np.log(areas["median_income"] / 60_000) - 0.8)
    areas = areas.assign(college_share=areas.get("college_share", guess).fillna(guess))
    mix = families.education(areas)
    mean = np.log(areas[["median_income"]].to_numpy()) + EDUCATION_GAP * ([0, 1] - mix[:, 1:])
    incomes, weights = income_nodes(
        mean, np.full(mean.shape, LOG_INCOME_SD), cuts, assumed.INCOME_NODES
    )
    children = ((areas[["children"]].to_numpy() * mix)[..., None] * weights).transpose(1, 2, 0)
    return Families(label, areas, children.copy(), incomes, np.searchsorted(cuts[:2], incomes))


def _calibrate(economy: Economy, rating: np.ndarray, price: Floats, enrolment: Floats) -> Structure:
    """The qualities that give these enrolments, and the costs that make these prices the best."""
    size, sites = economy.children.sum(), np.arange(len(price))
    taste = economy.taste[:, None, rating - 1]
    utility = taste + economy.alpha[..., None] * economy.schedule.paid(price)
    travel = PlaceTerm(np.log(economy.places.pull.clip(1e-300)) + economy.places.top[..., None])
    places = {str(n): PlaceTerm(own, np.eye(2)[n]) for n, own in enumerate(travel.values)}
    market = Market(
        sites, economy.children / size, {"tastes": utility}, places, label=economy.label
    )
    shares = enrolment / max(size, enrolment.sum() / FULLEST_MARKET)
    quality = Inversion(market, shares, 1e-8).solve(dict.fromkeys(["tastes", *places], 1.0))[0][0]
    add_on = economy.subsidy.rates()[rating - 1]
    pricing = Bertrand(
        economy.places, economy.children, quality + taste, economy.alpha, economy.schedule, add_on
    )
    cost = pricing.costs(price) - economy.rating_cost[rating - 1]
    return Structure(
        0, sites, rating, quality, cost, np.zeros(len(sites)), np.zeros(len(sites), bool)
    )


@cached
def simulate(region: Region, current: Subsidy, options: Mapping[str, Subsidy]) -> pd.DataFrame:
    """`policies.totals` for each option and market, at the paper's Tables 4 and 5.

    Under the ``current`` rules each centre has Table 1's price for its rating, and fills the share
    of its capacity that Table 1 implies.
    """
    require_columns(region.areas, ["median_income"], "the area tables")
    income = pd.Series(numbers(region.areas, "median_income"), region.areas.index)
    areas = region.areas.assign(median_income=income.where(income > 0, income[income > 0].median()))
    table = published(assumed.CHAPTER, "table-1")
    filled = (table.loc["Enrolment"] / table.loc["Licensed capacity"]).bfill().to_numpy()
    params = pd.concat([published(assumed.CHAPTER, f"table-{n}")["estimate"] for n in (4, 5)])
    lines = [*assumed.INCOME_BANDS, *(rules.eligibility for rules in (current, *options.values()))]
    cuts, rows = [line * current.poverty_line for line in lines if line], {}
    for label, centres in region.centres.groupby("market"):
        people = _families(areas[areas["market"] == label], str(label), cuts)
        if people.children.sum() <= 0:
            continue
        rating = centres["rating"].to_numpy()
        price = table.loc["Daily price"].to_numpy()[rating - 1]
        economy = families.economy(people, centres, params, current)
        state = _calibrate(
            economy, rating, price, centres["capacity"].to_numpy() * filled[rating - 1]
        )
        for name, rules in options.items():
            changed = replace(economy, subsidy=rules)
            rows[name, label] = policies.totals(
                changed, state, changed.equilibria([state], 1e-2, price)[0]
            )
    return pd.DataFrame(rows).T.rename_axis(["policy", "market"])
