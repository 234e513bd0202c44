"""Distances on the globe, in miles."""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from edumarkets import limits
from edumarkets.errors import InputError, public
from edumarkets.numerics.arrays import Floats

EARTH_MILES = 3958.7613


def unit_vectors(lat: ArrayLike, lon: ArrayLike) -> Floats:
    """Points on the unit sphere, where straight-line distance orders places as the globe does."""
    north, east = np.radians(np.asarray(lat, float)), np.radians(np.asarray(lon, float))
    from_axis = np.cos(north)
    parts = from_axis * np.cos(east), from_axis * np.sin(east), np.sin(north)
    return np.stack(np.broadcast_arrays(*parts), axis=-1)


def chord_to_miles(chord: Floats) -> Floats:
    return 2 * EARTH_MILES * np.arcsin(np.minimum(chord / 2, 1.0))


def miles_to_chord(miles: float) -> float:
    return float(2 * np.sin(min(miles / EARTH_MILES, np.pi) / 2))


@public
def great_circle(
    from_lat: ArrayLike, from_lon: ArrayLike, to_lat: ArrayLike, to_lon: ArrayLike
) -> Floats:
    """Miles between points given in degrees. The arguments broadcast.

    >>> round(float(great_circle(39.9526, -75.1652, 40.4406, -79.9959)))
    257
    """
    if max(np.nanmax(np.abs(np.asarray(x, float)), initial=0) for x in (from_lat, to_lat)) > 90:
        raise InputError("A latitude is beyond 90 degrees. The order is lat, lon, lat, lon.")
    start, end = unit_vectors(from_lat, from_lon), unit_vectors(to_lat, to_lon)
    squares = sum(np.square(start[..., axis] - end[..., axis]) for axis in range(3))
    return chord_to_miles(np.sqrt(squares))


def miles_between(origins: pd.DataFrame, destinations: pd.DataFrame) -> Floats:
    """From each row of one frame to each of another, by their ``lat`` and ``lon``."""
    from scipy.spatial.distance import cdist

    limits.require("pairs", len(origins) * len(destinations), "One market", "Split the market.")
    start, end = (unit_vectors(x["lat"], x["lon"]) for x in (origins, destinations))
    return chord_to_miles(cdist(start, end))


def offset(lat: float, lon: float, east: ArrayLike, north: ArrayLike) -> tuple[Floats, Floats]:
    """The latitude and longitude of points some miles east and north of a nearby origin."""
    degree = np.radians(1.0) * EARTH_MILES
    return (
        lat + np.asarray(north, float) / degree,
        lon + np.asarray(east, float) / (degree * np.cos(np.radians(lat))),
    )
