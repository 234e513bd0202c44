"""All the papers' conclusions, in one picture."""

import pandas as pd
from matplotlib.figure import Figure

from edumarkets.papers import verdicts
from edumarkets.report.style import BLUE, GREY, INK, ORANGE, RED, SKY, panels
from edumarkets.synthesis import TITLES

# Each verdict's colour and shape. Hollow ones are for planted claims.
MARKS = {
    verdicts.ROBUST: (BLUE, "o"),
    verdicts.FRAGILE: (ORANGE, "D"),
    verdicts.NOT_REPRODUCED: (RED, "X"),
    verdicts.DETECTED: (SKY, "o"),
    verdicts.UNDERPOWERED: (ORANGE, "D"),
}
BAR_START, BAR_LENGTH = 0.87, 0.13


def gathered() -> pd.DataFrame:
    """Every chapter's verdicts, with those that test its reasoning first."""
    tables = [verdicts.verdicts(chapter).assign(chapter=title) for chapter, title in TITLES.items()]
    return pd.concat(t.sort_values("kind", ascending=False, kind="stable") for t in tables)


def headline(claims: pd.DataFrame) -> str:
    predicted, planted = (claims[claims["kind"] == kind] for kind in ("predicted", "planted"))
    robust, fragile, lost = (predicted["verdict"].eq(name).sum() for name in list(MARKS)[:3])
    detected = planted["verdict"].eq(verdicts.DETECTED).sum()
    return (
        f"Of the {len(predicted)} conclusions that test the papers' reasoning, {robust} are "
        f"robust, {fragile} fragile and {lost} not reproduced. The other {len(planted)} are "
        f"planted in the twins, and samples of the papers' sizes detect {detected} of them."
    )


def picture(claims: pd.DataFrame) -> Figure:
    rows = 1.5 * (pd.factorize(claims["chapter"])[0] + 1) + range(len(claims))
    figure, axes = panels(height=0.5 + 0.19 * rows.max())
    for row, claim in zip(rows, claims.itertuples(), strict=True):
        (colour, marker), planted = MARKS[claim.verdict], claim.kind == "planted"
        fill = "white" if planted else colour
        axes.plot(0, row, marker, color=colour, markerfacecolor=fill, markersize=6.5, mew=1.2)
        axes.text(0.018, row, claim.verdict, va="center", fontsize=8, color=INK)
        style = "italic" if planted else "normal"
        axes.text(0.145, row, claim.statement, va="center", fontsize=8.5, style=style)
        lengths = [BAR_LENGTH, BAR_LENGTH * claim.holds / claim.seeds]
        axes.barh([row, row], lengths, 0.55, left=BAR_START, color=["#E6E6E6", colour])
    for title, first in pd.Series(rows).groupby(claims["chapter"].to_numpy()).min().items():
        axes.text(-0.01, first - 1.1, title, va="center", fontsize=9.5, weight="bold")
    label = f"Holds on, of {claims['seeds'].max()} twins"
    axes.text(1, 0.4, label, ha="right", va="center", fontsize=8, color=GREY)
    axes.set(xlim=(-0.02, 1), ylim=(rows.max() + 0.8, -0.3))
    axes.set_axis_off()
    return figure
