"""Choices in long format: one row for each chooser and available alternative."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from edumarkets.errors import DataWarning, InputError, listed
from edumarkets.inference.formulas import split
from edumarkets.inference.rows import Cluster, Rows, read_on_the_left, read_rows
from edumarkets.limits import require
from edumarkets.numerics.arrays import Floats, Ints


@dataclass(frozen=True)
class Long:
    """Complete rows sorted by chooser and alternative. Chooser i has those from ``starts[i]``."""

    rows: Rows
    outcome: Floats
    chooser: Ints
    alternative: Ints
    choosers: pd.Index
    alternatives: pd.Index
    starts: Ints

    @classmethod
    def of(cls, rows: Rows, outcome: Floats, chooser: str, alternative: str) -> "Long":
        (who, choosers), (what, alternatives) = rows.ids(chooser), rows.ids(alternative)
        next_option = (who[1:] == who[:-1]) & (what[1:] > what[:-1])
        if not (next_option | (who[1:] > who[:-1])).all():
            order = sparse.csr_array((np.arange(len(who)), (who, what))).data
            if len(order) < len(who):
                row = pd.DataFrame({"who": who, "what": what}).duplicated().argmax()
                raise InputError(
                    f"Chooser {choosers[who[row]]} has alternative {alternatives[what[row]]} "
                    "twice. If choosers choose more than once, give each occasion its own id, and "
                    "cluster by the person."
                )
            rows, outcome, who, what = rows.take(order), outcome[order], who[order], what[order]
        starts = np.searchsorted(who, np.arange(len(choosers) + 1, dtype=who.dtype))
        return cls(rows, outcome, who, what, choosers, alternatives, starts)

    def by_chooser(self, values: np.ndarray, column: Any) -> np.ndarray:
        """The values of a column that must be constant within each chooser."""
        first = values[self.starts[:-1]]
        spread = first[self.chooser]
        if (differs := (values != spread) & ~(pd.isna(values) & pd.isna(spread))).any():
            who = self.choosers[self.chooser[differs.reshape(len(values), -1).any(axis=1).argmax()]]
            raise InputError(
                f"{column!r} must be the same in all of a chooser's rows, but varies for {who}."
            )
        return first

    def trait(self, column: Any) -> Floats:
        """A number for each chooser."""
        return self.by_chooser(self.rows.numbers(column), column)

    def cancels(self, column: Floats) -> bool:
        """Whether a column is the same for all of each chooser's alternatives."""
        return bool(np.allclose(column, column[self.starts[:-1]][self.chooser], 1e-10, 0))


def read_long(
    data: pd.DataFrame,
    formula: str,
    columns: Mapping[str, Any],
    weights: str | None = None,
    cluster: Cluster = None,
    blank: str = "unknown",
) -> Long:
    """A chooser goes whole if what is missing is the outcome, or belongs to a chosen row.

    A ``blank`` outcome is ``"unknown"``, ``"unranked"`` (which becomes 0) or ``"suppressed"``.
    """
    left, terms = split(formula)
    rows = read_rows(
        data, [terms], columns, outcomes=[left], weights=weights, cluster=cluster, may_be_blank=True
    )
    require("pairs", len(data), "The choice data")
    outcome = rows.numbers(left)
    if blank == "unranked":
        if (outcome <= 0).any():
            row = data.index[np.argmax(outcome <= 0)]
            raise InputError(f"{left!r} must be 1 or more, or missing, but row {row} is not.")
        outcome = np.nan_to_num(outcome)
    optional = [] if blank == "unknown" else read_on_the_left(data, left)
    optional += [columns["outside"]] if blank == "suppressed" else []
    missing = rows.blank(name for name in rows.data if name not in optional)
    if missing.any():
        who = rows.ids(columns["chooser"])[0]
        missing |= np.isin(who, who[missing & (outcome != 0)])
    if weights is not None and not missing.all():
        _require_one_weight(rows.take(~missing), columns["chooser"])
    rows = rows.without(missing, data)
    outcome = outcome if rows.kept is None else outcome[rows.kept]
    return Long.of(rows, outcome, columns["chooser"], columns["alternative"])


def _require_one_weight(rows: Rows, chooser: str) -> None:
    who, choosers = rows.ids(chooser)
    varies = pd.Series(rows.weights).groupby(who).nunique() > 1
    if varies.any():
        raise InputError(
            f"{rows.weight!r} must be the same in all of a chooser's rows, but varies for "
            f"{choosers[varies.argmax()]}."
        )


def read_ranks(long: Long, ties_for_last: bool) -> Floats:
    """Each row's rank, and infinity where it has none."""
    rank = np.where(long.outcome > 0, long.outcome, np.inf)
    by_chooser = pd.Series(rank).groupby(long.chooser)
    lowest, highest = (by_chooser.rank(method=method).to_numpy() for method in ("min", "max"))
    tied = (highest > lowest) & np.isfinite(rank)
    # Those who share the last place, with nothing below them, are simply not ranked.
    last = tied & (highest == np.diff(long.starts)[long.chooser]) & ties_for_last
    told = np.isfinite(rank) & ~last & (np.diff(long.starts) > 1)[long.chooser]
    if (refused := tied & ~last if told.any() else tied).any():
        raise InputError(
            f"Chooser {long.choosers[long.chooser[refused.argmax()]]} gives two alternatives one "
            "rank. Leave the tied ones, and all below them, blank."
        )
    rank[last] = np.inf
    if (skips := np.isfinite(rank) & (rank != lowest)).any():
        who = long.choosers[np.unique(long.chooser[skips])]
        warnings.warn(
            f"Ranks are skipped by {len(who):,} choosers, such as {listed(who, 3)}. Their ranks "
            "are read as 1, 2, 3, ... and unranked alternatives as worse than all of them. If a "
            "skipped rank belongs to an unranked row, the estimates are biased: keep only the "
            "ranks before the first gap.",
            DataWarning,
            stacklevel=4,
        )
    return rank


def require_choices(long: Long, taken: Ints, counts: bool, outside: bool, name: str) -> None:
    values = long.outcome[taken]
    if (bad := values < 0 if counts else values != 1).any():
        what = "0 or 1 (or pass counts=True)"
        if counts:
            what = "counts, not negative (leave a suppressed one blank, and pass suppressed=)"
        row = long.rows.data.index[taken[bad.argmax()]]
        raise InputError(f"{name!r} must be {what}, but row {row} is not.")
    totals = np.bincount(long.chooser[taken], minlength=len(long.choosers))
    if not counts and (totals > 1).any():
        raise InputError(
            f"Chooser {listed(long.choosers[totals > 1])} has more than one chosen row. If each "
            "chooser stands for several people, pass counts=True."
        )
    if not counts and not outside and (totals == 0).any():
        raise InputError(
            f"Chooser {listed(long.choosers[totals == 0])} has no chosen row. If they took an "
            "outside option, pass outside=True."
        )
