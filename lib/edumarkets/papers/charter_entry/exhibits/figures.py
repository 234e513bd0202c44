"""The chapter's figures."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, NullFormatter

from edumarkets.papers.charter_entry.city import City, entry_group
from edumarkets.papers.charter_entry.schema import CHAPTER, ENTRY_GROUPS, SECTORS, STAGES
from edumarkets.papers.published import published
from edumarkets.report.maps import dot_map
from edumarkets.report.style import BLUE, COLOURS, DIVERGING, GREY, INK, ORANGE, panels

MARKERS = "o^sD"


def _city(axes: Axes, city: City) -> None:
    dot_map(axes, city.areas["lat"], city.areas["lon"], s=7, alpha=0.18)


def _shade(axes: Axes, city: City, values: pd.Series, label: str, size: float) -> None:
    dot_map(axes, city.areas["lat"], city.areas["lon"], values, label, s=size)


def _legend(figure: Figure, axes: Axes) -> None:
    handles, labels = axes.get_legend_handles_labels()
    figure.legend(handles, labels, loc="outside upper center", ncols=len(labels))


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
        _shade(panel, city, values, label, 30)
        panel.set_title(title)
    return figure


def figure_2(city: City) -> Figure:
    figure, (left, right) = panels(1, 2)
    for sector, marker in zip(SECTORS, MARKERS, strict=False):
        years = city.panel[city.panel["sector"] == sector].groupby("year")["pupils"]
        left.plot(years.sum() / 1000, marker=marker, label=sector.title())
        right.plot(years.size(), marker=marker)
    for axes, label in ((left, "Pupils (thousands)"), (right, "Campuses")):
        axes.set(ylabel=label, ylim=(0, None), xticks=city.years, xlabel="Year")
    _legend(figure, left)
    return figure


def _by_grade(city: City) -> pd.DataFrame:
    return city.rows.join(city.panel[["sector", "lat", "lon"]], on="unit")


def figure_3(city: City) -> Figure:
    figure, axes = panels(1, 3, height=3.7)
    rows = _by_grade(city).query("year == year.max()")
    for panel, stage, span in zip(axes, STAGES, [(0, 6), (7, 8), (9, 12)], strict=True):
        _city(panel, city)
        schools = rows[rows["grade"].between(*span)].drop_duplicates("unit")
        for sector, colour, marker in zip(SECTORS, COLOURS, MARKERS, strict=False):
            own = schools[schools["sector"] == sector]
            panel.scatter(own["lon"], own["lat"], 13, colour, marker=marker, label=sector.title())
        panel.set_title(f"{stage.title()} school")
    _legend(figure, axes[0])
    return figure


def figure_4(city: City) -> Figure:
    figure, axes = panels(height=4.6)
    last = city.tables["neighbourhoods"].query("year == year.max()").set_index("cluster")
    _city(axes, city)
    shares = 100 * city.areas["cluster"].map(last["charter_share"])
    _shade(axes, city, shares, "Percent of public and charter pupils", 60)
    return figure


def figure_c1(city: City) -> Figure:
    figure, axes = panels(height=4.6)
    _shade(axes, city, 100 * city.areas["private"], "Percent of children", 60)
    return figure


def _grades(axes: Axes) -> None:
    axes.set(xlabel="Grade (0 is kindergarten)", ylim=(0, None), xticks=range(0, 13, 2))


def figure_5(city: City) -> Figure:
    figure, axes = panels(1, 3, sharey=True)
    pupils = _by_grade(city).pivot_table("pupils", ["year", "grade"], "sector", "sum", fill_value=0)
    shares = 100 * pupils.div(pupils.sum(axis=1), axis=0).reindex(columns=SECTORS, fill_value=0)
    for panel, sector in zip(axes, SECTORS, strict=True):
        for year, colour in ((city.years[0], GREY), (city.years[-1], BLUE)):
            panel.plot(shares.loc[year, sector], color=colour, marker=".", label=str(year))
        panel.set_title(sector.title())
    for panel in axes:
        _grades(panel)
    axes[0].set_ylabel("Percent of pupils")
    _legend(figure, axes[0])
    return figure


def figure_6(city: City) -> Figure:
    figure, (left, right) = panels(1, 2)
    rows = _by_grade(city).query("year == year.max()")
    for sector, marker in zip(SECTORS, MARKERS, strict=False):
        grades = rows[rows["sector"] == sector].groupby("grade")["pupils"]
        left.plot(grades.size(), marker=marker, markersize=4, label=sector.title())
        right.plot(grades.mean(), marker=marker, markersize=4)
    for axes, label in (
        (left, "Campuses that teach the grade"),
        (right, "Mean pupils in the grade"),
    ):
        axes.set_ylabel(label)
        _grades(axes)
    _legend(figure, left)
    return figure


def figure_7(city: City) -> Figure:
    figure, axes = panels(height=4.6)
    _city(axes, city)
    for group, colour, marker in zip(ENTRY_GROUPS, COLOURS, MARKERS, strict=False):
        own = city.entrants[entry_group(city.entrants["level"]) == group]
        axes.scatter(own["lon"], own["lat"], 36, colour, marker=marker, label=group.title())
    _legend(figure, axes)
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
        dots = dot_map(panel, city.areas["lat"], city.areas["lon"], values, **shades, **edges)
        own = city.entrants[city.entrants["level"] == level]
        star: dict[str, Any] = {"marker": "*", "edgecolors": INK, "linewidths": 0.7}
        panel.scatter(own["lon"], own["lat"], 110, "white", label="A charter opened here", **star)
        panel.set_title(f"{level.title()} school")
    figure.colorbar(dots, ax=axes, label="Expected profit ($1,000 a year)", shrink=0.7, aspect=28)
    _legend(figure, axes[0])
    return figure


def figure_c2(moves: pd.DataFrame) -> Figure:
    figure, axes = panels(height=3.2)
    marks = np.arange(np.ceil(moves.loc[moves["Observed"] > 0, "miles"].max()) + 1)
    for shift, name in ((-0.2, "Observed"), (0.2, "Predicted")):
        beyond = [moves.loc[moves["miles"] > mark, name].sum() for mark in marks]
        axes.bar(marks + shift, beyond, 0.4, label=name)
    axes.set(xlabel="Road miles", ylabel="Moves longer than that", xticks=marks)
    axes.yaxis.set_major_locator(MaxNLocator(integer=True))
    axes.legend()
    return figure


def recovery(table: pd.DataFrame) -> Figure:
    """Each estimate's distance from its planted value, in standard errors."""
    figure, axes = panels(height=3.2)
    gaps = (table["estimate"] - table["truth"]) / table["std_error"]
    axes.axhspan(-2.5, 2.5, color=BLUE, alpha=0.08, linewidth=0)
    axes.scatter(table["truth"], gaps, 20)
    axes.set(xlabel="Planted coefficient", ylabel="Estimate less planted (standard errors)")
    return figure


