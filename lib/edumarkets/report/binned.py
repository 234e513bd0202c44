"""Binned scatter plots."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from numpy.typing import ArrayLike
from scipy import stats

from edumarkets.errors import InputError, in_range
from edumarkets.inference.results import estimate_table
from edumarkets.report.style import BLUE

FEWEST_IN_A_BIN = 10  # So that no dot stands for one record.


def binned(x: ArrayLike, y: ArrayLike, bins: int | None = None) -> pd.DataFrame:
    """Means in bins of equal size, with the 95% limits of each mean of ``y``.

    By default the number of bins minimises mean squared error, by the rule of thumb of Cattaneo,
    Crump, Farrell and Feng: (n·E[slope²] / (6·variance))^⅓, with slopes in quantiles of ``x``.

    >>> binned(range(40), [0] * 20 + [1] * 20, bins=2)["estimate"].tolist()
    [0.0, 1.0]
    """
    data = pd.DataFrame({"x": np.asarray(x, float), "y": np.asarray(y, float)})
    data = data[np.isfinite(data).all(axis=1)]
    if data.empty:
        raise InputError("A binned scatter needs rows in which both values are known.")
    rank = (stats.rankdata(data["x"]) - 0.5) / len(data)
    if bins is None:
        curve = np.polynomial.Polynomial.fit(
            rank, data["y"], min(3, len(set(rank)) - 1), domain=[0, 1]
        )
        noise = np.mean((data["y"] - curve(rank)) ** 2) + 1e-300
        best = np.ceil((len(data) * np.mean(curve.deriv()(rank) ** 2) / (6 * noise)) ** (1 / 3))
        bins = int(max(min(max(best, 5), 40, len(data) // FEWEST_IN_A_BIN), 1))
    in_range("bins", bins, 1, whole=True)
    groups = data.groupby((rank * bins).astype(int))
    table = estimate_table(groups["y"].mean(), groups["y"].sem())
    return table.assign(x=groups["x"].mean(), rows=groups.size())


def binned_scatter(
    axes: Axes, x: ArrayLike, y: ArrayLike, label: str | None = None, colour: str = BLUE
) -> None:
    table = binned(x, y)
    axes.vlines(table["x"], table["lower"], table["upper"], color=colour, linewidth=1, alpha=0.6)
    axes.plot(table["x"], table["estimate"], "o", color=colour, markersize=4, label=label)
