"""Figures for a fitted MTE model."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from edumarkets.errors import public
from edumarkets.report.style import BLUE, COLOURS, GREY, ORANGE, band, panels, zero_line
from edumarkets.treatment.marginal.results import MTEResults

RESISTANCE = "Resistance to treatment, u (quantile)"


def draw_curve(axes: Axes, fit: MTEResults, level: float, uniform: bool = False) -> None:
    curve = fit.curve(level=level, uniform=uniform)
    band(axes, curve.index, curve, f"MTE, with its {level:.0%} {'uniform ' * uniform}band")
    axes.axvspan(0, fit.support[0], color=GREY, alpha=0.2, linewidth=0, label="Extrapolated")
    axes.axvspan(fit.support[1], 1, color=GREY, alpha=0.2, linewidth=0)
    zero_line(axes)
    axes.set(xlim=(0, 1), xlabel=RESISTANCE, ylabel="Effect, in the outcome's units")
    axes.legend()


@public
def plot_mte(fit: MTEResults, level: float = 0.95, *, uniform: bool = False) -> Figure:
    """The MTE curve with its band. Grey marks what lies outside the common support."""
    figure, axes = panels()
    draw_curve(axes, fit, level, uniform)
    return figure


@public
def plot_support(fit: MTEResults) -> Figure:
    """Histograms of the propensity score among the treated and the untreated."""
    figure, axes = panels(height=3.3)
    scores = fit.propensity
    for state, label, colour in ((0, "Untreated", ORANGE), (1, "Treated", BLUE)):
        own = scores.loc[scores["treated"] == state, "score"]
        axes.hist(own, np.linspace(0, 1, 51).tolist(), color=colour, alpha=0.6, label=label)
    axes.set(xlim=(0, 1), xlabel="Propensity score", ylabel="Number of people")
    axes.legend()
    return figure


@public
def plot_weights(fit: MTEResults) -> Figure:
    """The weight that each average puts on each resistance."""
    figure, axes = panels(height=3.3)
    for (name, weight), colour in zip(fit.weights().items(), COLOURS, strict=False):
        axes.plot(weight, label=str(name).upper(), color=colour)
    axes.set(xlim=(0, 1), xlabel=RESISTANCE, ylabel="Weight (density)")
    axes.legend()
    return figure
