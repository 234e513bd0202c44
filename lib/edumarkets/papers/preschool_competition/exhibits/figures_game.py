"""Figures of the dynamic game and of the policies."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from edumarkets.papers.preschool_competition import accounts
from edumarkets.papers.preschool_competition.assumptions import CHAPTER, DAYS
from edumarkets.papers.preschool_competition.exhibits.figures import (
    BELOW,
    STAR_COLOURS,
    centre_map,
    diagonal,
    landmarks,
    stated,
)
from edumarkets.papers.preschool_competition.families import STARS
from edumarkets.papers.preschool_competition.policies import BANDS, BASELINE, Paths
from edumarkets.papers.published import published
from edumarkets.report.binned import binned
from edumarkets.report.maps import dot_map
from edumarkets.report.style import BLUE, GREY, INK, RED, SKY, panels, zero_line

FEATURED = ("Large add-on", "Demand expansion", "Start-up grants")


def figure_f1(
    areas: pd.DataFrame, panel: pd.DataFrame, outsiders: pd.DataFrame, market: str, records: bool
) -> Figure:
    figure, (entries, seats) = panels(1, 2, height=3.8)
    own, waiting = areas[areas["market"] == market], outsiders[outsiders["market"] == market]
    first = panel[panel["market"] == market].drop_duplicates("centre_id")
    came = first[first["year"] > panel["year"].min()]
    dot_map(entries, own["lat"], own["lon"], s=8, alpha=0.2)
    if records:
        entries.scatter(waiting["lon"], waiting["lat"], s=10, color=SKY, label="Stayed out")
        entries.scatter(came["lon"], came["lat"], s=16, color=RED, marker="^", label="Entered")
        entries.legend(**BELOW, ncols=2)
    entries.set_title(f"(a) Potential entrants, {market}" if records else "(a) Entrants are hidden")
    dot_map(seats, own["lat"], own["lon"], own["access"], "Places per preschooler", s=16)
    seats.set_title("(b) Access")
    for axes in (entries, seats):
        landmarks(axes, own)
    return figure


def figure_f2(held_out: pd.DataFrame, records: bool) -> Figure:
    figure, pair = panels(1, 2, sharex=True, sharey=True)
    yearly = held_out * DAYS / 1e3
    for axes, (name, title) in zip(
        pair, {"linear": "Linear regression", "network": "Network"}.items(), strict=True
    ):
        if records:
            axes.scatter(
                yearly["profit"], yearly[name], s=4, alpha=0.3, linewidths=0, rasterized=True
            )
        else:
            axes.plot(*binned(yearly["profit"], yearly[name])[["x", "estimate"]].to_numpy().T, "o")
        error = np.sqrt(((yearly[name] - yearly["profit"]) ** 2).mean())
        axes.set(title=f"{title}: RMS error {error:.1f}", xlabel="Solved profit ($1,000 a year)")
        diagonal(axes)
    pair[0].set_ylabel("Predicted profit ($1,000 a year)")
    return figure


def figure_f3() -> Figure:
    figure, axes = panels(height=2.9)
    axes.set(xlim=(-0.5, 3.5), ylim=(-0.45, 1.45))
    axes.set_axis_off()
    steps = [
        "Market structures,\nseen and perturbed",
        "Solve prices:\nprofit π",
        "Train a network\non spatial features",
        "Basis Φ: profits and\nthe last hidden layer",
        "Draw rivals' moves:\nexpected basis E[Φ]",
        "Regress payoffs on\nΦ − ρ E[Φ]: weights w",
        "Value of each action:\n−cost + ρ E[Φ] w",
        "New choice\nprobabilities",
    ]
    spots = [(n, 1) for n in range(4)] + [(3 - n, 0) for n in range(4)]
    boxes = [
        axes.text(
            x,
            y,
            step,
            ha="center",
            va="center",
            fontsize=8.5,
            bbox={"boxstyle": "round,pad=0.6", "fc": "#EAF3FA" if y else "#FDF1DC", "ec": GREY},
        )
        for (x, y), step in zip(spots, steps, strict=True)
    ]
    for start, end, bend in [*((n, n + 1, 0.0) for n in range(7)), (7, 4, -0.2)]:
        arrow = {"arrowstyle": "->", "color": INK, "connectionstyle": f"arc3,rad={bend}"}
        arrow |= {"patchA": boxes[start].get_bbox_patch(), "patchB": boxes[end].get_bbox_patch()}
        axes.annotate("", spots[end], spots[start], arrowprops=arrow, zorder=4)
    axes.text(1.5, 0.52, "repeat until they settle", ha="center", fontsize=8.5, style="italic")
    return figure


def figure_f4(panel: pd.DataFrame) -> Figure:
    figure, (grid, years) = panels(1, 2)
    moves = panel.dropna(subset="next")
    shares = 100 * pd.crosstab(moves["rating"], moves["next"], normalize="index").reindex(
        index=range(1, 5), columns=range(5), fill_value=0
    )
    grid.imshow(shares, cmap="Blues", vmin=0, vmax=100, aspect="auto")
    for (row, column), share in np.ndenumerate(shares):
        grid.text(
            column,
            row,
            f"{share:.1f}",
            ha="center",
            va="center",
            color="white" if share > 50 else INK,
        )
    grid.set(
        title="(a) Moves (% of the row)",
        xlabel="Next year's rating",
        xticks=range(5),
        yticks=range(4),
    )
    grid.set(xticklabels=["Exit", 1, 2, 3, 4], yticklabels=STARS)
    grid.grid(False)
    step = (moves["next"] - moves["rating"]).where(moves["next"] > 0)
    for label, moved in {"Exit": step.isna(), "Up one": step == 1, "Down one": step == -1}.items():
        years.plot(100 * moved.groupby(moves["year"]).mean(), label=label)
    years.set(title="(b) Over time", xlabel="Year", ylabel="% of centres")
    years.set_ylim(0, 1.2 * years.get_ylim()[1])
    years.legend(ncols=3, loc="upper center")
    return figure


def exact_against_approximate(chances: pd.DataFrame) -> Figure:
    groups = chances.groupby("policy", sort=False)
    figure, row = panels(1, len(groups), height=2.7, sharex=True, sharey=True, squeeze=False)
    for axes, (name, own) in zip(row[0], groups, strict=True):
        axes.scatter(
            own["exact"],
            own["approximate"],
            s=4,
            alpha=0.3,
            color=BLUE,
            linewidths=0,
            rasterized=True,
        )
        axes.set(title=name, xlabel="Exact chance", xlim=(0, 1), ylim=(0, 1))
        diagonal(axes)
    row[0, 0].set_ylabel("Approximate chance")
    return figure


def figure_7(paths: Mapping[str, Paths]) -> Figure:
    figure, grid = panels(2, 3, height=5.2, sharex=True, sharey=True)
    base = paths[BASELINE].totals[STARS]
    level = base.groupby("year").mean()
    for axes, name in zip(grid.flat, [name for name in paths if name != BASELINE], strict=False):
        gaps = (paths[name].totals[STARS] - base).groupby("year")
        mean, half = 100 * gaps.mean() / level, 196 * gaps.sem() / level
        for star, colour in zip(STARS, STAR_COLOURS, strict=True):
            axes.fill_between(
                mean.index,
                mean[star] - half[star],
                mean[star] + half[star],
                color=colour,
                alpha=0.18,
                linewidth=0,
            )
            axes.plot(mean[star], color=colour, label=star)
        for said in published(CHAPTER, "text").filter(like=f"centres (%): {name}", axis=0).index:
            stars = said.removeprefix("More ").partition(" centres")[0]
            stated(axes, [mean.index[-1]], [said], label=f"The paper, {stars}")
            axes.legend(handles=axes.lines[-1:], loc="upper left")
        axes.set_title(name)
        axes.xaxis.set_major_locator(MaxNLocator(4, integer=True))
        zero_line(axes)
    figure.supylabel("Change in centres, against no policy (%)", fontsize=9.5)
    grid[1, 1].legend(loc="upper left")
    return figure


def cost_of_quality(effects: pd.DataFrame) -> Figure:
    figure, axes = panels(height=3.4)
    column, rows = "$ a child in high quality", np.arange(len(effects))
    both = {"Ours": effects, "The paper's": published(CHAPTER, "table-7").loc[effects.index]}
    for (label, table), shift, colour in zip(both.items(), (-0.2, 0.2), (BLUE, GREY), strict=True):
        bars = axes.barh(rows + shift, table[column] / 1e3, 0.38, color=colour, label=label)
        axes.bar_label(bars, fmt="%.1f", padding=3, fontsize=8)
    axes.set_yticks(rows, effects.index)
    axes.set_xlabel("Public cost of one more child in a STAR 3 or 4 centre ($1,000 a year)")
    axes.grid(False, axis="y")
    axes.invert_yaxis()
    axes.legend(loc="upper right")
    return figure


def figure_8(paths: Mapping[str, Paths]) -> Figure:
    figure, row = panels(1, 3, sharey=True, height=3.5)
    final = {
        name: path.totals.xs(accounts.report_year(paths), level="year").mean()
        for name, path in paths.items()
    }
    for axes, name in zip(row, FEATURED, strict=True):
        change = final[name] - final[BASELINE]
        for n, (star, colour) in enumerate(zip(STARS, STAR_COLOURS, strict=True)):
            points = [
                100 * change[f"{band} in {star}"] / final[name][f"children {band}"]
                for band in BANDS
            ]
            axes.bar(np.arange(3) + 0.2 * n - 0.3, points, 0.2, color=colour, label=star)
        axes.set(title=name, xticks=range(3), xticklabels=BANDS, xlabel="Family income")
        zero_line(axes)
    row[0].set_ylabel("Change in enrolment (points)")
    row[2].legend(loc="upper right", ncols=2, columnspacing=0.8, handlelength=1)
    return figure


def figure_9(paths: Mapping[str, Paths], areas: pd.DataFrame, market: str) -> Figure:
    figure, grid = panels(2, 2, height=7.0)
    own = areas[areas["market"].astype(str) == market]
    for axes, name in zip(grid.flat, ("Pennsylvania", *FEATURED), strict=True):
        centres = paths[name].centres
        centres = centres[
            (centres["market"] == market) & (centres["year"] == accounts.report_year(paths))
        ]
        centre_map(axes, own, centres)
        axes.set_title(f"{name}: {len(centres)} centres")
    grid[1, 0].legend(**BELOW, ncols=4)
    return figure
