"""Figures of the market and of the static model."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from edumarkets.inference.results import Estimates
from edumarkets.markets.pricing.subsidies import PAID_DAYS, Subsidy
from edumarkets.papers.preschool_competition import families
from edumarkets.papers.preschool_competition.assumptions import CHAPTER, MINUTES_A_MILE
from edumarkets.papers.preschool_competition.exhibits import facts
from edumarkets.papers.preschool_competition.families import STARS
from edumarkets.papers.preschool_competition.model import StaticFit
from edumarkets.papers.published import published
from edumarkets.report.binned import binned, binned_scatter
from edumarkets.report.maps import dot_map, draw_counties, name_places
from edumarkets.report.style import BLUE, GREEN, GREY, INK, ORANGE, RED, band, panels, zero_line
from edumarkets.spatial import geography

STAR_COLOURS = ("#555555", GREEN, ORANGE, BLUE)
BELOW: dict[str, Any] = {"loc": "upper center", "bbox_to_anchor": (0.5, 0), "columnspacing": 0.6}
BELOW["handletextpad"] = 0.1
COLLEGE = "Share of women with a degree"


def showcase(markets: list[str]) -> str:
    """The market to map: the paper's if it is there, or else its neighbour, or the first."""
    return next((name for name in ("Pitt East", "Pitt North") if name in markets), markets[0])


def landmarks(axes: Axes, areas: pd.DataFrame, names: int = 4) -> None:
    """County lines and the largest towns, within the frame. Places abroad get none."""
    counties, frame = geography.county_at(areas).dropna(), axes.axis()
    if len(counties):
        draw_counties(axes, counties)
        axes.axis(frame)
        name_places(axes, geography.counties().at[counties.mode()[0], "state"], names)


def stated(axes: Axes, x: list[float], names: list[str], scale: float = 1.0, **style: Any) -> None:
    """Mark figures that the paper's text gives."""
    values = scale * published(CHAPTER, "text").loc[names, "value"]
    style = {"color": INK, "label": "The paper", **style}
    axes.plot(x, values, "D", markeredgecolor="white", zorder=3, **style)


def centre_map(
    axes: Axes, areas: pd.DataFrame, centres: pd.DataFrame, records: bool = True
) -> None:
    """Centres by rating, over areas that are darker where more women have a degree."""
    dot_map(
        axes,
        areas["lat"],
        areas["lon"],
        areas["college_share"],
        cmap="Purples",
        alpha=0.35,
        vmin=0,
        vmax=1,
    )
    landmarks(axes, areas)
    for n, star in enumerate(STARS if records else ()):
        own = centres[centres["rating"] == n + 1]
        style: dict[str, Any] = {
            "s": 20 + 8 * n,
            "color": STAR_COLOURS[n],
            "edgecolors": "white",
            "linewidths": 0.4,
        }
        axes.scatter(own["lon"], own["lat"], marker="osD^"[n], label=star, **style)


def diagonal(axes: Axes) -> None:
    axes.axline((axes.get_xlim()[0],) * 2, slope=1, color=GREY, linewidth=0.8)


def figure_2(areas: pd.DataFrame, panel: pd.DataFrame, market: str) -> Figure:
    figure, ((college, stars), (seats, state)) = panels(2, 2)
    own, top = areas[areas["market"] == market], facts.latest(panel).query("rating == 4")
    within = (families.miles(own, top) * MINUTES_A_MILE <= 10).sum(axis=1)
    for axes, values, title, label in [
        (college, own["college_share"], f"(a) Education, {market}", COLLEGE),
        (stars, within, "(b) STAR 4 centres", "Centres within 10 minutes"),
        (seats, own["access"], "(c) Access", "Places per child"),
    ]:
        dot_map(axes, own["lat"], own["lon"], values, label, s=14)
        landmarks(axes, own, 3)
        axes.set_title(title)
    binned_scatter(state, areas["college_share"], areas["access"])
    state.set(title="(d) All markets", xlabel=COLLEGE, ylabel="Places per preschooler")
    return figure


