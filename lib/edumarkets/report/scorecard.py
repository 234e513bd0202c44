"""A chapter's results against the paper's, each with its role."""

import math
from typing import Any

import numpy as np
import pandas as pd

from edumarkets.errors import one_of

ROLES = ("calibrated", "recovered", "predicted", "arithmetic")
COLUMNS = [
    "exhibit",
    "quantity",
    "role",
    "published",
    "published_se",
    "truth",
    "estimate",
    "std_error",
]
RECOVERED_WITHIN = 2.5
CALIBRATED_WITHIN = 0.05


class Scorecard:
    """Collects rows. `frame` adds a ``verdict`` to each, and keeps its ``note``."""

    def __init__(self) -> None:
        self.rows: list[dict[str, Any]] = []

    def add(
        self,
        exhibit: str,
        quantity: str,
        role: str,
        *,
        estimate: float,
        published: float = math.nan,
        published_se: float = math.nan,
        truth: float | None = math.nan,
        std_error: float = math.nan,
        decimals: int | None = None,
        note: str = "",
    ) -> None:
        """One row. ``decimals`` is the paper's rounding, where trailing zeros hide it.

        ``note`` explains a gap; an arithmetic row that differs needs one, as it is an erratum.
        """
        numbers = [
            published,
            published_se,
            math.nan if truth is None else truth,
            estimate,
            std_error,
        ]
        values = [exhibit, quantity, one_of("role", role, ROLES), *map(float, numbers)]
        row: dict[str, Any] = dict(zip(COLUMNS, values, strict=True))
        self.rows.append({**row, "verdict": _verdict(row, decimals), "note": note})

    def add_table(
        self,
        exhibit: str,
        role: str,
        ours: pd.DataFrame | pd.Series,
        published: pd.DataFrame | pd.Series,
        truth: pd.Series | None = None,
        prefix: str = "",
        note: str = "",
    ) -> None:
        """A row for each of our values that the paper also has, matched by name.

        Frames have the columns ``estimate`` and ``std_error``.
        """
        mine, theirs = (
            t.to_frame("estimate") if isinstance(t, pd.Series) else t for t in (ours, published)
        )
        for name in mine.index.intersection(theirs["estimate"].dropna().index, sort=False):
            self.add(
                exhibit,
                f"{prefix}{name}",
                role,
                estimate=mine.at[name, "estimate"],
                std_error=mine.loc[name].get("std_error", math.nan),
                published=theirs.at[name, "estimate"],
                published_se=theirs.loc[name].get("std_error", math.nan),
                truth=None if truth is None else truth.get(name),
                note=note,
            )

    def frame(self) -> pd.DataFrame:
        return pd.DataFrame(self.rows, columns=[*COLUMNS, "verdict", "note"])


def _verdict(row: dict[str, Any], decimals: int | None) -> str:
    """``holds``, ``misses``, ``erratum``, or ``not scored`` when there is nothing to compare."""
    target = row["truth"] if row["role"] == "recovered" else row["published"]
    if math.isnan(target):
        return "not scored"
    gap = abs(row["estimate"] - target)
    if row["role"] == "recovered":
        return "holds" if gap <= RECOVERED_WITHIN * row["std_error"] else "misses"
    if decimals is None:
        decimals = len(np.format_float_positional(target, trim="-").partition(".")[2])
    allowed = 0.5 * 10.0**-decimals * (1 + 1e-9)
    if row["role"] == "arithmetic":
        return "holds" if gap <= allowed else "erratum"
    allowed = max(allowed, CALIBRATED_WITHIN * abs(target))
    if row["role"] == "predicted":
        # The twin and the paper's sample are independent draws, so both errors count.
        spread = math.sqrt(np.nansum([row["std_error"] ** 2, row["published_se"] ** 2]))
        allowed = max(allowed, RECOVERED_WITHIN * spread)
    return "holds" if gap <= allowed else "misses"


def tally(card: pd.DataFrame) -> pd.DataFrame:
    """How many rows of each role hold."""
    scored = card[card["verdict"] != "not scored"]
    counts = pd.DataFrame(
        {
            "rows": card["role"].value_counts(),
            "scored": scored["role"].value_counts(),
            "hold": scored.loc[scored["verdict"] == "holds", "role"].value_counts(),
        }
    )
    return counts.reindex(ROLES).fillna(0).astype(int).rename_axis("role")
