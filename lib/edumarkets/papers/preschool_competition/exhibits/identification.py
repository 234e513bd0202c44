"""What identifies demand and the game's costs, drawn from the notebooks' toy cases."""

import pandas as pd
from matplotlib.figure import Figure

from edumarkets.report.style import BLUE, GREY, INK, ORANGE, RED, panels


def price_instrument(toy: pd.DataFrame, estimates: pd.DataFrame, truth: float) -> Figure:
    """``estimates`` has a column for each method, by the part of ξ that entrants foresee."""
    figure, (first, bias) = panels(1, 2)
    first.plot(toy.groupby("centres")["price"].mean(), "o-")
    first.set(title="(a) The first stage", xlabel="Centres in town", ylabel="Mean price ($ a day)")
    for (name, values), style in zip(estimates.items(), ("s--", "o-"), strict=True):
        bias.plot(values, style, color=BLUE if style == "o-" else ORANGE, label=name)
    bias.axhline(truth, color=INK, linewidth=0.8, label="Truth")
    bias.set(
        title="(b) When entry follows demand",
        xlabel="Rise in ξ with each further centre",
        ylabel="Estimated α (utility for a dollar)",
    )
    bias.legend()
    return figure


def exit_curve(exits: pd.Series, indices: pd.DataFrame) -> Figure:
    """Both are indexed by profit. ``indices`` has h(P) for each discount factor, the true first."""
    figure, (curve, line) = panels(1, 2)
    curve.plot(100 * exits, "o-")
    curve.set(title="(a) What we see", xlabel="Profit ($1,000 a day)", ylabel="Exits (% a year)")
    for (discount, index), colour, mark in zip(
        indices.items(), (BLUE, RED), ("o-", "s--"), strict=True
    ):
        line.plot(index, index.index, mark, color=colour, label=f"Assuming ρ = {discount}")
    line.axvline(0, color=GREY, linewidth=0.8)
    line.set(
        title="(b) What it reveals", xlabel="h(P), in units of σ", ylabel="Profit ($1,000 a day)"
    )
    line.legend(loc="lower right")
    return figure
