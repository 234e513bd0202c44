"""The chapter's figures."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, NullFormatter

from edumarkets.moved import names_of
from edumarkets.papers.charter_entry.city import City
from edumarkets.papers.charter_entry.exhibits.maps import MARKERS, legend_below
from edumarkets.papers.charter_entry.schema import CHAPTER, SECTORS, STAGES
from edumarkets.papers.published import published
from edumarkets.report.style import BLUE, GREY, INK, ORANGE, panels

__getattr__ = names_of(__name__)


def figure_2(city: City) -> Figure:
    figure, (left, right) = panels(1, 2)
    for sector, marker in zip(SECTORS, MARKERS, strict=False):
        years = city.panel[city.panel["sector"] == sector].groupby("year")["pupils"]
        left.plot(years.sum() / 1000, marker=marker, label=sector.title())
        right.plot(years.size(), marker=marker)
    paper = published(CHAPTER, "table-1")["Total"]
    for number, sector in enumerate(SECTORS):
        counts = paper.reindex([f"{sector.title()}: {year}" for year in city.years])
        right.scatter(
            city.years, counts, 22, INK, marker="x", zorder=3, label=None if number else "The paper"
        )
    right.legend()
    for axes, label in ((left, "Pupils (thousands)"), (right, "Campuses")):
        axes.set(ylabel=label, ylim=(0, None), xticks=city.years, xlabel="Year")
    legend_below(figure, left)
    return figure


def _by_grade(city: City) -> pd.DataFrame:
    return city.rows.join(city.panel["sector"], on="unit")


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
    legend_below(figure, axes[0])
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
    legend_below(figure, left)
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
    axes.set(xlabel="Planted coefficient", ylabel="Miss (standard errors)")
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
    legend_below(figure, axes[0])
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
    legend_below(figure, axes[0])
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
    legend_below(figure, axes[0])
    return figure