def access_map(areas: pd.DataFrame) -> Figure:
    figure, axes = panels(height=4.4)
    dot_map(
        axes, areas["lat"], areas["lon"], areas["access"], "Places per preschooler", vmin=0, vmax=3
    )
    landmarks(axes, areas, 10)
    return figure


def figure_3(panel: pd.DataFrame) -> Figure:
    first = facts.fates(panel)
    figure, pair = panels(1, 2)
    outcomes = {
        "Closed by the last year": first["closed"],
        "At STAR 4, if still open": first["at_top"],
    }
    for axes, (title, outcome) in zip(pair, outcomes.items(), strict=True):
        table = 100 * binned(first["log_income"], outcome, bins=5)
        axes.bar(
            table.index + 1, table["estimate"], yerr=table["upper"] - table["estimate"], ecolor=GREY
        )
        axes.set(
            title=title,
            xlabel="Neighbourhood income, poorest fifth first",
            ylabel="% of centres",
        )
    for axes, what in zip(pair, ("STAR 1 centres that close", "Survivors at STAR 4"), strict=True):
        stated(axes, [1, 5], [f"{what}, poorest fifth", f"{what}, richest fifth"], 100)
        axes.set_ylim(bottom=0)
    pair[0].legend()
    return figure


def figure_4(studies: Mapping[str, Estimates]) -> Figure:
    figure, axes = panels()
    for (name, study), colour in zip(studies.items(), (ORANGE, BLUE), strict=True):
        table = study.table.reindex(sorted([*study.params.index, -1]), fill_value=0.0).loc[-5:5]
        band(axes, table.index, table, name, colour)
        said = f"Price five years after STAR 4, {name.lower()}"
        stated(axes, [5], [said], color=colour, label="The paper, at five years")
    zero_line(axes)
    axes.set(xlabel="Years since the first upgrade to STAR 4", ylabel="Change in price ($ a day)")
    axes.legend()
    return figure


def figure_5(areas: pd.DataFrame, panel: pd.DataFrame, market: str, records: bool) -> Figure:
    figure, (left, right) = panels(1, 2, height=3.8)
    own = areas[areas["market"].astype(str) == market]
    centre_map(left, own, facts.latest(panel[panel["market"] == market]), records)
    if records:
        left.legend(**BELOW, ncols=4)
    dot_map(
        right,
        own["lat"],
        own["lon"],
        own["college_share"],
        COLLEGE,
        s=18 * own["preschoolers"] / own["preschoolers"].mean(),
    )
    landmarks(right, own)
    left.set_title(f"(a) Centres, {market}" if records else "(a) Centres are hidden")
    right.set_title("(b) Areas, sized by preschoolers")
    return figure


def _by_rating(panel: pd.DataFrame, columns: Mapping[str, pd.Series]) -> Figure:
    figure, pair = panels(1, 2)
    for axes, (label, values) in zip(pair, columns.items(), strict=True):
        groups = values.dropna().groupby(panel["rating"])
        names = [STARS[rating - 1] for rating in groups.groups]
        axes.boxplot(
            [own for _, own in groups],
            tick_labels=names,
            whis=(5, 95),
            showfliers=False,
            medianprops={"color": RED},
        )
        axes.set_ylabel(label)
    return figure


def _middle_year(panel: pd.DataFrame) -> pd.DataFrame:
    return panel[panel["year"] == max(panel["year"].max() - 3, panel["year"].min())]


def figure_6(panel: pd.DataFrame) -> Figure:
    year = _middle_year(panel)
    columns = {
        "Marginal cost ($ a child a day)": year["cost"],
        "Variable profit ($1,000 a year)": year["profit"] / 1e3,
    }
    return _by_rating(panel, columns)


def figure_e2(panel: pd.DataFrame) -> Figure:
    last = facts.latest(panel)
    quality = last["lasting_quality"] - last.groupby("market")["lasting_quality"].transform("mean")
    columns = {
        "Markup ($ a day)": _middle_year(panel)["markup"],
        "ξ, less its market's mean": quality[last["reports"]],
    }
    return _by_rating(panel, columns)


