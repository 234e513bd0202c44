"""The report's map: outlines and areas as SVG paths, and points as shares of the frame."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import shapely

from edumarkets.spatial import geography
from edumarkets.spatial.distance import offset

WIDTH, MARGIN = 1000, 0.05
FLATTEST, TALLEST = 0.6, 1.05
MOST_LABELS = 60


@dataclass(frozen=True)
class Frame:
    """A flat view at true proportions, `WIDTH` units wide."""

    west: float
    north: float
    units_a_degree: float
    squeeze: float
    height: float

    @classmethod
    def around(cls, shape: Any) -> "Frame":
        lon, lat = shapely.get_coordinates(shape).T
        lon, squeeze = _westward(lon), np.cos(np.radians((lat.min() + lat.max()) / 2))
        wide, tall = np.ptp(lon) * squeeze, np.ptp(lat)
        wide = max(wide, tall / TALLEST) * (1 + 2 * MARGIN)
        tall = max(tall * (1 + 2 * MARGIN), wide * FLATTEST)
        west = (lon.min() + lon.max() - wide / squeeze) / 2
        return cls(
            west, (lat.min() + lat.max() + tall) / 2, WIDTH / wide, squeeze, WIDTH * tall / wide
        )

    def project(self, points: np.ndarray) -> np.ndarray:
        """From rows of lon, lat."""
        x = (_westward(points[:, 0]) - self.west) * self.squeeze
        return self.units_a_degree * np.column_stack([x, self.north - points[:, 1]])

    def shape(self, shape: Any) -> Any:
        return shapely.make_valid(shapely.transform(shape, self.project))

    def shares(self, table: pd.DataFrame) -> pd.DataFrame:
        """``x`` and ``y`` in percent."""
        x, y = self.project(table[["lon", "lat"]].to_numpy(float)).T
        return table.assign(x=(100 * x / WIDTH).round(2), y=(100 * y / self.height).round(2))

    def scale(self) -> dict[str, float]:
        """A round number of miles, and its share of the width."""
        units_a_mile = self.units_a_degree * float(offset(0.0, 0.0, 0.0, 1.0)[0])
        room = WIDTH / 5 / units_a_mile
        power = 10 ** np.floor(np.log10(room))
        miles = max(step * power for step in (1, 2, 5) if step * power <= room)
        return {"miles": miles, "width": round(100 * miles * units_a_mile / WIDTH, 2)}


def draw(
    state: str, areas: pd.DataFrame, picks: pd.DataFrame, providers: pd.DataFrame
) -> dict[str, Any]:
    """All that the template needs. Each area is drawn as the land that is nearest to its point."""
    counties = geography.counties()
    own = counties["outline"].reindex(areas["county"].unique()).dropna()
    own = own[~shapely.is_empty(own.to_numpy())]
    points = shapely.multipoints(areas[["lon", "lat"]].to_numpy())
    outlines = list(own) or [points.convex_hull.buffer(0.1)]
    marked = shapely.multipoints(picks[["lon", "lat"]].to_numpy(float).reshape(-1, 2))
    frame = Frame.around(shapely.geometrycollections([*outlines, marked]))
    view = shapely.box(0, 0, WIDTH, frame.height)
    land = shapely.union_all(frame.shape(outlines))
    others = frame.shape(counties["outline"].to_numpy())
    neighbours = counties.assign(outline=shapely.intersection(others, view))
    neighbours = neighbours[shapely.area(neighbours["outline"]) > 0]
    dots = frame.shares(providers).query("0 < x < 100 and 0 < y < 100")
    return {
        "height": round(frame.height),
        "scale": frame.scale(),
        "land": _path(land),
        "counties": [_path(shape) for shape in neighbours["outline"]],
        "cells": _cells(frame, areas, land),
        "dots": "".join(
            f"M{d.x * WIDTH / 100:.0f} {d.y * frame.height / 100:.0f}h0" for d in dots.itertuples()
        ),
        "labels": _labels(frame, state, own.index, neighbours),
        "picks": frame.shares(picks),
    }


def _westward(lon: np.ndarray) -> np.ndarray:
    """The Aleutians cross the date line."""
    return np.where(lon > 0, lon - 360, lon)


def _cells(frame: Frame, areas: pd.DataFrame, land: Any) -> list[str]:
    points = frame.project(areas[["lon", "lat"]].to_numpy())
    distinct, which = np.unique(points.round(3), axis=0, return_inverse=True)
    cells = np.array([land])
    if len(distinct) > 1:
        diagram = shapely.voronoi_polygons(
            shapely.multipoints(distinct), extend_to=land, ordered=True
        )
        cells = shapely.make_valid(shapely.get_parts(diagram))
        shapely.prepare(land)
        at_edge = ~shapely.contains(land, cells)
        cells[at_edge] = shapely.intersection(cells[at_edge], land)
    return [_path(cells[k]) for k in which.ravel()]


def _path(shape: Any) -> str:
    polygons = [p for p in shapely.get_parts(shapely.get_parts(shape)) if p.geom_type == "Polygon"]
    rings = (
        shapely.get_coordinates(ring)
        for p in polygons
        for ring in shapely.get_rings(p.simplify(0.2))
    )
    return "".join("M" + " ".join(f"{x:.1f},{y:.1f}" for x, y in ring[:-1]) + "Z" for ring in rings)


def _labels(
    frame: Frame, state: str, own: pd.Index, neighbours: pd.DataFrame
) -> list[dict[str, Any]]:
    """In order of importance. The page hides any that would cover an earlier one."""
    towns = geography.places(state)
    towns = frame.shares(towns[towns["county"].isin(own)].head(MOST_LABELS))
    labels = towns[["name", "x", "y"]].assign(kind="town").to_dict("records")
    for code, county in neighbours.iterrows() if len(own) == 1 else ():
        if code not in own and county["outline"].area > WIDTH * frame.height / 80:
            middle = shapely.maximum_inscribed_circle(county["outline"]).coords[0]
            name = county["name"] + f", {county['state']}" * (county["state"] != state)
            place = {
                "x": round(100 * middle[0] / WIDTH, 1),
                "y": round(100 * middle[1] / frame.height, 1),
            }
            labels.append({"name": name, **place, "kind": "county"})
    return labels