def who_gains(welfare: pd.DataFrame) -> Figure:
    """What the charters are worth to each group, from the rows "No charters" of Table 16."""
    figure, axes = panels(1, 3, height=3.4, sharex=True, sharey=True)
    paper, places = published(CHAPTER, "table-b8"), np.arange(welfare.shape[1])
    for panel, stage in zip(axes, STAGES, strict=True):
        row = f"No charters: {stage.title()}"
        panel.barh(places, -welfare.loc[row], 0.6, label="Ours")
        panel.scatter(-paper.loc[row], places, 30, ORANGE, marker="D", zorder=3, label="The paper")
        panel.set(title=f"{stage.title()} school", xlabel="Dollars a child, each year")
    axes[0].set_yticks(places, welfare.columns)
    axes[0].invert_yaxis()
    _legend(figure, axes[0])
    return figure


def equilibria(found: pd.DataFrame, scale: float) -> Figure:
    figure, axes = panels(1, 2, height=3.4)
    place, bands = pd.factorize(found["band"])
    spread = place + 0.5 * (found["start"] / max(found["start"].max(), 1) - 0.5)
    first = found["start"] == 0
    names = ["none" if band == 1 else f"±{band:g}" if band else "0" for band in bands]
    measures = {
        "Charter share (%)": found["charter_share"],
        "Value of charters ($ a child)": scale * found["value"],
    }
    for panel, (label, values) in zip(axes, measures.items(), strict=True):
        panel.scatter(spread[~first], values[~first], 12, GREY, label="From other starts")
        panel.scatter(place[first], values[first], 40, BLUE, "D", label="From observed composition")
        panel.set_xticks(range(len(bands)), names)
        panel.set(xlabel="Band on each share of peers", ylabel=label)
        panel.set_ylim(min(0, 1.1 * values.min()), 1.08 * values.max())
    _legend(figure, axes[0])
    return figure


def decay(bins: pd.DataFrame, table: pd.DataFrame) -> Figure:
    """``table`` has the paper's slopes in its first row, and ours in its second."""
    figure, axes = panels(1, 2, sharey=True, height=3.6)
    miles = np.array([0, bins["miles"].max()])
    for charter, (panel, sector) in enumerate(zip(axes, ("Public", "Charter"), strict=True)):
        own, (paper, ours) = bins[bins["charter"] == charter], table[sector].iloc[:2]
        panel.scatter(own["miles"], own["relative"], 22, INK, zorder=3, label="Counts, by mile")
        panel.plot(miles, np.exp(ours * miles), color=BLUE, label="Our estimate")
        panel.plot(miles, np.exp(paper * miles), "--", color=ORANGE, label="The paper")
        panel.set(title=f"{sector} schools", xlabel="Road miles from home", yscale="log")
    axes[0].set(ylabel="Pull, relative to a school next door", ylim=(bins["relative"].min() / 3, 3))
    axes[0].yaxis.set_major_formatter(lambda value, _: f"1/{1 / value:,.0f}" if value < 1 else "1")
    axes[0].yaxis.set_minor_formatter(NullFormatter())
    _legend(figure, axes[0])
    return figure
