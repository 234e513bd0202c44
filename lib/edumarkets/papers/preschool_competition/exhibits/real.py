"""Exhibits from the stored findings on real data."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from edumarkets.inference.results import estimate_table
from edumarkets.papers.preschool_competition.assumptions import CHAPTER
from edumarkets.papers.preschool_competition.real import cars, north_carolina
from edumarkets.papers.published import published
from edumarkets.report.findings import PART
from edumarkets.report.style import BLUE, GREEN, GREY, INK, ORANGE, band, panels, zero_line
from edumarkets.report.tables import side_by_side

MOVES = {"climb": "Climb", "fall": "Fall", "leave": "Leave"}
MARKS = ((BLUE, "o"), (ORANGE, "s"), (GREEN, "^"))


def _with_errors(axes: Axes, x: pd.Series, rows: pd.DataFrame, number: int, label: str) -> None:
    colour, mark = MARKS[number]
    axes.errorbar(
        x, rows["estimate"], 1.96 * rows["std_error"], color=colour, marker=mark, label=label
    )


def _percent(moves: pd.DataFrame, part: str) -> pd.DataFrame:
    rows = moves[(moves[PART] == part) & (moves["group"] != north_carolina.STATES[0])]
    rows = rows.astype({"group": int})
    return rows.assign(estimate=100 * rows["estimate"], std_error=100 * rows["std_error"])


def by_stars(moves: pd.DataFrame) -> Figure:
    figure, row = panels(1, 3, sharey=True)
    rows, paper = _percent(moves, "by stars"), 100 * published(CHAPTER, "table-9")
    theirs = {
        "climb": paper.filter(like=" to ", axis=0),
        "leave": paper.filter(like="exits", axis=0),
    }
    for axes, (move, title) in zip(row, MOVES.items(), strict=True):
        own = rows[(rows["measure"] == move) & (rows["estimate"] > 0)]
        _with_errors(axes, own["group"], own, 0, "North Carolina")
        if move in theirs:
            stars = np.arange(len(theirs[move])) + 1
            axes.plot(stars, theirs[move]["Data"], "s-", color=ORANGE, label="The paper's data")
            axes.plot(stars, theirs[move]["Model"], "x:", color=INK, label="The paper's model")
        axes.set(title=title, xlabel="Stars", xticks=range(1, 6), xlim=(0.6, 5.4))
    row[0].set(ylabel="% of centres a year", ylim=(-1, None))
    row[2].legend()
    return figure


def by_size(moves: pd.DataFrame) -> Figure:
    figure, axes = panels(height=3.3)
    rows = _percent(moves, "by size")
    for number, (move, label) in enumerate(MOVES.items()):
        own = rows[rows["measure"] == move]
        _with_errors(axes, own["group"], own, number, label)
    axes.set(xlabel="Children enrolled", ylabel="% of centres a year", ylim=(0, None))
    axes.legend(ncols=3, loc="upper center")
    return figure


def around_five_stars(moves: pd.DataFrame) -> Figure:
    figure, axes = panels(height=3.3)
    rows = moves[moves[PART] == "around five stars"].astype({"group": int}).set_index("group")
    table = estimate_table(rows["estimate"], rows["std_error"])
    table = table.reindex(sorted([*table.index, -1]), fill_value=0.0)
    band(axes, table.index, table, "North Carolina, on reaching five stars")
    for name, effects, style in (("table-2", "2, 4, 6", "--"), ("table-2-odd", "1, 3, 5", ":")):
        gain = published(CHAPTER, name).at["Enrolment: STAR 4", "estimate"]
        label = f"The paper's Table 2 for STAR 4, columns {effects}"
        axes.plot([0, 4], [gain, gain], style, color=INK, linewidth=1.2, label=label)
    zero_line(axes)
    axes.set(xlabel="Years since reaching the top rating", ylabel="Change in children aged 3 and 4")
    axes.legend(loc="center left")
    return figure


def forecasts(game: pd.DataFrame) -> pd.DataFrame:
    table = game.pivot(index="measure", columns=PART, values="estimate")[game[PART].unique()]
    table.insert(0, "What happened", game.groupby("measure")["observed"].first())
    counts, rest = ["Climbs", "Falls", "Exits"], ["Mean log likelihood", "Cost of a downgrade"]
    return pd.concat([table.loc[counts].round(), table.loc[rest]]).rename_axis(None)


def county_prices(prices: pd.DataFrame) -> Figure:
    figure, axes = panels(height=3.7)
    markets = published(CHAPTER, "table-e3")
    label = "The paper's 39 markets, by mean family income"
    axes.scatter(markets["Mean income"] / 1e3, markets["Mean price"], 12, GREY, label=label)
    for number, (state, own) in enumerate(prices.groupby(PART, sort=False)):
        slope, error = own[["elasticity", "elasticity_error"]].iloc[0]
        label = f"{state}: elasticity {slope:.2f} ({error:.2f})"
        _with_errors(axes, own["income"] / 1e3, own, number, label)
    axes.set(xlabel="Income ($1,000 a year)", ylabel="Price for a preschooler ($ a day)")
    axes.legend(loc="lower right")
    return figure


def car_demand(found: pd.DataFrame) -> pd.DataFrame:
    names = {"prices": "Price ($1,000)", "mid:prices": "Price × middle income"}
    names["high:prices"] = "Price × high income"
    rows = found[found["group"].isin(["demand", "implied"])].set_index("measure")
    table = side_by_side(**{str(model): own for model, own in rows.groupby(PART, sort=False)})
    return table.loc[[*names, *rows.index[rows["group"] == "implied"].unique()]].rename(names)


def mergers(found: pd.DataFrame) -> pd.DataFrame:
    rows = found[found["group"].isin(list(cars.MERGERS))]
    table = rows.pivot_table("estimate", ["group", PART], "measure", sort=False)
    return table.loc[list(cars.MERGERS)].rename_axis(["Firms, by sales", "Demand"])


def numbers(game: pd.DataFrame, prices: pd.DataFrame, found: pd.DataFrame) -> dict[str, str]:
    """Those that the page's prose quotes."""
    falls, (free, costly) = forecasts(game).loc["Falls"], north_carolina.COSTS
    rises = mergers(found).xs(cars.BY_INCOME, level="Demand")["Their prices (%)"]
    slopes = prices.groupby(PART)["elasticity"].first()
    return {
        "falls_seen": f"{falls['What happened']:.0f}",
        "falls_free": f"{falls[free]:.0f}",
        "falls_costly": f"{falls[costly]:.0f}",
        "decisions": f"{game.loc[game['measure'] == 'Decisions', 'observed'].iloc[0]:,.0f}",
        "elasticity": f"{slopes['Pennsylvania']:.2f}",
        "largest_rise": f"{rises.iloc[0]:.1f}%",
    }
