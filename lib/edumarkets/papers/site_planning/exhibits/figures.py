"""The chapter's figures."""

from collections.abc import Sequence
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Circle

from edumarkets.moved import names_of
from edumarkets.numerics.arrays import Bools, Floats
from edumarkets.papers.published import published
from edumarkets.papers.site_planning.model import Sample
from edumarkets.papers.site_planning.planner import ACTIONS, Setting
from edumarkets.papers.site_planning.schema import CHAPTER
from edumarkets.report.maps import dot_map, outline_under
from edumarkets.report.style import BLUE, COLOURS, GREEN, GREY, INK, ORANGE, RED, panels, zero_line

__getattr__ = names_of(__name__)


def figure_1(sample: Sample) -> Figure:
    figure, (left, right) = panels(1, 2)
    left.hist(sample.miles, bins=np.arange(0, 25.1, 0.5), color=BLUE)
    left.axvline(sample.radius, color=INK, linestyle="--", linewidth=1)
    left.set(title="(a) Distance", xlabel="Miles to the chosen programme", ylabel="Families")
    pairs = sample.pairs()
    market = np.bincount(pairs.destination, sample.families[pairs.origin], len(sample.providers))
    shares = 100 * sample.enrolled / np.maximum(market, 1)
    right.hist(np.minimum(shares, 10), bins=50, color=BLUE, log=True)
    right.set(
        title="(b) Market share",
        xlabel="Percent of families in reach (capped at 10)",
        ylabel="Programmes (log scale)",
    )
    return figure


def figure_2() -> Figure:
    figure, axes = panels(height=3.2)
    for x, name, colour in (
        (0, "Programme j", BLUE),
        (1.4, "Direct competitor", ORANGE),
        (2.8, "Indirect competitor", GREEN),
    ):
        axes.add_patch(Circle((x, 0), 1, color=colour, alpha=0.2))
        axes.plot(x, 0, "s", color=colour, markersize=9)
        axes.text(x, 1.08, name, ha="center")
    for x, text in ((0.7, "shared\nwith j"), (2.1, "not shared\nwith j")):
        axes.plot(x, 0.15, "o", color=INK, markersize=4)
        axes.text(x, 0.02, f"Tract\n{text}", ha="center", va="top", fontsize=8)
    axes.set(xlim=(-1.1, 3.9), ylim=(-1.05, 1.25), aspect="equal")
    axes.set_axis_off()
    return figure


def figure_3(sample: Sample, xi: pd.Series) -> Figure:
    figure, axes = panels()
    seats = sample.providers.loc[xi.index, "capacity"]
    axes.scatter(seats, xi, s=4, color=GREY, alpha=0.3, linewidths=0, rasterized=True)
    ends = np.array([seats.min(), seats.max()])
    slope = np.polyfit(seats, xi, 1)
    axes.plot(ends, np.polyval(slope, ends), color=BLUE, label=f"Correlation {xi.corr(seats):z.2f}")
    axes.set(xlabel="Licensed seats", ylabel="Unobserved quality ξ (utils)")
    axes.legend()
    return figure


def figure_a1(sample: Sample) -> Figure:
    figure, axes = panels(height=4.6)
    table = sample.providers
    boards = pd.factorize(table["board"], sort=True)[0]
    dot_map(axes, table["lat"], table["lon"], color=np.array(COLOURS[:6])[boards % 6], alpha=0.6)
    outline_under(axes, table)
    return figure


def selection(quality: Floats, rated: Floats, kept: Bools) -> Figure:
    """What dropping the unchosen does to the gap between the rated and the rest."""
    figure, axes = panels(1, 2, sharey=True)
    bins = np.linspace(quality.min(), quality.max(), 45)
    cases = {"Every programme": np.ones_like(kept), "Those that someone chose": kept}
    for panel, (title, rows) in zip(axes, cases.items(), strict=True):
        means = []
        for name, value, colour in (("Unrated", 0, BLUE), ("Rated", 1, ORANGE)):
            own = quality[rows & (rated == value)]
            panel.hist(own, bins, color=colour, alpha=0.55, label=name)
            panel.axvline(own.mean(), color=colour)
            means.append(own.mean())
        panel.set(title=f"{title}: a gap of {means[1] - means[0]:.2f}", xlabel="Effect δ (utils)")
    axes[0].set_ylabel("Programmes")
    axes[0].legend()
    return figure


