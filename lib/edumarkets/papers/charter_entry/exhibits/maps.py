"""The chapter's maps. Each has the city's outline, and its regions' borders and names."""

from typing import Any

import pandas as pd
import shapely
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from edumarkets.papers.charter_entry.city import City, entry_group
from edumarkets.papers.charter_entry.schema import ENTRY_GROUPS, SECTORS, STAGES
from edumarkets.report.maps import dot_map, frame_map
from edumarkets.report.style import COLOURS, DIVERGING, GREY, INK, panels

MARKERS = "o^sD"
MARGIN = 0.003  # Degrees, from the outermost block groups to the outline.


def legend_below(figure: Figure, axes: Axes) -> None:
    """One legend for all panels, under the first, clear of the title and the source."""
    handles, labels = axes.get_legend_handles_labels()
    legend = axes.legend(handles, labels, loc="upper left", ncols=len(labels), borderaxespad=0)
    legend.set_bbox_to_anchor((0, -0.2 if axes.axison else -0.02))
    legend.set_in_layout(False)
    figure.get_layout_engine().set(rect=(0, 0.07, 1, 0.93))  # type: ignore[union-attr,call-arg]


def _borders(axes: Axes, city: City) -> None:
    areas = city.areas
    hull = shapely.concave_hull(shapely.multipoints(areas[["lon", "lat"]]), 0.3).buffer(MARGIN)
    axes.plot(*hull.exterior.xy, color=GREY, linewidth=0.8)
    box = {"boxstyle": "round,pad=0.15", "facecolor": "white", "alpha": 0.75, "linewidth": 0}
    for name, own in areas.groupby("region"):
        if len(own) < len(areas):
            inside = 1.0 * (areas["region"] == name)
            axes.tricontour(areas["lon"], areas["lat"], inside, [0.5], colors=GREY, linewidths=0.7)
        lon, lat = own[["lon", "lat"]].median()
        axes.text(lon, lat, name.title(), fontsize=7, ha="center", bbox=box, zorder=4)


def _blank(axes: Axes, city: City) -> None:
    _borders(axes, city)
    frame_map(axes, city.areas["lat"], city.areas["lon"])


def _shade(axes: Axes, city: City, values: pd.Series, label: str = "", **style: Any) -> Any:
    _borders(axes, city)
    return dot_map(axes, city.areas["lat"], city.areas["lon"], values, label, **style)


def figure_1(city: City) -> Figure:
    figure, axes = panels(2, 2, height=7)
    areas = city.areas
    maps = {
        "White": (100 * areas["white"], "Percent of children"),
        "Black": (100 * (1 - areas["white"] - areas["hispanic"]), "Percent of children"),
        "Hispanic": (100 * areas["hispanic"], "Percent of children"),
        "Income": (areas["income"] / 1000, "Family mean ($1,000)"),
    }
    for panel, (title, (values, label)) in zip(axes.flat, maps.items(), strict=True):
        _shade(panel, city, values, label, s=30)
        panel.set_title(title)
    return figure


def figure_3(city: City) -> Figure:
    figure, axes = panels(1, 3, height=3.7)
    rows = city.rows.join(city.panel[["sector", "lat", "lon"]], on="unit").query(
        "year == year.max()"
    )
    for panel, stage, span in zip(axes, STAGES, [(0, 6), (7, 8), (9, 12)], strict=True):
        _blank(panel, city)
        schools = rows[rows["grade"].between(*span)].drop_duplicates("unit")
        for sector, colour, marker in zip(SECTORS, COLOURS, MARKERS, strict=False):
            own = schools[schools["sector"] == sector]
            panel.scatter(own["lon"], own["lat"], 13, colour, marker=marker, label=sector.title())
        panel.set_title(f"{stage.title()} school")
    legend_below(figure, axes[0])
    return figure


def figure_4(city: City) -> Figure:
    figure, axes = panels(height=4.6)
    last = city.tables["neighbourhoods"].query("year == year.max()").set_index("cluster")
    shares = 100 * city.areas["cluster"].map(last["charter_share"])
    _shade(axes, city, shares, "Percent of public and charter pupils", s=60)
    return figure


def figure_c1(city: City) -> Figure:
    figure, axes = panels(height=4.6)
    _shade(axes, city, 100 * city.areas["private"], "Percent of children", s=60)
    return figure


def figure_7(city: City) -> Figure:
    figure, axes = panels(height=4.6)
    _blank(axes, city)
    for group, colour, marker in zip(ENTRY_GROUPS, COLOURS, MARKERS, strict=False):
        own = city.entrants[entry_group(city.entrants["level"]) == group]
        axes.scatter(own["lon"], own["lat"], 36, colour, marker=marker, label=group.title())
    legend_below(figure, axes)
    return figure


def profit_map(city: City, entries: pd.DataFrame) -> Figure:
    """Expected profit by neighbourhood, as a mean over focuses and years, and who entered."""
    figure, axes = panels(1, 2, height=4.2)
    means = entries.groupby(["level", "cluster"])["profit"].mean().loc[["elementary", "middle"]]
    limit = means.abs().max()
    for panel, level in zip(axes, STAGES, strict=False):
        values = city.areas["cluster"].map(means[level])
        shades: dict[str, Any] = {"cmap": DIVERGING, "vmin": -limit, "vmax": limit, "s": 42}
        edges: dict[str, Any] = {"edgecolors": "#DDDDDD", "linewidths": 0.3}
        dots = _shade(panel, city, values, **shades, **edges)
        own = city.entrants[city.entrants["level"] == level]
        star: dict[str, Any] = {"marker": "*", "edgecolors": INK, "linewidths": 0.7}
        panel.scatter(own["lon"], own["lat"], 110, "white", label="A charter opened here", **star)
        panel.set_title(f"{level.title()} school")
    figure.colorbar(dots, ax=axes, label="Expected profit ($1,000 a year)", shrink=0.7, aspect=28)
    legend_below(figure, axes[0])
    return figure
