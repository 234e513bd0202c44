"""The market that a plan is made in, and the candidates that its rules let through."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from edumarkets.errors import InputError
from edumarkets.papers.published import published
from edumarkets.spatial.distance import chord_to_miles, unit_vectors
from edumarkets.spatial.reach import closest
from edumarkets.tools.plan.settings import Settings
from edumarkets.tools.region import Region

USUAL_SEATS, FEWEST_SEATS, CHILDREN_A_NEW_SEAT = 60, 12, 5
FEWEST_CHILDREN = 10
MOST_BLOCK_GROUPS = 600
LEAST_GAIN = 1 / 3  # Of a new centre's seats.


@dataclass(frozen=True)
class Scope:
    """The county's areas and providers, which are ``inside``, and those that compete with them.

    Rows are in an order that does not depend on the files'. ``screens`` counts, for providers and
    for each list, those that each rule set aside.
    """

    name: str
    county: str
    areas: pd.DataFrame
    providers: pd.DataFrame
    candidates: dict[str, pd.DataFrame]
    screens: dict[str, pd.Series]
    seats: int
    high_rating: int | None

    @classmethod
    def of(cls, region: Region, county: str, settings: Settings) -> "Scope":
        code = region.find_county(county) if county else ""
        areas, providers = _market(region, code, settings.radius)
        inside = areas[areas["inside"]]
        # Relative to the highest, so that a low τ cannot overflow. The mean child counts as 1.
        weight = np.exp((areas["svi"] - inside["svi"].max()).clip(upper=0) / settings.tau)
        weight = weight.where(areas["inside"], 0.0)
        areas["weight"] = weight / max(
            np.average(weight[inside.index], weights=inside["children"]), 1e-300
        )
        high_rating = _high_rating(region.usable, settings)
        providers = _with_quality(providers, high_rating, settings)
        providers["area"] = closest(providers, areas)
        fitting = round(inside["children"].sum() / CHILDREN_A_NEW_SEAT)
        seats = settings.seats or int(np.clip(fitting, FEWEST_SEATS, USUAL_SEATS))
        top = {"top": 1.0, "mid": 0.0, "rating": float(high_rating or 4)}

        sites, site_counts = _screen(inside, _site_rules(inside, seats))
        new = sites[["lat", "lon"]].assign(
            **top, seats=seats, size=np.log(seats / USUAL_SEATS), centre=1.0
        )
        own = providers[providers["inside"]]
        old, old_counts = _screen(own, _upgrade_rules(own))
        listed = region.providers[region.providers["county"] == code] if code else region.providers
        reasons = listed["left_out"]
        _, list_counts = _screen(listed, {r: reasons == r for r in sorted(set(reasons) - {""})})
        return cls(
            region.name_of(code),
            code,
            areas,
            providers,
            {"build": new, "upgrade": pd.DataFrame({"upgrades": old.index, **top}, old.index)},
            {"providers": list_counts, "build": site_counts, "upgrade": old_counts},
            seats,
            high_rating,
        )

    @property
    def inside(self) -> pd.DataFrame:
        return self.areas[self.areas["inside"]]


def _market(region: Region, county: str, radius: float) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Providers within reach of the county, and the children within reach of those.

    For speed, Census areas beyond the county are pooled by ZIP code.
    """
    areas, providers, name = region.areas, region.usable, region.name_of(county)
    areas = areas[areas["county"].isin([*region.listed_counties(), county])]
    areas = areas.assign(inside=areas["county"] == county if county else True)
    providers = providers.assign(inside=providers["county"] == county if county else True)
    if not areas.loc[areas["inside"], "children"].sum() > 0:
        fix = " Give the Census centres of population (--centres)." * (region.unit == "ZIP code")
        raise InputError(f"No {region.unit} with children has most of its land in {name}.{fix}")
    if county:
        own = areas[areas["inside"]]
        is_near = miles_to(providers, own) <= radius
        if not (is_near | providers["inside"]).any() and county not in region.listed_counties():
            raise InputError(
                f"The list has no provider in {name} or within {radius:g} miles of it, and covers "
                "only part of the state. Give a list that covers this county."
            )
        reach = miles_to(providers, own)
        providers = providers[(reach <= max(1.5 * radius, reach.min())) | providers["inside"]]
        areas = areas[miles_to(areas, own) <= 2 * radius]
    if region.unit in ("tract", "block group"):
        inside = (
            areas["area_id"].str[:11] if pools_block_groups(region, county) else areas["area_id"]
        )
        areas = _pooled(areas, inside.where(areas["inside"], areas["county"] + areas["zip"]))
    order = [
        c
        for c in ("lat", "lon", "seats", "rating", "name", "address", "provider_id")
        if c in providers
    ]
    providers = providers.sort_values(order, kind="stable").reset_index(names="row")
    return areas.reset_index(drop=True), providers


