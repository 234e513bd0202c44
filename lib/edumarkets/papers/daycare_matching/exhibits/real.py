"""Exhibits from the stored findings on Chile's and San Francisco's lists."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from edumarkets.report.findings import PART, from_cells
from edumarkets.report.style import BLUE, GREY, ORANGE, band, panels

MECHANISMS = {"kttc": "KTTC", "boston": "Boston"}


def _counts(rounds: pd.DataFrame) -> pd.DataFrame:
    table = rounds.pivot_table("count", [PART, "case"], "measure", sort=False)
    return table.rename_axis(index=["region", None], columns=None)


def chile_mechanisms(rounds: pd.DataFrame) -> pd.DataFrame:
    table = _counts(rounds).loc[["magallanes", "coquimbo"]].dropna(axis=1).astype(int)
    table = table.rename(columns={"households at one nursery": "households at one school"})
    return table.rename(str.title, level=0)


def chile_reserve(rounds: pd.DataFrame) -> pd.DataFrame:
    table = _counts(rounds).loc["magallanes, 15% reserved"].dropna(axis=1).astype(int)
    return table.rename({"low_income": "low income"}).T


def chile_winners(lists: pd.DataFrame) -> Figure:
    regions = lists[PART].unique()
    figure, grid = panels(1, len(regions), height=3.0, sharex=True, sharey=True)
    for axes, region in zip(grid, regions, strict=True):
        counts = from_cells(lists, region).loc[list(MECHANISMS)]
        for shift, name, colour in ((-0.19, "better", BLUE), (0.19, "worse", ORANGE)):
            shares, places = counts[name] / counts["children"], np.arange(len(counts)) + shift
            bars = axes.barh(places, shares, 0.36, color=colour, label=f"{name} off")
            axes.bar_label(bars, fmt="{:.1%}", padding=3)
        axes.set(title=region.title(), xlabel="Share of children, against deferred acceptance")
        axes.set_yticks(range(len(counts)), list(MECHANISMS.values()))
        axes.xaxis.set_major_formatter(PercentFormatter(1, 0))
        axes.locator_params(axis="x", steps=[1, 5, 10])
        axes.margins(x=0.18)
        axes.grid(axis="y", visible=False)
    grid[0].invert_yaxis()
    grid[0].legend()
    return figure


def chile_lengths(lists: pd.DataFrame) -> Figure:
    figure, grid = panels(1, 2, height=3.3, sharex=True)
    for region, style in zip(lists[PART].unique(), ("o-", "s--"), strict=True):
        counts = from_cells(lists, region).filter(like="length", axis=0)
        lengths = np.arange(1, len(counts) + 1)
        for axes, name in zip(grid, ("first choice", "no place"), strict=True):
            axes.plot(lengths, counts[name] / counts["children"], style, label=region.title())
            axes.set(title=name.capitalize(), xlabel="Courses listed", ylabel="Share of children")
            axes.set_xticks(lengths, [*map(str, lengths[:-1]), f"{lengths[-1]}+"])
            axes.yaxis.set_major_formatter(PercentFormatter(1, 0))
    for axes in grid:
        axes.set_ylim(bottom=0)
    grid[0].legend()
    return figure


def sf_lengths(lists: pd.DataFrame) -> pd.DataFrame:
    table = from_cells(lists, "lengths")
    names = {"first": "share offered their first choice", "miles": "miles to it"}
    return table.astype({"children": int}).rename(columns=names)


def sf_ranks(lists: pd.DataFrame) -> Figure:
    figure, axes = panels(height=3.3)
    slopes = from_cells(lists, "ranks")
    cost, reach, ranks = -slopes["slope"], 1.96 * slopes["se"], np.arange(1, len(slopes) + 1)
    table = {"estimate": cost, "lower": cost - reach, "upper": cost + reach}
    band(axes, ranks, table, "each rank fitted alone")
    axes.axhline(cost.iloc[0], color=GREY, linestyle="--", label="if all families were alike")
    axes.set(xlabel="Rank on the list", ylabel="Utility lost for each mile", ylim=(0, None))
    axes.legend(loc="lower left")
    return figure


def sf_models(lists: pd.DataFrame) -> pd.DataFrame:
    parts = {name: from_cells(lists, name.lower()) for name in ("One type", "Two types")}
    return pd.concat(parts, names=[None, None]).drop(columns="children")


def numbers(rounds: pd.DataFrame, chile: pd.DataFrame, sf: pd.DataFrame) -> dict[str, str]:
    """What the page's prose quotes."""
    counts, boston = _counts(rounds).loc["coquimbo"], from_cells(chile, "coquimbo").loc["boston"]
    shares = counts / boston["children"]
    slopes, models = -from_cells(sf, "ranks")["slope"], sf_models(sf)["share strategic"]
    found = {
        "liars": boston["could gain by a lie"] / boston["children"],
        "trading_envy": shares.at["kttc", "with envy"],
        **{f"first_{name}": shares.at[name, "first choice"] for name in ("kda", *MECHANISMS)},
        **{f"out_{name}": shares.at[name, "no place"] for name in ("kda", *MECHANISMS)},
    }
    for key, name in {"one": "One type", "two": "Two types"}.items():
        found[f"{key}_real"] = models[name]["Some strategic"]
        found[f"{key}_placebo"] = models[name].filter(like="Placebo").mean()
    texts = {name: f"{share:.0%}" for name, share in found.items()}
    return texts | {"slope_first": f"{slopes.iloc[0]:.2f}", "slope_last": f"{slopes.iloc[-1]:.2f}"}
