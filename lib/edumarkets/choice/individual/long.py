"""Choices in long format: one row for each chooser and available alternative."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from edumarkets.choice.individual.kernels import starts_of
from edumarkets.errors import InputError, listed
from edumarkets.inference.design import complete_rows, numbers, require_columns, split, variables
from edumarkets.limits import require
from edumarkets.numerics.arrays import Bools, Floats, Ints
from edumarkets.tables.ids import encode


@dataclass(frozen=True)
class Long:
    """Complete rows sorted by chooser and alternative, with each row's codes."""

    data: pd.DataFrame
    outcome: Floats
    chooser: Ints
    alternative: Ints
    choosers: pd.Index
    alternatives: pd.Index
    dropped: int

    @property
    def starts(self) -> Ints:
        return starts_of(self.chooser, len(self.choosers))

    def by_chooser(self, column: str) -> pd.Series:
        """A column that must be constant within each chooser."""
        values = self.data[column]
        first = values.iloc[self.starts[:-1]]
        if (differs := values.to_numpy() != first.to_numpy()[self.chooser]).any():
            who = self.choosers[self.chooser[differs.argmax()]]
            raise InputError(
                f"{column!r} must be the same in all of a chooser's rows, but varies for {who}."
            )
        return first


def read_long(
    data: pd.DataFrame,
    formula: str,
    chooser: str,
    alternative: str,
    others: list[str | None],
    blank_is_unchosen: bool = False,
) -> Long:
    """A chooser goes whole if what is missing is the outcome, or belongs to a chosen row."""
    left, terms = split(formula)
    columns = list(dict.fromkeys([chooser, alternative, *variables(terms), *filter(None, others)]))
    require_columns(data, [left, *columns])
    require("pairs", len(data), "The choice data")
    total, outcome = len(data), numbers(data, left)
    if blank_is_unchosen:
        if (outcome <= 0).any():
            row = data.index[np.argmax(outcome <= 0)]
            raise InputError(f"{left!r} must be 1 or more, or missing, but row {row} is not.")
        outcome = np.nan_to_num(outcome)
    missing = np.isnan(outcome)
    for column in columns:
        missing |= data[column].isna().to_numpy()
    if missing.any():
        who = encode(data[chooser])[0]
        keep = ~missing & ~np.isin(who, who[missing & (outcome != 0)])
        data, outcome = complete_rows(data[keep], columns)[0], outcome[keep]
    if not len(data):
        raise InputError("The data have no complete rows.")
    (who, choosers), (what, alternatives) = encode(data[chooser]), encode(data[alternative])
    key = who.astype(np.int64) * len(alternatives) + what
    if not (key[1:] > key[:-1]).all():
        order = sparse.csr_array((np.arange(len(key)), (who, what))).data
        if len(order) < len(key):
            row = pd.Series(key).duplicated().argmax()
            raise InputError(
                f"Chooser {choosers[who[row]]} has alternative {alternatives[what[row]]} twice."
            )
        data, outcome, who, what = (
            data[columns].take(order),
            outcome[order],
            who[order],
            what[order],
        )
    return Long(data, outcome, who, what, choosers, alternatives, total - len(data))


def linked_groups(starts: Ints, effect: Ints, chosen: Floats, effects: int) -> tuple[Ints, Bools]:
    """A group for each effect, and which rows compare effects within a group.

    Two effects differ by a finite amount only if each is sometimes chosen over the other, perhaps
    through a chain. An alternative that nobody chose is a group of its own.
    """
    count, taken = len(starts) - 1, np.flatnonzero(chosen != 0)
    takers = sparse.csr_array(
        (np.ones(len(taken), bool), (effect[taken], np.searchsorted(starts, taken, "right") - 1)),
        shape=(effects, count),
    )
    targets = np.concatenate(
        [effect.astype(np.int32) + np.int32(count), takers.indices], dtype=np.int32
    )
    offsets = np.concatenate([starts, starts[-1] + takers.indptr[1:]]).astype(np.int32)
    graph = sparse.csr_array(
        (np.ones(len(targets)), targets, offsets), shape=(count + effects,) * 2
    )
    graph.sum_duplicates()  # SciPy's search for strong components never ends on repeated edges.
    groups, labels = connected_components(graph, connection="strong")
    if groups == 1:
        return labels[count:], np.ones(len(effect), dtype=bool)
    return labels[count:], labels[count:][effect] == np.repeat(labels[:count], np.diff(starts))


def require_choices(long: Long, counts: bool, outside: bool, name: str) -> None:
    totals = np.bincount(long.chooser, long.outcome)
    if (bad := long.outcome < 0 if counts else (long.outcome != 0) & (long.outcome != 1)).any():
        what = "counts, not negative" if counts else "0 or 1 (or pass counts=True)"
        raise InputError(
            f"{name!r} must be {what}, but row {long.data.index[bad.argmax()]} is not."
        )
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
