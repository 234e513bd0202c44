"""The markets and the three sets of moments of equation 22, as `demand` takes them."""

from typing import Any

import pandas as pd

from edumarkets.choice.aggregate.options import Average, Search
from edumarkets.errors import InputError
from edumarkets.inference.formulas import quote
from edumarkets.numerics.arrays import Ints
from edumarkets.papers.charter_entry import instruments
from edumarkets.papers.charter_entry.city import PEERS, City
from edumarkets.papers.charter_entry.schema import TRAITS
from edumarkets.papers.charter_entry.utility import Specification

# What each neighbourhood reports: the mean of something, among some of its pupils.
NEIGHBOURHOOD = {
    "charter_share": ("charter", "I(charter + public)"),
    "public_miles": ("distance", "public"),
    "charter_miles": ("distance", "charter"),
}
# The first step's guess at the SD of each error. The second step estimates them.
SHARE_ERROR, COMPOSITION_ERROR, NEIGHBOURHOOD_ERROR = 0.3, 0.05, 0.2


def effect_codes(city: City) -> list[Ints]:
    """The campus, grade and year of each row."""
    campus = city.panel["code"].to_numpy()[city.rows["unit"]]
    return [campus, *(pd.factorize(city.rows[name], sort=True)[0] for name in ("grade", "year"))]


def arguments(city: City, spec: Specification) -> dict[str, Any]:
    """The whole call, which the estimation page spells out."""
    return prepared(city, spec) | {
        "formula": f"share ~ {' + '.join(PEERS)}",
        "market": ["year", "grade"],
        "endogenous": list(PEERS),
        "absorb": ["campus", "grade", "year"],
        "tastes": spec.tastes,
        "affordable": ("fee", "budget"),
        "cluster": "campus",
        "steps": 2,
    }


def prepared(city: City, spec: Specification) -> dict[str, Any]:
    """Shares, composition and neighbourhood means. A neighbourhood with no draws is left out."""
    homes = city.households[["cluster", "year"]].drop_duplicates()
    observed = city.tables["neighbourhoods"].merge(homes).rename_axis("home").reset_index()
    if observed.empty:
        raise InputError("No household lives in a cluster and year of the neighbourhoods table.")
    people = city.households.merge(observed[["cluster", "year", "home"]], how="left")
    people = people[["year", "grade", "home", "lat", "lon", "children", "income", *TRAITS]]
    excluded = instruments.useful(instruments.for_peers(city), effect_codes(city)).add_prefix("z: ")
    schools = city.panel.iloc[city.rows["unit"]].drop(columns=[*TRAITS, "income"], errors="ignore")
    own = city.rows[["unit", "grade", "share"]]
    schools = schools.reset_index(drop=True).assign(**own).join(excluded)
    return {
        "products": schools.set_axis(schools["campus"].to_numpy()),
        "instruments": [quote(name) for name in excluded],
        "households": people.assign(budget=spec.affordable * people["income"]),
        "weight": "children",
        "road": spec.road,
        "micro": [*_composition(city), *_neighbourhoods(city, observed)],
        "search": Search(weights="variance", error=SHARE_ERROR, tolerance=1e-6, damping=0.1),
    }


def _composition(city: City) -> list[Average]:
    z = instruments.for_composition(city.panel)
    table, terms = z.assign(unit=range(len(z))), " + ".join(["0", *map(quote, z)])
    return [
        Average(
            trait, among="inside", by="unit", observed=table.assign(value=city.panel[peer]),
            instruments=terms, std_error=COMPOSITION_ERROR,
        )
        for trait, peer in zip(TRAITS, PEERS, strict=True)
    ]  # fmt: skip


def _neighbourhoods(city: City, observed: pd.DataFrame) -> list[Average]:
    z = instruments.for_neighbourhoods(city, observed)
    table, terms = z.assign(home=observed["home"]), " + ".join(["0", *map(quote, z)])
    return [
        Average(
            of, among=among, by="home", observed=table.assign(value=observed[name]),
            instruments=terms, std_error=NEIGHBOURHOOD_ERROR,
        )
        for name, (of, among) in NEIGHBOURHOOD.items()
    ]  # fmt: skip
