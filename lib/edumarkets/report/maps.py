"""Maps drawn from coordinates alone, with no tiles to download."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
import shapely
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.patheffects import withStroke
from numpy.typing import ArrayLike

from edumarkets.report.style import GREY, INK, SEQUENTIAL
from edumarkets.spatial import geography
from edumarkets.spatial.distance import offset


def frame_map(axes: Axes, lat: ArrayLike, lon: ArrayLike) -> None:
    """Fit the axes round some points, at true proportions, with a scale in miles."""
    south, north, west, east = np.nanmin(lat), np.nanmax(lat), np.nanmin(lon), np.nanmax(lon)
    margin = 0.06 * max(north - south, east - west, 0.01)
    axes.set(xlim=(west - margin, east + margin), ylim=(south - 2 * margin, north + margin))
    axes.set_aspect(1 / np.cos(np.radians((south + north) / 2)))
    axes.set_axis_off()
    degrees_per_mile = float(offset((south + north) / 2, 0.0, 1.0, 0.0)[1])
    room = max(east - west, 0.01) / 4 / degrees_per_mile
    power = 10 ** np.floor(np.log10(room))
    miles = max(step * power for step in (1, 2, 5) if step * power <= room)
    base, end = south - 1.3 * margin, west + miles * degrees_per_mile
    axes.plot([west, end], [base, base], color=INK, linewidth=1.2)
    label = f"  {miles:g} mile{'' if miles == 1 else 's'}"
    axes.text(end, base, label, fontsize=7.5, va="center")


def draw_counties(axes: Axes, codes: Iterable[str]) -> None:
    """Outline those that are real counties' FIPS codes, and widen the frame to hold them."""
    outlines = geography.counties()["outline"].reindex(list(set(codes))).dropna().to_numpy()
    for ring in shapely.get_rings(shapely.get_parts(outlines)):
        axes.plot(*ring.xy, color=GREY, linewidth=0.6, zorder=0)
    if len(corners := shapely.get_coordinates(outlines)):
        seen = np.vstack([corners, np.transpose([axes.get_xlim(), axes.get_ylim()])])
        low, high = seen.min(axis=0), seen.max(axis=0)
        axes.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]))


def name_places(axes: Axes, state: str, count: int = 8) -> None:
    """Name the largest places in the frame, far enough apart to be read."""
    (west, east), (south, north) = axes.get_xlim(), axes.get_ylim()
    places = geography.places(state)
    places = places[places["lon"].between(west, east) & places["lat"].between(south, north)]
    named: list[tuple[float, float]] = []
    for name, lon, lat in places[["name", "lon", "lat"]].head(20 * count).to_numpy():
        x, y = (lon - west) / (east - west), (lat - south) / (north - south)
        is_clear = all(abs(x - a) > 0.25 or abs(y - b) > 0.07 for a, b in named)
        if is_clear and len(named) < count and 0.08 < x < 0.92:
            halo = [withStroke(linewidth=2.2, foreground="white")]
            axes.text(lon, lat, name, fontsize=7.5, ha="center", va="bottom", path_effects=halo)
            named.append((x, y))


def outline_under(axes: Axes, points: pd.DataFrame, names: int = 8) -> None:
    """The real counties under some points, and their largest places. Abroad there are none."""
    shares = geography.county_at(points).value_counts(normalize=True)
    if shares.empty:
        return
    states = geography.counties()["state"]
    state = states[shares.index[0]]
    codes, whole = shares.index[shares > 0.1 / len(shares)], states.index[states == state]
    draw_counties(axes, whole.union(codes) if len(shares) > len(whole) / 2 else codes)
    name_places(axes, state, names)


def shade_counties(axes: Axes, values: pd.Series, **options: Any) -> PolyCollection:
    """Fill each county by its value. The index holds FIPS codes."""
    outlines = geography.counties()["outline"].reindex(values.index).dropna()
    parts, owner = shapely.get_parts(outlines.to_numpy(), return_index=True)
    rings = [shapely.get_coordinates(ring) for ring in shapely.get_exterior_ring(parts)]
    shades = values[outlines.index].to_numpy()[owner]
    options = {"cmap": SEQUENTIAL, "edgecolors": "white", "linewidths": 0.3, **options}
    shapes = PolyCollection(rings, array=shades, **options)
    axes.add_collection(shapes)
    frame_map(axes, *np.vstack(rings).T[::-1])
    return shapes


def dot_map(
    axes: Axes,
    lat: ArrayLike,
    lon: ArrayLike,
    values: ArrayLike | None = None,
    label: str = "",
    **options: Any,
) -> Any:
    """A dot for each place, coloured by ``values``. ``label`` gives the colour bar its units."""
    size = float(np.clip(14_000 / max(np.size(lat), 1), 3, 45))
    options = {"s": size, "linewidths": 0, "rasterized": True, **options}
    if values is None:
        dots = axes.scatter(lon, lat, **{"color": GREY, "alpha": 0.35, **options})
    else:
        dots = axes.scatter(lon, lat, c=np.asarray(values), **{"cmap": SEQUENTIAL, **options})
        if label:
            axes.figure.colorbar(dots, ax=axes, label=label, shrink=0.7, aspect=28)
    frame_map(axes, lat, lon)
    return dots
