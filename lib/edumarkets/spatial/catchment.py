"""Access by the two-step floating catchment method."""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from edumarkets.errors import DataWarning, InputError, in_range, listed, public
from edumarkets.inference.columns import numbers, require_columns
from edumarkets.numerics.arrays import Floats
from edumarkets.spatial.distance import miles_to_chord
from edumarkets.spatial.reach import ids_of, located, placed, reachable, warn_of_no_pairs
from edumarkets.spatial.sweep import in_strips, sums_within


@public
def access(
    areas: pd.DataFrame,
    providers: pd.DataFrame,
    radius: float = 10.0,
    weight: Callable[[Any], Any] | None = None,
    *,
    costs: pd.DataFrame | None = None,
) -> pd.Series:
    """Seats per child in each area, allowing for the other children who can reach those seats.

    Each provider's seats are divided by the weighted number of children in reach of it. An area's
    access is the weighted sum of those ratios over the providers in its own reach.

    Parameters
    ----------
    areas
        With ``children``, and as for `choice_sets`. One with no coordinates gets NaN.
    providers
        With ``capacity``. Missing counts are taken as zero, with a warning.
    radius, costs
        As for `choice_sets`.
    weight
        Maps distances to weights, in both steps; by default 1 everywhere.

    Returns
    -------
    Series
        Indexed by ``area_id`` if the areas have that column, so join on it, as below.

    Examples
    --------
    >>> areas = pd.DataFrame({"area_id": [1, 2], "lat": [40.0, 40.1], "lon": -75.0})
    >>> areas["children"] = [30, 10]
    >>> centre = pd.DataFrame({"lat": [40.0], "lon": -75.0, "capacity": 20})
    >>> areas.join(access(areas, centre), on="area_id")["access"].tolist()
    [0.5, 0.5]
    """
    children = _counts(areas, "children", "areas", "area_id")
    seats = _counts(providers, "capacity", "providers", "provider_id")
    if weight is None and costs is None:
        score = _unweighted(areas, providers, children, seats, radius)
        return pd.Series(score, ids_of(areas, "area_id"), name="access")
    pairs = reachable(areas, providers, radius, costs)
    weights = _weights(weight, pairs.cost)
    demand = np.bincount(pairs.destination, weights * children[pairs.origin], len(providers))
    ratio = np.divide(seats, demand, out=np.zeros(len(seats)), where=demand > 0)
    score = np.bincount(pairs.origin, weights * ratio[pairs.destination], len(areas)).astype(float)
    if costs is None:
        score[~np.isin(np.arange(len(areas)), located(areas, "areas")[1])] = np.nan
    return pd.Series(score, ids_of(areas, "area_id"), name="access")


def _unweighted(
    areas: pd.DataFrame, providers: pd.DataFrame, children: Floats, seats: Floats, radius: float
) -> Floats:
    in_range("radius", radius, 0)
    ids_of(providers, "provider_id")
    (homes, rows), (sites, columns) = placed(areas, "area"), placed(providers, "provider")
    chord, score = miles_to_chord(radius), np.full(len(areas), np.nan)
    by_home, by_site = in_strips(homes, sites, chord)
    demand = sums_within(by_site, by_home, children[rows], chord)
    ratio = np.divide(seats[columns], demand, out=np.zeros(len(demand)), where=demand > 0)
    if not demand.any() and children.any():
        warn_of_no_pairs(radius)
    score[rows] = sums_within(by_home, by_site, ratio, chord)
    return score


def _counts(table: pd.DataFrame, column: str, what: str, id_column: str) -> Floats:
    require_columns(table, [column], what)
    values = numbers(table, column)
    if (values < 0).any():
        raise InputError(
            f"In {what}, {column} is negative for {listed(ids_of(table, id_column)[values < 0])}."
        )
    if (missing := np.isnan(values)).any():
        lost = listed(ids_of(table, id_column)[missing])
        warnings.warn(
            f"In {what}, {column} is missing in {missing.sum():,} row(s), taken as zero: {lost}.",
            DataWarning,
            stacklevel=4,
        )
    return np.nan_to_num(values)


def _weights(weight: Callable[[Any], Any] | None, miles: Floats) -> Floats:
    if weight is None or not len(miles):
        return np.ones(len(miles))
    try:
        values = weight(miles)
    except (TypeError, ValueError):  # A function written for one distance at a time.
        values = np.vectorize(weight, otypes=[float])(miles)
    values = np.broadcast_to(np.asarray(values, dtype=float), miles.shape)
    if not (usable := np.isfinite(values) & (values >= 0)).all():
        raise InputError(
            f"weight must be finite and not negative, but is not at {miles[~usable][0]:g}."
        )
    return values
