"""The outlines of areas, from GeoJSON, and their centres."""

import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from edumarkets.errors import InputError
from edumarkets.numerics.arrays import Bools, Floats


@dataclass(frozen=True)
class Outline:
    """An area's properties, with lower-case keys, and the outer ring of each of its parts.

    Points are rows of longitude and latitude, and a ring ends where it began.
    """

    properties: dict[str, Any]
    rings: list[Floats]

    def centre(self, points: Floats | None = None, people: Floats | None = None) -> Floats:
        """The centre of the ``people`` at the ``points`` inside; without any, that of area."""
        if points is not None and people is not None:
            weights = people * self.contains(points)
            if weights.any():
                return np.average(points, axis=0, weights=weights)
        start, end = self._edges()
        twice_the_area = start[:, 0] * end[:, 1] - end[:, 0] * start[:, 1]
        return twice_the_area @ (start + end) / (3 * twice_the_area.sum())

    def contains(self, points: Floats) -> Bools:
        """A point is inside if a ray due east of it crosses an odd number of edges."""
        (lon, lat), inside = points.T, np.zeros(len(points), dtype=bool)
        for (lon_0, lat_0), (lon_1, lat_1) in zip(*self._edges(), strict=True):
            if lat_0 != lat_1:
                crossing = lon_0 + (lat - lat_0) * (lon_1 - lon_0) / (lat_1 - lat_0)
                inside ^= ((lat_0 > lat) != (lat_1 > lat)) & (lon < crossing)
        return inside

    def _edges(self) -> tuple[Floats, Floats]:
        starts, ends = [ring[:-1] for ring in self.rings], [ring[1:] for ring in self.rings]
        return np.vstack(starts), np.vstack(ends)


def read_outlines(file: Path) -> list[Outline]:
    try:
        features = json.loads(file.read_text(encoding="utf-8-sig"))["features"]
        return [_outline(feature) for feature in features]
    except (ValueError, KeyError, TypeError):
        raise InputError(f"{file.name} is not a GeoJSON collection of polygons.") from None


def _outline(feature: dict[str, Any]) -> Outline:
    kind, coordinates = feature["geometry"]["type"], feature["geometry"]["coordinates"]
    parts = {"Polygon": [coordinates], "MultiPolygon": coordinates}[kind]
    properties = {key.lower(): value for key, value in (feature["properties"] or {}).items()}
    return Outline(properties, [np.array(part[0], dtype=float)[:, :2] for part in parts])
