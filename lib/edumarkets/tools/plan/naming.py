"""Say who and where each pick is, in words that a local would use."""

import numpy as np
import pandas as pd

from edumarkets.spatial import geography
from edumarkets.spatial.distance import great_circle
from edumarkets.tools.plan.scope import Scope
from edumarkets.tools.region import Region

NAMED_MILES, CENTRAL_MILES = 1.5, 2.5
COMPASS = "north northeast east southeast south southwest west northwest"
LARGEST_NEIGHBOURHOOD = 200_000  # A larger city's own point says nothing of where in it one is.


def identify(region: Region, scope: Scope, action: str, ids: pd.Index) -> pd.DataFrame:
    if action == "build":
        areas = scope.areas.loc[ids]
        table = areas[["area_id", "lat", "lon", "zip"]].assign(seats=scope.seats)
        place = _place(region, areas, areas["town"])
        table["name"], county = "New centre: " + place, areas["county"]
    else:
        own = scope.providers.loc[ids]
        areas = scope.areas.loc[own["area"]].set_axis(ids)
        table = own.filter(["provider_id", "name", "lat", "lon", "address", "city", "zip", "type"])
        unnamed = "Provider " + own["provider_id"].astype(str)
        table = table.assign(
            provider_id=own["provider_id"].astype(object),  # Or a blank beside it makes a float.
            area_id=areas["area_id"],
            name=own.get("name", unnamed).fillna(unnamed),
            seats=own["seats"].astype(int),
            rating=own["listed_rating"].astype("Int64"),
            licensed_capacity=own["usable_capacity"].round().astype("Int64"),
            placed_by=own["placed_by"],
            row=own["row"],
        )
        towns = own.get("city", areas["town"]).fillna(areas["town"]).str.title()
        place, county = _place(region, own, towns), own["county"]
    names = geography.counties()["name"] if region.state else pd.Series(dtype=object)
    return table.assign(
        place=place,
        county=county.map(names).fillna(county),
        area_children=areas["children"],
        svi=areas["svi"],
    )


def _place(region: Region, points: pd.DataFrame, towns: pd.Series) -> pd.Series:
    """A named place close by in the same county; else the postal town, or its side of a city."""
    if not region.state:
        return towns
    named, found = geography.places(region.state), []
    is_city = named["population"] > LARGEST_NEIGHBOURHOOD
    cities = named[is_city].drop_duplicates("name").set_index("name")
    for point, town in zip(points.itertuples(), towns, strict=True):
        own = named[~is_city & (named["county"] == point.county)]
        miles = great_circle(point.lat, point.lon, own["lat"], own["lon"])
        if np.any(miles <= NAMED_MILES):
            found.append(own["name"].iloc[miles.argmin()])
        elif town in cities.index:
            found.append(f"{_side(point.lat, point.lon, cities.loc[town])} {town}")
        else:
            found.append(town)
    return pd.Series(found, points.index)


def _side(lat: float, lon: float, city: pd.Series) -> str:
    if great_circle(lat, lon, city["lat"], city["lon"]) <= CENTRAL_MILES:
        return "central"
    bearing = np.arctan2((lon - city["lon"]) * np.cos(np.radians(lat)), lat - city["lat"])
    return COMPASS.split()[round(bearing / (np.pi / 4)) % 8]
