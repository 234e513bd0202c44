"""The chapter's figures."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from edumarkets.numerics.arrays import Floats
from edumarkets.papers.published import published_column
from edumarkets.papers.universal_care.schema import BACKGROUND, OUTCOMES
from edumarkets.papers.universal_care.twin.towns import CHAPTER
from edumarkets.report.style import BLUE, GREEN, GREY, INK, ORANGE, band, panels, zero_line
from edumarkets.report.treatment import RESISTANCE, draw_curve
from edumarkets.treatment.marginal.results import MTEResults
from edumarkets.treatment.ordered.roy import OrderedRoyResults

EFFECT = "Effect on the chance of being ready"


def identification(p: Floats, y: Floats, slope: Floats) -> Figure:
    """The mean outcome by score, and its derivative."""
    figure, (left, right) = panels(1, 2)
    left.plot(p, y, color=BLUE)
    for at in (len(p) // 6, 5 * len(p) // 6):
        near = p[at] + np.array([-0.12, 0.12])
        left.plot(near, y[at] + slope[at] * (near - p[at]), color=ORANGE)
        right.plot(p[at], slope[at], "o", color=ORANGE, zorder=3)
    left.set(
        title="What the data show", xlabel="Score p", ylabel="Mean outcome, less that at p = 0"
    )
    right.plot(p, slope, color=BLUE)
    zero_line(right)
    right.set(title="Its slope", xlabel=RESISTANCE, ylabel="Gain from care")
    return figure


def figure_1(children: pd.DataFrame) -> Figure:
    figure, (left, right) = panels(1, 2)
    cohorts = children.groupby("cohort")
    rates = {cohort: rate.to_numpy() for cohort, rate in cohorts["coverage"]}
    left.boxplot(
        list(rates.values()),
        positions=list(rates),
        whis=(5, 95),
        showfliers=False,
        manage_ticks=False,
    )
    left.plot(cohorts["coverage"].mean(), color=BLUE, marker="o", markersize=3, label="Mean")
    left.set(
        title="A. Coverage at age three", xlabel="Examination cohort", ylabel="Places per child"
    )
    for level, shares in pd.crosstab(
        children["cohort"], children["level"], normalize="index"
    ).items():
        right.plot(shares, marker="o", markersize=3, label=f"{level:g} year" + "s" * (level != 1))
    right.set(
        title="B. Years in child care", xlabel="Examination cohort", ylabel="Share of children"
    )
    for axes in (left, right):
        axes.legend()
    return figure


def figure_2(fit: MTEResults, children: pd.DataFrame) -> Figure:
    figure, axes = panels()
    low, high = children["coverage"].quantile([0.005, 0.995])
    coverage = np.linspace(low, high, 9)
    traits = children.loc[fit.propensity.index].select_dtypes("number")
    for minority, colour, group in ((0, BLUE, "Majority"), (1, ORANGE, "Minority")):
        for female, line, sex in ((0, "-", "boys"), (1, "--", "girls")):
            scores = [
                fit.predict_score(
                    traits.assign(z=z, z2=z**2, minority=minority, female=female)
                ).mean()
                for z in coverage - children["coverage"].mean()
            ]
            axes.plot(coverage, scores, line, color=colour, label=f"{group} {sex}")
    axes.set(xlabel="Coverage (places per child)", ylabel="Chance of attending for three years")
    axes.legend()
    return figure


def paper_line(u: Floats) -> pd.Series:
    slope = 2 * published_column(CHAPTER, "table-4", "(2)").at["p^2", "estimate"]
    ate = published_column(CHAPTER, "table-5", "Baseline").at["ate", "estimate"]
    return pd.Series(ate + slope * (u - 0.5), u)


def figure_4(fit: MTEResults, iv: pd.DataFrame) -> Figure:
    figure, axes = panels(3, 2, height=8.2, sharex=True)
    for unused in axes[0]:
        unused.remove()
    top = figure.add_subplot(axes[0, 0].get_gridspec()[0, :])
    u, weights = fit.curve().index.to_numpy(), fit.weights()
    top.plot(paper_line(u), "--", color=INK, linewidth=1, label="The paper's line")
    draw_curve(top, fit, 0.9)
    top.set(title="A. At mean covariates", ylabel=EFFECT)
    for row, names in ((1, {"tt": BLUE, "tut": ORANGE}), (2, {"iv": GREEN})):
        for name, colour in names.items():
            axes[row, 0].plot(
                fit.curve(among=name)["estimate"], color=colour, label=f"MTE for {name.upper()}"
            )
            axes[row, 1].plot(weights[name], color=colour, label=name.upper())
        axes[row, 0].set(ylabel="Effect")
        axes[row, 1].set(title="Weights", ylabel="Density")
    axes[1, 0].set_title("B. Treated and untreated children")
    axes[2, 0].set_title("C. Children moved by the instrument")
    axes[2, 0].axhline(
        iv.at["iv", "estimate"], color=INK, linestyle="--", linewidth=1, label="2SLS"
    )
    axes[2, 0].axhline(
        iv.at["iv_from_mte", "estimate"], color=GREY, linestyle=":", label="Weighted MTE"
    )
    for panel in axes[1:].flat:
        panel.legend()
    for panel in axes[2]:
        panel.set_xlabel(RESISTANCE)
    return figure


def figure_5(curves: Mapping[str, pd.Series], effect: str = EFFECT) -> Figure:
    figure, axes = panels()
    for (name, curve), line in zip(
        curves.items(), ("-", "--", "-.", ":", (0, (1, 3))), strict=False
    ):
        axes.plot(curve, linestyle=line, label=name)
    zero_line(axes)
    axes.set(xlabel=RESISTANCE, ylabel=effect)
    axes.legend()
    return figure


def figure_6(fit: OrderedRoyResults) -> Figure:
    figure, axes = panels()
    curves = fit.curve(level=0.9)
    for step, colour in zip(fit.effects.index, (ORANGE, BLUE), strict=False):
        band(axes, curves.loc[step].index, curves.loc[step], f"{step} years", colour)
    zero_line(axes)
    axes.set(xlabel=RESISTANCE, ylabel=EFFECT)
    axes.legend()
    return figure


def figure_7(parts: Mapping[str, pd.DataFrame]) -> Figure:
    figure, axes = panels(2, 3, sharex=True, sharey=True, height=5.2)
    for letter, panel, name in zip("ABCDEF", axes.flat, ["ready", *BACKGROUND], strict=True):
        panel.set_title(f"{letter}. {(OUTCOMES | BACKGROUND)[name]}", fontsize=9)
        if name in parts:
            panel.plot(parts[name]["y1"], color=BLUE, label="Treated")
            panel.plot(parts[name]["y0"], "--", color=ORANGE, label="Untreated")
        else:
            panel.text(0.5, 0.5, "Skipped: not in the data", ha="center", transform=panel.transAxes)
    axes[0, 0].legend()
    axes[1, 1].set_xlabel(RESISTANCE)
    figure.supylabel("Unobserved part (probability)", fontsize=9.5)
    return figure


def elsewhere(fits: Mapping[str, MTEResults], units: Mapping[str, str]) -> Figure:
    figure, axes = panels(2, 2, sharex=True, height=5.8)
    for panel, (name, fit) in zip(axes.flat, fits.items(), strict=True):
        draw_curve(panel, fit, 0.95)
        panel.set(title=name, ylabel=units[name])
        panel.get_legend().remove()
    figure.legend(*panel.get_legend_handles_labels(), loc="outside lower left", ncols=2)
    return figure
