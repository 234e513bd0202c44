"""A paper's conclusions, each as a measure that is positive if it holds."""

from collections.abc import Callable, Mapping

import numpy as np
import pandas as pd

from edumarkets.papers.published import published

Lookup = Callable[[str, str], float]


def lookup(card: pd.DataFrame, column: str = "estimate") -> Lookup:
    """Finds a scorecard's number by exhibit and quantity. One that the data do not give is NaN."""
    rows = card[card["role"] != "arithmetic"]
    values = dict(
        zip(zip(rows["exhibit"], rows["quantity"], strict=True), rows[column], strict=True)
    )
    return lambda exhibit, quantity: float(values.get((exhibit, quantity), np.nan))


def verdicts(chapter: str, measures: Mapping[str, float]) -> pd.DataFrame:
    """Every claim of the chapter, whether or not it holds. ``holds`` is blank if not measured."""
    claims = published(chapter, "claims")
    estimate = pd.Series({claim: measures[claim] for claim in claims.index}, dtype=float)
    holds = (estimate > 0).astype("boolean").where(estimate.notna())
    return claims.assign(estimate=estimate, holds=holds)