def figure_b1(rules: Subsidy, years: list[int]) -> Figure:
    figure, axes = panels(height=3.0)
    for star, colour, rates in zip(
        STARS, STAR_COLOURS, np.array([rules.rates(y) for y in years]).T, strict=True
    ):
        axes.plot(years, rates, "o-", color=colour, label=star, markersize=4)
    axes.set(xlabel="Year", ylabel="Add-on ($ a child a day)")
    axes.legend()
    return figure


def figure_b2(rules: Subsidy, markets: pd.DataFrame) -> Figure:
    figure, (copay, allowance, paid) = panels(1, 3, height=2.9)
    incomes = np.linspace(0, rules.eligibility * rules.poverty_line)
    copay.plot(incomes / 1e3, rules.copay_share * incomes / PAID_DAYS)
    copay.set(title="(a) Co-payment", xlabel="Income ($1,000 a year)", ylabel="$ a day")
    allowance.hist(markets["allowance"], bins=8, rwidth=0.9)
    allowance.set(title="(b) Allowance", xlabel="$ a day", ylabel="Markets")
    prices, typical = np.linspace(0, 60, 200), rules.change(allowance=markets["allowance"].median())
    for smoothing, label, colour in ((1e-6, "Rule", GREY), (rules.smoothing, "Rounded", BLUE)):
        paid.plot(
            prices,
            typical.change(smoothing=smoothing).family_price(prices, 0.6 * incomes[-1]),
            color=colour,
            label=label,
        )
    paid.set(title="(c) What one family pays", xlabel="List price ($ a day)", ylabel="$ a day")
    paid.legend()
    return figure


def figure_d1(areas: pd.DataFrame) -> Figure:
    figure, axes = panels(height=3.2)
    binned_scatter(axes, areas["college_share"], 100 * areas["attendance"], "Ours")
    groups = [
        f"Enrolled, where {share} have a degree" for share in ("under a quarter", "over half")
    ]
    stated(axes, [0.125, 0.75], groups, 100, label="The paper: under a quarter, and over half")
    axes.legend()
    axes.set(xlabel=COLLEGE, ylabel="Preschoolers in a centre (%)")
    return figure


def figure_d2(panel: pd.DataFrame) -> Figure:
    figure, pair = panels(1, 2)
    exits = (panel["next"] == 0).where(panel["next"].notna())
    entries = (~panel["centre_id"].duplicated()).where(panel["year"] > panel["year"].min())
    for axes, (title, moved) in zip(pair, {"Exit": exits, "Entry": entries}.items(), strict=True):
        binned_scatter(axes, np.exp(panel["log_income"]) / 1e3, 100 * moved.astype(float))
        axes.set(title=title, xlabel="Typical income nearby ($1,000)", ylabel="% of centres a year")
    return figure


def figure_e1(static: StaticFit) -> Figure:
    figure, (missing, fit) = panels(1, 2)
    panel, test = static.panel, static.imputation
    gaps = 100 * panel["enrolment"].isna().groupby([panel["rating"], panel["year"]]).mean()
    for rating, own in gaps.groupby("rating"):
        missing.plot(own.droplevel(0), color=STAR_COLOURS[rating - 1], label=STARS[rating - 1])
    missing.set(title="(a) Centres with no report", xlabel="Year", ylabel="% of centres")
    missing.legend()
    binned_scatter(fit, test["predicted"], test["reported"])
    explained = 1 - ((test["reported"] - test["predicted"]) ** 2).mean() / test["reported"].var()
    fit.set(
        title=f"(b) Held-out reports, R² = {explained:.2f}",
        xlabel="Predicted children",
        ylabel="Reported children",
    )
    diagonal(fit)
    return figure


def figure_e3(panel: pd.DataFrame) -> Figure:
    figure, pair = panels(1, 2)
    shares = {
        "Paying privately": (panel["predicted"] - panel["subsidised"], panel["private_enrolment"]),
        "Subsidised": (panel["subsidised"], panel["enrolment"] - panel["private_enrolment"]),
    }
    for axes, (title, (model, data)) in zip(pair, shares.items(), strict=True):
        binned_scatter(axes, 100 * model / panel["size"], 100 * data / panel["size"])
        axes.set(title=title, xlabel="Model's market share (%)", ylabel="Reported market share (%)")
        diagonal(axes)
    return figure