def pools_block_groups(region: Region, county: str) -> bool:
    areas = region.areas[region.areas["county"] == county] if county else region.areas
    return region.unit == "block group" and len(areas) > MOST_BLOCK_GROUPS


def _pooled(areas: pd.DataFrame, groups: pd.Series) -> pd.DataFrame:
    """Each group's children, at its most populous area."""
    children = areas.groupby(groups)["children"]
    return areas.assign(children=children.transform("sum")).loc[children.idxmax().sort_values()]


def miles_to(origins: pd.DataFrame, destinations: pd.DataFrame) -> np.ndarray:
    tree = KDTree(unit_vectors(destinations["lat"], destinations["lon"]))
    return chord_to_miles(tree.query(unit_vectors(origins["lat"], origins["lon"]))[0])


def _high_rating(providers: pd.DataFrame, settings: Settings) -> int | None:
    """None if the list has no ratings."""
    if "rating" not in providers or providers["rating"].isna().all():
        return None
    # Only a long list shows that a scale ends at three.
    ends_at_three = providers["rating"].max() == 3 and len(providers) >= 200
    return settings.high_rating or (3 if ends_at_three else 4)


def _with_quality(providers: pd.DataFrame, high: int | None, settings: Settings) -> pd.DataFrame:
    """``top`` and ``mid`` are chances where the list has no ratings."""
    listed = providers.get("rating", pd.Series(np.nan, providers.index)).astype(float)
    rating = listed.fillna(0)
    if high is None:
        shares = published("site_planning", "table-1")["mean"]
        top = pd.Series(settings.top_share or shares["Four stars"], providers.index)
        mid = pd.Series(shares[["Two stars", "Three stars"]].sum(), providers.index)
        rating = 4 * top + 2.5 * mid
    else:
        top, mid = 1.0 * (rating >= high), 1.0 * rating.between(2, high - 1)
    by_standards = providers["public"] & (listed.fillna(0) == 0)
    return providers.assign(
        listed_rating=listed,
        by_standards=by_standards,
        rating=rating.mask(by_standards, high or 4),
        top=top.mask(by_standards, 1.0),
        mid=mid.mask(by_standards, 0.0),
        centre=1.0 * (providers["kind"] == "centre"),
        size=np.log(providers["seats"] / USUAL_SEATS),
    )


def _site_rules(areas: pd.DataFrame, seats: int) -> dict[str, pd.Series]:
    """A centre stands where children live: as many as its seats, unless most areas have fewer."""
    fewest = max(FEWEST_CHILDREN, min(seats, int(areas["children"].median())))
    return {
        f"Fewer than {fewest} children under five live there": areas["children"] < fewest,
        "Its point lies across the county line": (
            areas["mapped"].notna() & (areas["mapped"] != areas["county"])
        ),
    }


def _upgrade_rules(providers: pd.DataFrame) -> dict[str, pd.Series]:
    is_exact = providers["placed_by"] == "coordinates"
    by_town = providers["placed_by"] == "town"
    on_map = providers["county_on_map"]
    return {
        "Head Start or public pre-K, with no rating": providers["by_standards"],
        "High quality already": providers["top"] == 1,
        "Capacity not listed": providers["guessed"] & ~providers["guessed"].all(),
        "Placed by its town alone": by_town & ~by_town.all(),
        "Its coordinates lie in another county": (
            is_exact & on_map.notna() & (on_map != providers["county"])
        ),
    }


def _screen(table: pd.DataFrame, rules: dict[str, pd.Series]) -> tuple[pd.DataFrame, pd.Series]:
    """The rows that pass, and how many each rule set aside. The first rule that applies counts."""
    kept, counts = pd.Series(True, table.index), {"All": len(table)}
    for rule, applies in rules.items():
        counts[rule] = int((kept & applies).sum())
        kept &= ~applies
    return table[kept], pd.Series(counts | {"Kept": int(kept.sum())})
