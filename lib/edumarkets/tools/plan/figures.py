"""A plan's maps as figures, for a notebook."""

import pandas as pd
from matplotlib.figure import Figure

from edumarkets.report.maps import dot_map, draw_counties
from edumarkets.report.style import BLUE, GREEN, panels
from edumarkets.tools.plan.notebook import View


def access_map(view: View) -> Figure:
    figure, axes = panels(height=5.6)
    areas = view.areas[view.areas["children"] > 0]
    low, high = areas["access"].quantile([0.02, 0.98])
    label = "Seats per child under five"
    dot_map(axes, areas["lat"], areas["lon"], areas["access"], label, vmin=low, vmax=high)
    draw_counties(axes, areas["county"])
    return figure


def plan_map(view: View, lists: dict[str, pd.DataFrame]) -> Figure:
    figure, axes = panels(height=6)
    areas, label = view.areas, "Social Vulnerability Index"
    dot_map(axes, areas["lat"], areas["lon"], areas["svi"], label, cmap="Oranges", vmin=0, vmax=1)
    draw_counties(axes, areas["county"])
    for action, picks in lists.items():
        marker, colour = ("o", BLUE) if action == "Build" else ("s", GREEN)
        axes.scatter(picks["lon"], picks["lat"], s=130, marker=marker, color=colour, label=action)
        for rank, pick in picks.iterrows():
            place = pick["lon"], pick["lat"]
            axes.annotate(str(rank), place, color="white", fontsize=7.5, ha="center", va="center")
    figure.legend(loc="outside upper center", ncols=2)
    return figure
