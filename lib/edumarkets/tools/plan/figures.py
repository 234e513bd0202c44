"""A plan's maps as figures, for a notebook."""

import pandas as pd
from matplotlib.figure import Figure

from edumarkets.report.maps import (
    dot_map,
    draw_counties,
    frame_map,
    name_places,
    outline_under,
    shade_counties,
)
from edumarkets.report.style import BLUE, GREEN, GREY, ORANGE, panels
from edumarkets.spatial import geography
from edumarkets.tools.plan.notebook import View


def access_map(view: View) -> Figure:
    figure, axes = panels(height=5.6)
    areas = view.areas[view.areas["children"] > 0]
    low, high = areas["access"].quantile([0.02, 0.98])
    label = "Seats per child under five"
    dot_map(axes, areas["lat"], areas["lon"], areas["access"], label, vmin=low, vmax=high)
    outline_under(axes, areas)
    return figure


def plan_map(view: View, lists: dict[str, pd.DataFrame]) -> Figure:
    figure, axes = panels(height=6)
    areas, label = view.areas, "Social Vulnerability Index"
    dot_map(axes, areas["lat"], areas["lon"], areas["svi"], label, cmap="Oranges", vmin=0, vmax=1)
    outline_under(axes, areas)
    for action, picks in lists.items():
        marker, colour = ("o", BLUE) if action == "Build" else ("s", GREEN)
        axes.scatter(picks["lon"], picks["lat"], s=130, marker=marker, color=colour, label=action)
        for rank, pick in picks.iterrows():
            place = pick["lon"], pick["lat"]
            axes.annotate(str(rank), place, color="white", fontsize=7.5, ha="center", va="center")
    figure.legend(loc="outside lower center", ncols=2)
    return figure


def desert_maps(deserts: pd.DataFrame) -> Figure:
    """From the study of that name."""
    figure, axes = panels(1, 2, height=4.2, width_ratios=[1, 1.15])
    counties = deserts[deserts["by"] == "county"].groupby("part")
    for panel, (state, own) in zip(axes, counties, strict=True):
        shares = 100 * own.set_index("group")["in_desert"]
        shapes = shade_counties(panel, shares, cmap="Oranges", clim=(0, 100), edgecolors=GREY)
        name_places(panel, geography.find_state(state), 6)
        panel.set_title(state)
    label = "Children in a desert (%)"
    figure.colorbar(shapes, ax=axes, label=label, location="bottom", shrink=0.5, aspect=35)
    return figure


def by_vulnerability(deserts: pd.DataFrame) -> Figure:
    figure, axes = panels(1, 2, sharey=True)
    fifths = deserts[deserts["by"] == "fifth"].groupby("part")
    for panel, (state, own) in zip(axes, fifths, strict=True):
        panel.plot(own["group"], own["seats"], "-o", label="All providers")
        if own["top_seats"].notna().any():
            panel.plot(own["group"], own["top_seats"], "--s", label="Four stars")
        panel.set(title=state, xlabel="Fifth of vulnerability (5 is the most)")
    axes[0].set(ylabel="Seats per child under five", ylim=(0, None))
    axes[0].legend()
    return figure


def county_plans(plans: pd.DataFrame) -> Figure:
    figure, axes = panels(2, 2, height=7)
    lowest = plans[plans["tau"] == plans["tau"].min()].groupby("part", sort=False)
    for panel, (county, picks) in zip(axes.flat, lowest, strict=True):
        codes = picks["county"].astype(str).head(1)
        outline = geography.counties().at[codes.iloc[0], "outline"]
        frame_map(panel, outline.bounds[1::2], outline.bounds[::2])
        draw_counties(panel, codes)
        name_places(panel, geography.counties().at[codes.iloc[0], "state"], 6)
        for action, marker, colour in (("build", "o", BLUE), ("upgrade", "s", ORANGE)):
            own = picks[picks["action"] == action]
            panel.scatter(own["lon"], own["lat"], 45, colour, marker=marker, label=action.title())
        panel.set_title(f"{county} County")
    figure.legend(*axes[0, 0].get_legend_handles_labels(), loc="outside right center")
    return figure
