"""The book's one figure style. The colours are Okabe and Ito's, which suit colour-blind readers."""

from typing import Any

import matplotlib as mpl
from cycler import cycler
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogFormatterSciNotation, NullFormatter
from numpy.typing import ArrayLike

BLUE, ORANGE, GREEN, RED = "#0072B2", "#E69F00", "#009E73", "#D55E00"
PURPLE, SKY, GREY, INK = "#CC79A7", "#56B4E9", "#8A8A8A", "#222222"
COLOURS = (BLUE, ORANGE, GREEN, RED, PURPLE, SKY, INK, GREY)
SEQUENTIAL, DIVERGING = "cividis", "PuOr"

STYLE: dict[Any, Any] = {
    "axes.axisbelow": True,
    "axes.edgecolor": GREY,
    "axes.grid": True,
    "axes.prop_cycle": cycler(color=COLOURS),
    "axes.spines.right": False,
    "axes.spines.top": False,
    "axes.titlelocation": "left",
    "axes.titlesize": 10,
    "figure.titlesize": 10.5,
    "font.size": 9.5,
    "grid.color": "#ECECEC",
    "image.cmap": SEQUENTIAL,
    "legend.fontsize": 8.5,
    "legend.frameon": False,
    "lines.linewidth": 1.8,
    "savefig.dpi": 130,
    "savefig.facecolor": "white",
    # Names from users' files may hold "$". Labels use Unicode for symbols instead.
    "text.parse_math": False,
}


def panels(
    rows: int = 1, columns: int = 1, *, height: float | None = None, **options: Any
) -> tuple[Figure, Any]:
    """A page-wide figure in the house style, and its axes as `Figure.subplots` returns them."""
    mpl.rcParams.update(STYLE)
    height = height or (3.9 if rows == columns == 1 else 0.6 + 2.7 * rows)
    figure = Figure(figsize=(7.6, height), layout="constrained")
    return figure, figure.subplots(rows, columns, **options)


def plain_log_ticks(figure: Figure) -> None:
    """Matplotlib writes a log axis's ticks as maths, which the house style does not parse."""
    for axis in (axis for axes in figure.axes for axis in (axes.xaxis, axes.yaxis)):
        if isinstance(axis.get_major_formatter(), LogFormatterSciNotation):
            axis.set_major_formatter("{x:,g}")
            axis.set_minor_formatter(NullFormatter())


def band(
    axes: Axes, x: ArrayLike, table: Any, label: str | None = None, colour: str = BLUE
) -> None:
    """A line through a table's ``estimate``, shaded from its ``lower`` to its ``upper`` limit."""
    axes.fill_between(x, table["lower"], table["upper"], color=colour, alpha=0.18, linewidth=0)
    axes.plot(x, table["estimate"], color=colour, label=label)


def zero_line(axes: Axes) -> None:
    axes.axhline(0, color=GREY, linewidth=0.8)
