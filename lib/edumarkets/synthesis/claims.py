"""All the papers' conclusions, in one picture."""

import pandas as pd
from matplotlib.figure import Figure

from edumarkets.papers.published import published
from edumarkets.report.style import BLUE, GREY, ORANGE, panels
from edumarkets.synthesis import TITLES
from edumarkets.synthesis.replication import Results

MARKS = {"Holds": (BLUE, "o"), "Fails": (ORANGE, "X"), "Not measured": (GREY, "_")}


def gathered(results: Results) -> pd.DataFrame:
    """The claims of every chapter whose scorecard has run."""
    parts = []
    for chapter, title in TITLES.items():
        file = results.folder / chapter / "claims.csv"
        if file.is_file() and "claim" in (found := pd.read_csv(file)):
            known = published(chapter, "claims")[["statement", "kind"]]
            parts.append(found.join(known, on="claim").assign(chapter=title))
    return pd.concat(parts, ignore_index=True) if parts else pd.DataFrame()


def picture(claims: pd.DataFrame) -> Figure:
    verdict = claims["holds"].map({True: "Holds", False: "Fails"}).fillna("Not measured")
    chapter = pd.factorize(claims["chapter"])[0]
    row = claims.index + 1.5 * (chapter + 1)
    figure, axes = panels(height=1 + 0.19 * row.max())
    for name, (colour, marker) in MARKS.items():
        if (own := verdict == name).any():
            label = f"{name} ({own.sum()})"
            axes.scatter(0 * row[own], row[own], color=colour, marker=marker, label=label)
    for height, claim in zip(row, claims.itertuples(), strict=True):
        planted = " (planted)" * (claim.kind == "planted")
        axes.text(0.025, height, f"{claim.statement}{planted}", va="center", fontsize=9)
    for title, first in pd.Series(row).groupby(claims["chapter"]).min().items():
        axes.text(-0.01, first - 1.1, title, va="center", fontsize=9.5, weight="bold")
    axes.set(xlim=(-0.02, 1), ylim=(row.max() + 0.8, -0.3))
    axes.set_axis_off()
    figure.legend(loc="outside upper right", ncols=3)
    return figure
