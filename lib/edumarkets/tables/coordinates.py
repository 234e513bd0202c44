"""Find coordinates in a table, and notice when they cannot be right."""

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from edumarkets.errors import InputError
from edumarkets.tables.files import Cells
from edumarkets.tables.layout import as_text
from edumarkets.tables.numbers import parse_numbers
from edumarkets.tables.reading import LATITUDE, LONGITUDE

TOGETHER = (
    "point",
    "Facility Latitude & Longitude",
    "Location_address_geo",
    "geometry",
    "georeference",
    "the_geom",
    "geocoded_column",
)
NUMBER = r"([-+]?\d+(?:\.\d+)?)"
MILES_PER_DEGREE = 69.1
ALONE_MILES, AWAY_MILES = 250, 1000


def read_coordinates(cells: Cells) -> pd.DataFrame | None:
    """``lat`` and ``lon`` in degrees, missing at 0,0; None if the table has no coordinates."""
    if cells.find(*LATITUDE) or cells.find(*LONGITUDE):
        headers = {"lat": cells.require(*LATITUDE), "lon": cells.require(*LONGITUDE)}
        points = pd.DataFrame({name: parse_numbers(cells, h) for name, h in headers.items()})
    elif header := cells.find(*TOGETHER):
        headers, text = {"lat": header, "lon": header}, as_text(cells.frame[header]).astype(object)
        # Well-known text puts longitude first; Texas writes (lat, lon) under the address.
        known = text.str.extract(rf"(?i)POINT ?\( *{NUMBER} +{NUMBER} *\)")[[1, 0]]
        plain = text.str.extract(rf"(?:^|\() *{NUMBER} *, *{NUMBER} *\)?$")
        points = known.set_axis([0, 1], axis=1).astype(float).fillna(plain.astype(float))
        points.columns = ["lat", "lon"]
    else:
        return None
    points = points.mask((points == 0).all(axis=1) | points.isna().any(axis=1), axis=0)
    if (swapped := looks_swapped(points["lat"], points["lon"])).any():
        problem = "is no latitude: latitude and longitude look swapped. Exchange them."
        raise cells.refuse(headers["lat"], swapped, problem)
    for name, most in (("lat", 90), ("lon", 180)):
        if (beyond := points[name].abs() > most).any():
            raise cells.refuse(headers[name], beyond, f"is not in degrees from -{most} to {most}.")
    return points


def looks_swapped(lat: pd.Series, lon: pd.Series) -> pd.Series:
    """Rows past the pole or in Antarctica, or that join the others only once exchanged."""
    if lat.isna().all():
        return lat.notna()
    y, x = (degrees.to_numpy(float, na_value=np.nan) for degrees in (lat, lon))
    north, east = lat.median(), lon.median()
    is_far = (y - north) ** 2 + (x - east) ** 2 > 20**2
    joins_exchanged = (x - north) ** 2 + (y - east) ** 2 < 5**2
    is_polar = ((y < -60) | (y > 90)) & (abs(y) <= 180) & (abs(x) <= 90)
    return pd.Series(is_far & joins_exchanged | is_polar, lat.index)


def far_from_the_rest(points: pd.DataFrame) -> pd.Index:
    """Rows far from any other place, or from the middle of a list that is not itself so wide."""
    known = points.dropna()
    east = known["lon"] * np.cos(np.radians(known["lat"].median() if len(known) else 0))
    miles = MILES_PER_DEGREE * np.column_stack([known["lat"], east])
    places = np.unique(miles, axis=0)
    if len(places) < 3:
        return known.index[:0]
    alone = KDTree(places).query(miles, k=2)[0][:, 1]
    away = np.hypot(*(miles - np.median(miles, axis=0)).T)
    is_alone = alone > max(ALONE_MILES, 10 * np.median(alone))
    return known.index[is_alone | (away > max(AWAY_MILES, 6 * np.median(away)))]


def require_degrees(lat: pd.Series, lon: pd.Series, table: str) -> None:
    """The same checks, for a data frame."""
    if (swapped := looks_swapped(lat, lon)).any():
        raise InputError(f"In {table}, row {swapped.idxmax()}, lat and lon look swapped.")
    if (beyond := (lat.abs() > 90) | (lon.abs() > 180)).any():
        raise InputError(f"In {table}, row {beyond.idxmax()}, lat and lon are not in degrees.")
