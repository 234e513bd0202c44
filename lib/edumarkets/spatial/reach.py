"""Which providers each area can reach, as a list of pairs and never as a dense matrix."""

import warnings
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.spatial import KDTree

from edumarkets.errors import DataWarning, InputError, in_range, listed, public
from edumarkets.inference.columns import numbers, require_columns
from edumarkets.limits import limit, require
from edumarkets.numerics.arrays import Bools, Floats, Ints
from edumarkets.spatial.distance import chord_to_miles, miles_to_chord, unit_vectors
from edumarkets.tables.coordinates import require_degrees
from edumarkets.tables.ids import locate, positions


@dataclass(frozen=True)
class Pairs:
    """Row positions of origins and destinations, with the cost of each trip."""

    origin: Ints
    destination: Ints
    cost: Floats
    shape: tuple[int, int]

    def sorted(self) -> "Pairs":
        order = self.matrix(np.arange(len(self.cost))).data
        return self.where(order)

    def where(self, rows: Ints | Bools) -> "Pairs":
        return Pairs(self.origin[rows], self.destination[rows], self.cost[rows], self.shape)

    def transposed(self) -> "Pairs":
        return Pairs(self.destination, self.origin, self.cost, self.shape[::-1])

    def matrix(self, values: np.ndarray) -> sparse.csr_array:
        return sparse.csr_array((values, (self.origin, self.destination)), shape=self.shape)


def ids_of(table: pd.DataFrame, name: str) -> pd.Index:
    """The id column, or the index where there is none. Ids must not repeat."""
    ids = pd.Index(table.get(name, table.index), name=name)
    if not (ids.dtype.kind in "iu" and ids.is_unique):
        positions([], ids, name)
    return ids


def located(table: pd.DataFrame, what: str) -> tuple[Floats, Ints]:
    """Unit vectors for the rows that have coordinates, and which rows those are."""
    require_columns(table, ["lat", "lon"], what)
    lat, lon = numbers(table, "lat"), numbers(table, "lon")
    known = ~(np.isnan(lat) | np.isnan(lon) | ((lat == 0) & (lon == 0)))
    lat, lon, labels = lat[known], lon[known], table.index[known]
    require_degrees(pd.Series(lat, labels), pd.Series(lon, labels), what)
    return unit_vectors(lat, lon), np.flatnonzero(known)


def placed(table: pd.DataFrame, what: str) -> tuple[Floats, Ints]:
    """Like `located`, with a warning that names the rows left out."""
    points, rows = located(table, f"{what}s")
    if len(rows) < len(table):
        lost = ids_of(table, f"{what}_id").delete(rows)
        message = f"{len(lost):,} {what}(s) have no coordinates and are left out: {listed(lost)}."
        warnings.warn(message, DataWarning, stacklevel=5)
    return points, rows


def within(origins: pd.DataFrame, destinations: pd.DataFrame, radius: float) -> Pairs:
    """All pairs at most ``radius`` miles apart, in no order. Rows with no place are in none."""
    in_range("radius", radius, 0)
    (start, start_rows), (end, end_rows) = (
        located(origins, "areas"),
        located(destinations, "providers"),
    )
    chord = miles_to_chord(radius)
    trees = [KDTree(points, leafsize=32, balanced_tree=False) for points in (start, end)]
    if len(start) * len(end) > limit("pairs"):
        step = max(1, len(start) // 2000)  # A sample of origins gives the count in a moment.
        count = step * trees[1].query_ball_point(start[::step], chord, return_length=True).sum()
        require("pairs", count, f"Within {radius:g} miles", "Use a smaller radius or fewer areas.")
    found = trees[0].sparse_distance_matrix(trees[1], chord, output_type="ndarray")
    shape = len(origins), len(destinations)
    return Pairs(start_rows[found["i"]], end_rows[found["j"]], chord_to_miles(found["v"]), shape)


def reachable(
    areas: pd.DataFrame, providers: pd.DataFrame, radius: float, costs: pd.DataFrame | None
) -> Pairs:
    """From coordinates, or from the user's own costs. It says who has no place on the map."""
    require_columns(areas, [], "areas")
    require_columns(providers, [], "providers")
    ids = {"area": ids_of(areas, "area_id"), "provider": ids_of(providers, "provider_id")}
    if costs is None:
        placed(areas, "area")
        placed(providers, "provider")
        pairs = within(areas, providers, radius)
        if not len(pairs.cost):
            warn_of_no_pairs(radius)
        return pairs
    in_range("radius", radius, 0)
    require_columns(costs, ["area_id", "provider_id", "cost"], "costs")
    origin, destination = (
        locate(costs[f"{w}_id"], known, w, f"the {w}s table") for w, known in ids.items()
    )
    pairs = Pairs(origin, destination, numbers(costs, "cost"), (len(areas), len(providers)))
    if (pairs.cost < 0).any():
        raise InputError(f"In costs, row {costs.index[np.argmax(pairs.cost < 0)]} is negative.")
    if (again := pd.Series(origin * len(providers) + destination).duplicated()).any():
        raise InputError(f"In costs, row {costs.index[again.argmax()]} repeats an earlier pair.")
    if not (pairs.cost <= radius).any():
        warn_of_no_pairs(radius, float(np.nanmin(pairs.cost, initial=np.inf)))
    return pairs.where(pairs.cost <= radius)


def warn_of_no_pairs(radius: float, lowest_cost: float | None = None) -> None:
    advice = "It is in miles: widen it, or check that lat and lon are not swapped."
    if lowest_cost is not None:
        advice = f"The lowest cost is {lowest_cost:g}: set radius in the units of costs."
    message = f"Nothing is in reach: no provider is within radius={radius:g} of any area. {advice}"
    warnings.warn(message, DataWarning, stacklevel=5)


@public
def choice_sets(
    areas: pd.DataFrame,
    providers: pd.DataFrame,
    radius: float = 10.0,
    *,
    costs: pd.DataFrame | None = None,
) -> pd.DataFrame:
    """One row for each area and provider in reach: ``area_id, provider_id, distance``.

    Parameters
    ----------
    areas, providers
        With ``area_id`` or ``provider_id`` (else the index), ``lat`` and ``lon``.
    radius
        In miles along the globe, or in the units of ``costs``.
    costs
        Your own ``area_id, provider_id, cost``, each for the trip from the area to the provider. A
        pair that is not listed is out of reach.

    Examples
    --------
    >>> areas = pd.DataFrame({"area_id": ["a"], "lat": [40.0], "lon": [-75.0]})
    >>> centres = pd.DataFrame({"provider_id": [1, 2], "lat": [40.1, 41.0], "lon": -75.0})
    >>> choice_sets(areas, centres).round(1)
      area_id  provider_id  distance
    0       a            1       6.9
    """
    pairs = reachable(areas, providers, radius, costs).sorted()
    return pd.DataFrame(
        {
            "area_id": ids_of(areas, "area_id")[pairs.origin],
            "provider_id": ids_of(providers, "provider_id")[pairs.destination],
            "distance": pairs.cost,
        }
    )


def closest(origins: pd.DataFrame, destinations: pd.DataFrame) -> Ints:
    """The row of each origin's nearest destination. All need coordinates."""
    tree = KDTree(unit_vectors(destinations["lat"], destinations["lon"]))
    return tree.query(unit_vectors(origins["lat"], origins["lon"]))[1]
