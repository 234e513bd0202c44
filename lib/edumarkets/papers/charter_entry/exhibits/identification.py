"""Figures that teach: the fixed point of the toy case, and what identifies the weights on peers."""

from dataclasses import replace

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from scipy import special

from edumarkets.inference.effects import FixedEffects
from edumarkets.papers.charter_entry import moments
from edumarkets.papers.charter_entry.city import PEERS
from edumarkets.papers.charter_entry.exhibits.maps import legend_below
from edumarkets.papers.charter_entry.exhibits.tables import label
from edumarkets.papers.charter_entry.model import Demand
from edumarkets.papers.charter_entry.peer_errors import Within
from edumarkets.papers.charter_entry.schema import CHAPTER
from edumarkets.papers.published import published
from edumarkets.report.style import BLUE, GREY, INK, ORANGE, panels

NONPOOR = PEERS.index("peer_nonpoor")


def fixed_points(tastes: tuple[float, float]) -> Figure:
    figure, axes = panels(1, 2, height=3.4, sharey=True)
    belief = np.linspace(0, 1, 2000)
    for panel, taste in zip(axes, tastes, strict=True):
        share = special.expit(taste * (2 * belief - 1))
        panel.plot(belief, belief, color=GREY, linewidth=0.8)
        panel.plot(belief, share, color=BLUE)
        turns = np.diff(np.sign(share - belief))
        for name, at, fill in (("Stable", turns < 0, INK), ("Unstable", turns > 0, "white")):
            points = belief[1:][at]
            panel.scatter(points, points, 45, fill, edgecolors=INK, zorder=3, label=name)
        panel.set(title=f"A taste of {taste:g}", xlabel="Expected share of group A in school 1")
    axes[0].set_ylabel("The share that results")
    legend_below(figure, axes[0])
    return figure


def movers(demand: Demand) -> Figure:
    """The first stage by campus and year, and the bias if families care for the tract itself."""
    figure, (left, right) = panels(1, 2, height=3.8)
    city, within = demand.city, Within.of(demand.city, demand.gmm)
    shares = {"fitted": within.fitted[:, NONPOOR], "seen": within.peers[:, NONPOOR]}
    points = 100 * pd.DataFrame(shares).groupby(city.rows["unit"]).mean()
    moved = city.panel.groupby("campus")["tract"].transform("nunique") > 1
    left.scatter(*points[~moved].to_numpy().T, 6, GREY, alpha=0.5, label="Stayed")
    left.scatter(*points[moved].to_numpy().T, 12, BLUE, label="Moved")
    left.set(title="Share non-poor, less the campus's mean", ylabel="Observed (points)")
    left.set_xlabel("Predicted by the instruments (points)")
    left.legend()

    tract = city.panel["tract_nonpoor"].to_numpy()[city.rows["unit"]]
    tract, tastes = FixedEffects(moments.effect_codes(city)).residual(tract), np.array([-1, 0, 1])
    broken = [replace(within, delta=within.delta + taste * tract).two_stage for taste in tastes]
    right.plot(tastes, np.array(broken)[:, NONPOOR], color=BLUE, label="Our estimate")
    paper = published(CHAPTER, "table-8").at["peer_nonpoor", "estimate"]
    right.axhline(paper, color=ORANGE, linestyle="--", label="The paper's, which a twin plants")
    right.set(title="If the instrument enters utility", ylabel="Weight on non-poor peers")
    right.set_xlabel("Utility added for the tract's share non-poor")
    right.legend()
    return figure


def peer_weights(demand: Demand, truth: pd.Series | None) -> pd.DataFrame:
    """Least squares beside GMM, and the latter's two errors."""
    within, names = Within.of(demand.city, demand.gmm), list(PEERS)
    columns = {
        "Least squares": pd.Series(np.linalg.lstsq(within.peers, within.delta)[0], names),
        "GMM": demand.gmm.params,
        "Clustered error": demand.gmm.std_errors,
        "Jackknife error": demand.table["std_error"],
        "Paper": published(CHAPTER, "table-8")["estimate"],
    }
    columns |= {} if truth is None else {"Planted": truth}
    return pd.DataFrame(columns).loc[names].rename(label)
