"""Access and a short-run subsidy simulation, from a provider list and any Census tables."""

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
from edumarkets.spatial.distance import great_circle
from edumarkets.tools.prices import read_prices
from edumarkets.tools.region import read_region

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
    providers: str,
    centres: str = "",
    tables: Sequence[str] = (),
    county_totals: str = "",
    prices: str = "",
    county: str = "",
) -> Region:
    """Read a state's files, as `edumarkets plan` does. Counties are the markets."""
    if not providers:
        raise InputError("Give a list of providers: -p providers LIST.")
    state = read_region(providers, centres, tables, county_totals)
    markets = pd.Index([state.find_county(county)]) if county else state.listed_counties()
    areas = state.areas[state.areas["county"].isin(markets)].reset_index(drop=True)
    areas = areas.assign(children=PRESCHOOL_SHARE * areas["children"], market=areas["county"])
    # The paper's market is of licensed centres that charge a price.
    listed = state.usable
    is_free = listed["public"] & listed["guessed"]
    kept = listed[(listed["kind"] == "centre") & ~is_free & listed["county"].isin(areas["market"])]
    home = families.nearest_area(areas, kept) if len(kept) else kept
    kept = kept[great_circle(kept["lat"], kept["lon"], home["lat"], home["lon"]) <= FARTHEST_MILES]
    if kept.empty:
        raise InputError("The list has no centre for preschoolers near these areas.")
    rating = kept.get("rating", pd.Series(np.nan, kept.index))
    notes = [
        *(note for topic, note in state.notes.items() if topic != "Vulnerability"),
        f"Preschoolers are {PRESCHOOL_SHARE:.0%} of children under five.",
        f"Of {len(state.providers):,} providers, {len(kept):,} are centres here that take them: "
        "homes, school-age care and public programmes with no licensed capacity are left out.",
        f"{kept['guessed'].sum():,} of those have no capacity and get the median. "
        f"{(~(rating >= 1)).sum():,} have no rating and count as STAR 1.",
    ]
    kept = kept.assign(
        market=kept["county"],
        capacity=kept["usable_capacity"].fillna(kept["seats"] / kept["share"]),
        rating=rating.fillna(1).clip(1, 4).astype(int),
    )
    kept = kept[["market", "lat", "lon", "capacity", "rating"]].reset_index(drop=True)
    if prices:
        price, note = read_prices(prices, markets)
        kept["local_price"] = kept["market"].map(price)
        notes.append(note)
    return Region(areas, kept, FILES, notes)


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


def _in_local_prices(rules: Subsidy, scale: float) -> Subsidy:
    if isinstance(rules.allowance, Mapping):  # These are local already.
        return rules
    return rules.change(allowance=scale * rules.allowance)


@cached
def simulate(region: Region, current: Subsidy, options: Mapping[str, Subsidy]) -> pd.DataFrame:
    """`policies.totals` for each option and market, at the paper's Tables 4 and 5.

    Under the ``current`` rules each centre has Table 1's price for its rating, and fills the share
    of its capacity that Table 1 implies. Where centres have a ``local_price``, their prices and the
    state's allowance are scaled so that the median centre charges it.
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
        scale = centres["local_price"].iloc[0] / np.median(price) if "local_price" in centres else 1
        price = scale * price
        economy = families.economy(people, centres, params, _in_local_prices(current, scale))
        state = _calibrate(
            economy, rating, price, centres["capacity"].to_numpy() * filled[rating - 1]
        )
        for name, rules in options.items():
            changed = replace(economy, subsidy=_in_local_prices(rules, scale))
            rows[name, label] = policies.totals(
                changed, state, changed.equilibria([state], 1e-2, price)[0]
            )
    return pd.DataFrame(rows).T.rename_axis(["policy", "market"])
