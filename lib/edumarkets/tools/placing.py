"""Put a list's providers on the map, and work out which state they are in."""

import numpy as np
import pandas as pd

from edumarkets.errors import InputError, listed
from edumarkets.spatial import geography
from edumarkets.spatial.distance import great_circle
from edumarkets.tables.headers import header_key

CLEAR_MAJORITY = 0.8
FARTHEST_MILES = 40  # From any of the state's ZIP codes. A point beyond is taken for a mistake.
POINT = ["lat", "lon"]


def infer_state(providers: pd.DataFrame, file: str) -> str:
    """From coordinates, or else ZIP codes, or else a column of states."""
    found = pd.Series(None, providers.index, dtype=object)
    if "lat" in providers:
        county = geography.county_at(providers.dropna(subset=POINT))
        found = county.map(geography.counties()["state"]).reindex(providers.index)
    if "zip" in providers:
        found = found.where(found.notna(), providers["zip"].map(geography.zip_codes()["state"]))
    if found.isna().all() and "state" in providers:
        named = providers["state"].dropna()
        found = named.map({text: geography.find_state(text) for text in named.unique()})
    shares = found.value_counts(normalize=True)
    if shares.empty:
        raise InputError(
            f"No row of {file} can be placed in a US state. Check that longitudes are negative and "
            "that ZIP codes have five digits. For a list with towns alone, give --state."
        )
    if shares.iloc[0] < CLEAR_MAJORITY:
        raise InputError(
            f"{file} has providers in {listed(shares.index)}. Choose one with --state."
        )
    return str(shares.index[0])


def place(providers: pd.DataFrame, state: str) -> pd.DataFrame:
    """Fills ``lat`` and ``lon``, and says what each was ``placed_by``: blank if by nothing.

    ``county`` becomes a code: the list's county if it names one, and else ``county_on_map``.
    """
    index, blank = providers.index, pd.Series(None, providers.index, dtype=object)
    towns = providers.get("city", blank).map(header_key, na_action="ignore")
    zips = providers.get("zip", blank)
    sources = {
        "coordinates": providers.reindex(columns=POINT).astype(float),
        "ZIP code": geography.zip_codes()[POINT].reindex(zips).set_axis(index),
        "town": geography.town_points(state).reindex(towns).set_axis(index),
    }
    points, placed_by = pd.DataFrame(np.nan, index, POINT), pd.Series("", index)
    is_elsewhere = zips.map(geography.zip_codes()["state"]).fillna(state) != state
    for source, given in sources.items():
        rows = _near(given[placed_by == ""].dropna(), state)
        rows = rows[~is_elsewhere[rows]] if source == "town" else rows
        points.loc[rows], placed_by[rows] = given.loc[rows], source
    on_map = geography.county_at(points.dropna()).reindex(index)
    named = providers.get("county", blank)
    codes = {name: geography.match_counties(name, state) for name in named.dropna().unique()}
    county = named.map({name: found[0] for name, found in codes.items() if len(found) == 1})
    county = county.astype(object).where(county.notna(), on_map)
    return providers.assign(**points, placed_by=placed_by, county=county, county_on_map=on_map)


def _near(points: pd.DataFrame, state: str) -> pd.Index:
    if points.empty:
        return points.index
    home = geography.nearest_zip(points, state)
    miles = great_circle(points["lat"], points["lon"], home["lat"], home["lon"])
    is_inside = geography.county_at(points).map(geography.counties()["state"]) == state
    return points.index[is_inside | (miles <= FARTHEST_MILES)]


def places_note(providers: pd.DataFrame) -> str:
    counts = providers["placed_by"].value_counts()
    note = (
        "Across the list, providers are placed "
        + ", ".join(f"by {way} ({n:,})" for way, n in counts.items())
        + "."
    )
    if counts.get("coordinates", 0) < 0.9 * len(providers):
        note += " On Texas's list, a ZIP code's point is a median 1.8 miles from the true address."
    return note