def profiles(profile: pd.DataFrame) -> Figure:
    counties = profile.columns.unique(0)
    figure, axes = panels(1, len(counties), sharey=True, squeeze=False)
    for county, panel in zip(counties, axes[0], strict=True):
        for kappa, values in profile[county].items():
            panel.semilogx(values.index, values, label=f"κ = {kappa:g}")
        panel.axhline(-1.92, color=INK, linestyle="--", linewidth=1)
        zero_line(panel)
        panel.set(title=f"County {county}", xlabel="τ (log scale)", ylim=(-6, 0.4))
    axes[0, 0].set_ylabel("Log likelihood, less its maximum")
    axes[0, 0].legend(loc="lower right")
    return figure


def mark(axes: Axes, places: pd.DataFrame, label: str, marker: str, colour: str) -> None:
    style: dict[str, Any] = {"facecolors": "none", "edgecolors": colour, "linewidths": 1.8}
    axes.scatter(places["lon"], places["lat"], s=95, marker=marker, label=label, **style)


def figure_4(setting: Setting, plans: pd.DataFrame) -> Figure:
    taus, areas = plans["tau"].unique(), setting.areas.sort_values("families")
    figure, axes = panels(2, len(taus), height=7.2, squeeze=False)
    for panel, (action, tau) in zip(axes.flat, product(ACTIONS, taus), strict=True):
        dots = dot_map(panel, areas["lat"], areas["lon"], areas["families"], cmap="Greys", s=22)
        dots.set_clim(-0.25 * areas["families"].max(), areas["families"].max())
        own = plans[(plans["action"] == action) & (plans["tau"] == tau)]
        mark(panel, own[own["rule"] == "Planner"], "Planner", "o", BLUE)
        mark(panel, own[own["rule"] == "Rule of thumb"], "Rule of thumb", "^", RED)
        outline_under(panel, areas, 4)
        panel.set_title(f"{action}, τ = {tau:g}")
    bar = figure.colorbar(dots, ax=axes, label="Families in the tract", shrink=0.5, aspect=28)
    bar.ax.set_ylim(0, None)
    figure.legend(*panel.get_legend_handles_labels(), loc="outside lower center", ncols=2)
    return figure


def shares(plans: pd.DataFrame, rules: Sequence[str]) -> Figure:
    """Figures 5 and 6. Stars mark the paper's proportional rises, from our starting point."""
    taus, text = plans["tau"].unique(), published(CHAPTER, "text")["estimate"]
    figure, axes = panels(2, len(taus), sharex=True, sharey=True, squeeze=False)
    for panel, (action, tau) in zip(axes.flat, product(ACTIONS, taus), strict=True):
        for rule, line in zip(rules, ("-o", "--^"), strict=True):
            own = plans.query("action == @action and tau == @tau and rule == @rule")
            path = 100 * np.append(own["before"].iloc[0], own["top"])
            panel.plot(path, line, label=rule, markersize=4)
            verb = {"Build": "building", "Upgrade": "upgrading"}[action]
            row = f"Rise from {verb}, {rule.lower()}, τ = {tau:g} (%)"
            if "Rule of thumb" in rules and row in text and len(path) > 5:
                colour = panel.lines[-1].get_color()
                panel.plot(5, path[0] * (1 + text[row] / 100), "*", color=colour, markersize=10)
        panel.set_title(f"{action}, τ = {tau:g}")
        panel.locator_params(axis="x", integer=True)
    for panel in axes[-1]:
        panel.set_xlabel("Sites")
    for panel in axes[:, 0]:
        panel.set_ylabel("Four-star share (%)")
    axes[0, 0].legend()
    return figure
