"""The chapter's figures."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from edumarkets.matching import dissimilarity, gini, segregation_curve
from edumarkets.numerics.arrays import Floats, Ints
from edumarkets.papers.daycare_matching import acceptance, behaviour
from edumarkets.papers.daycare_matching.assumptions import GROUPS, REFORM, paper
from edumarkets.papers.daycare_matching.city import City
from edumarkets.report.style import BLUE, GREEN, GREY, INK, ORANGE, PURPLE, RED, SKY, panels

SHADES = dict(zip(GROUPS, (BLUE, ORANGE), strict=True))
PRIORITY_GROUPS = {"disadvantaged": "20% priority group", "vulnerable": "30% priority group"}
# The note to the paper's Figure 6.
TYPICAL = {
    **{"free share": 0.08, "share disadvantaged": 0.22, "travel time": 12.0, "age at start": 18.0},
    **{"weeks demanded": 130.0, "days per week": 5.0, "weeks left": 40.0, "work or study": 1.0},
    **dict.fromkeys(acceptance.DAYS[:4], 1.0),
}


def _curve(axes: Axes, counts: Floats, label: str, colour: str, style: str = "-") -> None:
    curve = segregation_curve(*counts)
    label = f"{label} (Gini {gini(*counts):.2f})"
    axes.plot(curve["minority"], curve["majority"], style, color=colour, label=label)


def _square(axes: Axes, title: str = "") -> None:
    axes.plot([0, 1], [0, 1], color=GREY, linewidth=0.8)
    axes.set(xlabel="Cumulative share of disadvantaged children", title=title, xlim=(0, 1))
    axes.set(ylabel="Cumulative share of advantaged children", ylim=(0, 1))
    axes.legend(loc="upper left")


def segregation(city: City) -> Figure:
    figure, axes = panels(height=4.2)
    _curve(axes, city.children(city.attended), "children placed", BLUE)
    _square(axes)
    axes.set_aspect("equal")
    return figure


def _over_time(city: City, axes: Axes, values: Floats, label: str) -> None:
    first = city.month("start").min()
    years = (city.first_month + np.arange(len(values)) + 0.5) / 12
    axes.plot(years[first:], values[first:], label=label)
    reform = pd.Timestamp(REFORM)
    if years[first] < (date := reform.year + (reform.month - 1) / 12) < years[-1]:
        axes.axvline(date, color=GREY, linestyle=":", linewidth=1)
    axes.set_xticks(np.arange(np.ceil(years[first]), years[-1], dtype=int))
    axes.set_xlabel("Year")


def priority_shares(city: City) -> Figure:
    names = [name for name in PRIORITY_GROUPS if name in city.rolls]
    figure, grid = panels(1, len(names), sharey=True, squeeze=False)
    for axes, name in zip(grid[0], names, strict=True):
        for label, mask in (
            ("income-based", city.income_based),
            ("fixed price", ~city.income_based),
        ):
            share = city.rolls[name] @ mask / np.maximum(city.rolls["enrolled"] @ mask, 1)
            _over_time(city, axes, share, label)
        axes.set_title(PRIORITY_GROUPS[name])
        axes.yaxis.set_major_formatter(PercentFormatter(1))
    grid[0, 0].set_ylabel("Share of enrolled children")
    grid[0, 0].legend()
    return figure


def dissimilarity_over_time(city: City) -> Figure:
    figure, axes = panels(height=3.2)
    for name in filter(city.rolls.__contains__, PRIORITY_GROUPS):
        months = zip(
            city.rolls[name], np.maximum(city.rolls["enrolled"] - city.rolls[name], 0), strict=True
        )
        index = [dissimilarity(a, b) if a.any() and b.any() else np.nan for a, b in months]
        _over_time(city, axes, np.array(index), PRIORITY_GROUPS[name])
    axes.set(ylabel="Dissimilarity index (0 to 1)", ylim=(0, 1.2 * axes.get_ylim()[1]))
    axes.legend()
    return figure


def _histograms(axes: Axes, values: Floats, group: Ints, bins: Floats, label: str) -> None:
    for g, name in enumerate(GROUPS):
        counts = np.histogram(values[group == g], bins)[0] / (group == g).sum()
        axes.stairs(counts, bins, color=SHADES[name], label=name, linewidth=1.6)
    axes.set(xlabel=label, ylabel="Share of families")
    axes.yaxis.set_major_formatter(PercentFormatter(1))


def timing(city: City) -> Figure:
    figure, (left, right) = panels(1, 2)
    weeks = city.traits["weeks left"].to_numpy()
    age, step = city.families["age_weeks"].to_numpy() - weeks, acceptance.WEEKS_IN_MONTH
    _histograms(left, weeks, city.group, step * np.arange(18), "Weeks from application to start")
    _histograms(
        right, age, city.group, step * np.arange(-10, 20), "Child's age on applying (weeks)"
    )
    right.legend()
    return figure


def list_lengths(city: City) -> Figure:
    figure, axes = panels(height=3.2)
    lengths = (city.ranked >= 0).sum(axis=1)
    places = np.arange(1, lengths.max() + 1)
    for g, name in enumerate(GROUPS):
        shares = (lengths[city.group == g, None] == places).mean(axis=0)
        axes.bar(places + 0.4 * g - 0.2, shares, 0.4, color=SHADES[name], label=name)
    axes.set(xlabel="Nurseries listed", ylabel="Share of families", xticks=places)
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    axes.legend()
    return figure


def acceptance_chances(city: City, params: pd.Series) -> Figure:
    figure, (left, right) = panels(1, 2, height=3.7)
    known = acceptance.variables(city)
    first = behaviour.listed_chances(acceptance.chances(city, params, known), city.ranked)[:, 0]
    _histograms(left, first, city.group, np.linspace(0, 1, 21), "Chance of an offer at rank 1")
    left.set_title("Families' first choices")
    left.legend()
    # Nursery traits stay. Everything about the family is zero or typical, but for its group.
    usual: dict = {**TYPICAL, **acceptance.timing(np.array(TYPICAL["weeks left"]))}
    usual |= {name: values.mean() for name, values in acceptance.calendar(city).items()}
    column = np.ones((len(city.group), 1))
    typical = {n: v if len(v) == 1 else usual.get(n, 0.0) * column for n, v in known.items()}
    chance = acceptance.chances(city, params, {**typical, "disadvantaged": known["disadvantaged"]})
    x, y = (chance[np.argmax(city.group == g), 0] for g in (0, 1))
    seats = city.rolls["capacity"].max(axis=0)
    kinds = (
        ("income-based", city.income_based, "o", GREEN),
        ("fixed price", ~city.income_based, "s", PURPLE),
    )
    for label, mask, marker, colour in kinds:
        area = 120 * seats[mask] / seats.max()
        right.scatter(x[mask], y[mask], area, colour, marker=marker, alpha=0.7, label=label)
    right.plot([0, 1], [0, 1], color=GREY, linewidth=0.8)
    right.set(xlabel="Chance if advantaged", ylabel="Chance if disadvantaged")
    right.set_title("A typical family, by nursery")
    right.legend(loc="upper left")
    return figure


def channels(city: City, counts: dict[str, Floats]) -> Figure:
    figure, (left, right) = panels(1, 2, height=4.0)
    _curve(left, city.children(city.attended), "children placed", INK, "--")
    _curve(left, counts["baseline"], "first choices", BLUE)
    _square(left, "Data and demand")
    shades = {
        "baseline": BLUE,
        "spillover": SKY,
        "pricing": PURPLE,
        "other location": GREEN,
        "home": RED,
    }
    for name, colour in shades.items():
        _curve(right, counts[name], "all on" if name == "baseline" else f"no {name}", colour)
    _square(right, "Demand with one channel off")
    return figure


def who_is_left_out(results: dict[str, pd.DataFrame]) -> Figure:
    """Unmatched families by group under the main policies, with the paper's as rings."""
    figure, axes = panels(height=4.2)
    rows = {
        "Decentralised": ("table-8", "decentralised"),
        "KDA with points": ("table-9", "KDA"),
        "KTTC with points": ("table-9", "KTTC"),
        "KTTC, free care": ("table-11", "free"),
        "KTTC, 9% more seats": ("table-11", "more seats"),
        "KTTC, 30% quota": ("table-10", "quota 30%"),
        "KTTC, quota and seats": ("table-10", "quota 30%, more seats"),
    }
    for g, (group, colour) in enumerate(SHADES.items()):
        row, y = f"unmatched: {group}", np.arange(len(rows)) + 0.36 * g - 0.18
        axes.barh(
            y, [results[t].at[row, c] for t, c in rows.values()], 0.34, color=colour, label=group
        )
        theirs = [paper(t).at[row, c] for t, c in rows.values()]
        axes.plot(theirs, y, "o", color=INK, mfc="white", ms=5, label="in the paper" if g else None)
    axes.set(yticks=range(len(rows)), yticklabels=list(rows), xlabel="Families without a place")
    axes.xaxis.set_major_formatter(PercentFormatter(1, 0))
    axes.locator_params(axis="x", steps=[1, 5, 10])
    axes.invert_yaxis()
    axes.grid(axis="y", visible=False)
    axes.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=3, borderaxespad=0)
    return figure
