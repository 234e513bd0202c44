"""What tells strategic families from naive ones, and what breaks it."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from edumarkets.papers.daycare_matching import small_market
from edumarkets.report.style import BLUE, GREY, ORANGE, panels

BINS = 6


def exclusion(market: small_market.SmallMarket, leaks: pd.DataFrame) -> Figure:
    """``leaks`` is from `small_market.with_leaks`."""
    figure, (left, right) = panels(1, 2, height=3.5)
    chances, favourite = market.lists.chance[:, 0], market.utility.argmax(axis=1)
    cell = np.arange(len(favourite)), favourite
    cells = pd.DataFrame({"chance": chances[cell], "first": market.lists.ranked[:, 0] == favourite})
    # Within each nursery, so that its popularity plays no part.
    bins = chances.argsort(axis=0).argsort(axis=0)[cell] * BINS // len(favourite)
    for name, mine, colour, style in (
        ("naive", ~market.strategic, BLUE, "o-"),
        ("strategic", market.strategic, ORANGE, "s-"),
    ):
        means = cells[mine].groupby(bins[mine]).mean()
        left.plot(means["chance"], means["first"], style, color=colour, label=name)
    left.set(
        xlabel="Chance at the favourite, as free seats vary", ylabel="Share that list it first"
    )
    left.set(title="Free seats move only the strategic", ylim=(0, None))
    left.xaxis.set_major_formatter(PercentFormatter(1, 0))

    errors = 1.96 * leaks["std_error"]
    right.errorbar(
        leaks.index, leaks["estimate"], errors, fmt="s-", color=ORANGE, label="estimated"
    )
    right.plot(leaks.index, leaks["truth"], "--", color=GREY, label="planted")
    right.set(xlabel="Hidden utility of one SD more free seats (σ)", ylabel="Share strategic")
    right.set(title="Unless families like free seats", ylim=(0, None))
    for axes in (left, right):
        axes.yaxis.set_major_formatter(PercentFormatter(1, 0))
        axes.locator_params(axis="y", steps=[1, 5, 10])
    left.legend(loc="lower right")
    right.legend(loc="upper left")
    return figure
