"""A chapter's results against the paper's, each with its role."""

import math
from collections.abc import Mapping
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
    """Collects rows. `frame` adds a ``verdict`` to each, and keeps its ``note``.

    ``places`` gives the decimals with which a published number is printed, as 0.100 has three.
    """

    def __init__(self, places: Mapping[float, int] | None = None) -> None:
        self.rows: list[dict[str, Any]] = []
        self._places = places or {}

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
        slack: float = 0.0,
        note: str = "",
    ) -> None:
        """One row. ``decimals`` is the paper's rounding, where ``places`` does not have it right.

        ``slack`` is how far the rounding of its inputs can move an arithmetic row. ``note``
        explains a gap; an arithmetic row that differs needs one, as it is an erratum.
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
        if decimals is None and role != "arithmetic":
            decimals = self._places.get(abs(row["published"]))
        self.rows.append({**row, "allowed": _allowed(row, decimals) + slack, "note": note})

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
        card = judged(pd.DataFrame(self.rows, columns=[*COLUMNS, "allowed", "note"]))
        return card[[*COLUMNS, "verdict", "informative", "allowed", "note"]]


def _allowed(row: dict[str, Any], decimals: int | None) -> float:
    """How far from its target the estimate may lie."""
    if row["role"] == "recovered":
        return RECOVERED_WITHIN * row["std_error"]
    if math.isnan(target := row["published"]):
        return math.nan
    if decimals is None:
        decimals = len(np.format_float_positional(target, trim="-").partition(".")[2])
    allowed = 0.5 * 10.0**-decimals * (1 + 1e-9)
    if row["role"] == "arithmetic":
        return allowed
    allowed = max(allowed, CALIBRATED_WITHIN * abs(target))
    if row["role"] == "predicted":
        # The twin and the paper's sample are independent draws, so both errors count.
        spread = math.sqrt(np.nansum([row["std_error"] ** 2, row["published_se"] ** 2]))
        allowed = max(allowed, RECOVERED_WITHIN * spread)
    return allowed


def judged(card: pd.DataFrame) -> pd.DataFrame:
    """Adds the ``verdict``: holds, misses, erratum, or not scored when there is no target.

    A row is ``informative`` if an estimate of zero would fail it.
    """
    target = card["truth"].where(card["role"] == "recovered", card["published"]).astype(float)
    holds = (card["estimate"] - target).abs() <= card["allowed"]
    cases = [target.isna(), holds, card["role"] == "arithmetic"]
    verdict = np.select(cases, ["not scored", "holds", "erratum"], "misses")
    return card.assign(verdict=verdict, informative=target.abs() > card["allowed"])


def tally(card: pd.DataFrame) -> pd.DataFrame:
    """How many rows of each role hold: first those that zero would fail, and then all."""
    scored, holds = card["verdict"] != "not scored", card["verdict"] == "holds"
    flags = {
        "informative": card["informative"],
        "informative that hold": card["informative"] & holds,
        "rows": True,
        "scored": scored,
        "hold": holds,
    }
    counts = pd.DataFrame(flags).groupby(card["role"]).sum()
    return counts.reindex(ROLES).fillna(0).astype(int).rename_axis("role")
