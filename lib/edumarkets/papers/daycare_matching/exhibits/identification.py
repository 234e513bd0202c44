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
    chance = market.lists.chance[:, 0]
    first = market.lists.ranked[:, :1] == np.arange(chance.shape[1])
    # Within each nursery, so that its popularity plays no part.
    bins = chance.argsort(axis=0).argsort(axis=0) * BINS // len(chance)
    for name, mine, colour, style in (
        ("naive", ~market.strategic, BLUE, "o-"),
        ("strategic", market.strategic, ORANGE, "s-"),
    ):
        cells = pd.DataFrame({"chance": chance[mine].ravel(), "first": first[mine].ravel()})
        means = cells.groupby(bins[mine].ravel()).mean()
        left.plot(means["chance"], means["first"], style, color=colour, label=name)
    left.set(xlabel="Chance of an offer, as free seats vary", ylabel="Share that list it first")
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
        axes.legend(loc="upper left")
    return figure
