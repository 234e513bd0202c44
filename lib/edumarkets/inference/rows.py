"""The one route from a user's frame to an estimator's arrays.

It finds the columns, settles their dtypes, drops rows once, and leads results back to the user's
index and order.
"""

import warnings
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from edumarkets.errors import DataWarning, InputError, listed
from edumarkets.inference import columns as read
from edumarkets.inference.design import Design, design
from edumarkets.inference.formulas import terms_of, variables
from edumarkets.numerics.arrays import Bools, Floats, Ints
from edumarkets.tables.ids import encode

FEW_CLUSTERS = 20
Cluster = str | Sequence[str] | None


@dataclass(frozen=True)
class Rows:
    """The columns that a model reads, named as the model spells them.

    Attributes
    ----------
    data
        The rows in use, under the user's index.
    index, kept
        The index of the frame as given, and where in it the rows in use stand (None for all).
    dropped, weightless
        How many rows were set aside for a missing value, and for a weight of zero.
    """

    data: pd.DataFrame
    index: pd.Index
    kept: Ints | None = None
    weight: Hashable | None = None
    cluster: tuple[str, ...] = ()
    dropped: int = 0
    weightless: int = 0

    def __len__(self) -> int:
        return len(self.data)

    @property
    def positions(self) -> Ints:
        return np.arange(len(self)) if self.kept is None else self.kept

    def take(self, rows: Ints | Bools) -> "Rows":
        """Some of the rows, or all in another order."""
        return replace(self, data=self.data.iloc[rows], kept=self.positions[rows])

    def blank(self, columns: Iterable[Any] | None = None) -> Bools:
        """Which rows lack a value in any of these columns, by default in any at all."""
        blank = np.zeros(len(self), dtype=bool)
        for name in self.data.columns if columns is None else columns:
            if (own := read.blank_rows(self.data[name])) is not None:
                blank |= own
        return blank

    def without(self, blank: Bools, given: pd.DataFrame | None = None) -> "Rows":
        """Drop and count rows with missing values, and then those with no weight.

        With the frame as ``given``, whole numbers that a blank had made floats are whole again.
        """
        rows = self
        if blank.all():
            counts = self.data.isna().sum()
            emptiest = f" {counts.idxmax()!r} is missing most often." if counts.any() else ""
            raise InputError(f"No row has a value in all of {listed(self.data, 8)}.{emptiest}")
        if blank.any():
            rows = replace(self.take(~blank), dropped=self.dropped + int(blank.sum()))
            if given is not None:
                rows = replace(rows, data=_settled(given, rows.data.columns, "", rows.kept))
        if self.weight is None or (weights := rows.weights).all():
            return rows
        if not weights.any():
            raise InputError(f"Every weight in {self.weight!r} is zero.")
        return replace(rows.take(weights > 0), weightless=int((weights == 0).sum()))

    def numbers(self, left: Any) -> Floats:
        """A column, or an expression such as ``np.log(y)``; NaN where what it reads is missing."""
        if left in self.data.columns:
            return read.numbers(self.data, left)
        known, values = ~self.blank(variables(left)), np.full(len(self), np.nan)
        matrix = design(self.data[known], f"0 + {left}")
        if len(matrix.names) != 1:
            raise InputError(f"{left!r} must be one column of numbers.")
        values[known] = matrix.columns[0]
        return values

    def design(self, terms: str, *, intercept: bool = True) -> Design:
        return design(self.data, terms, intercept=intercept)

    def ids(self, column: Any) -> tuple[Ints, pd.Index]:
        """Codes 0, 1, ... that do not depend on row order, and the user's id for each."""
        return encode(self.data[column])

    @property
    def weights(self) -> Floats:
        if self.weight is None:
            return np.ones(len(self))
        weights = self.numbers(self.weight)
        if (weights < 0).any():
            row = self.data.index[np.argmax(weights < 0)]
            raise InputError(f"The weights in {self.weight!r} must not be negative: see row {row}.")
        return weights

    def clusters(self) -> Ints | None:
        """A code for each row, or a column of codes for each of two ways. Too few get a warning."""
        codes = [self.ids(name)[0] for name in self.cluster]
        for name, own in zip(self.cluster, codes, strict=True):
            warn_of_few_clusters(int(own.max()) + 1, f"clusters in {name!r}")
        return np.column_stack(codes) if len(codes) > 1 else next(iter(codes), None)

    @property
    def notes(self) -> dict[str, str]:
        """Lines for a summary."""
        notes = {"Rows left out for a weight of zero": f"{self.weightless:,}"}
        notes = notes if self.weightless else {}
        counts = [f"{len(self.ids(name)[1]):,} ({name})" for name in self.cluster]
        return notes | ({"Clusters": ", ".join(counts)} if counts else {})

    def label(self, values: Any, name: str, *, every_row: bool = False) -> pd.Series:
        """One value for each row in use, in the user's order; NaN for the rest if ``every_row``."""
        if self.kept is None:
            return pd.Series(values, self.index, name=name)
        by_position = pd.Series(values, self.kept, name=name).sort_index()
        if every_row:
            by_position = by_position.reindex(range(len(self.index)))
        return by_position.set_axis(self.index[by_position.index])

    def align(self, values: Any, option: str) -> pd.Series:
        """A Series indexed like the user's frame, or one value for each of its rows, for the rows
        in use. Those that it leaves out are missing. A label that matches no row is an error."""
        if np.ndim(values) == 0 and not isinstance(values, Mapping):
            return pd.Series(values, self.data.index)
        if not isinstance(values, pd.Series | Mapping):
            if np.shape(values) != (len(self.index),):
                raise InputError(f"{option} needs one value for each of {len(self.index):,} rows.")
            values = pd.Series(values, self.index)
        values = pd.Series(values)
        if values.index.equals(self.index):
            return read.settle(values.iloc[self.positions])
        if values.index.equals(self.data.index) and (np.diff(self.positions) > 0).all():
            return read.settle(values)
        if not (known := values.index.isin(self.index)).all():
            raise InputError(
                f"{option} is a Series indexed like the rows of the data, but its labels "
                f"{listed(values.index[~known])} match no row. To give a value by id, use "
                "data[column].map(values)."
            )
        if self.index.has_duplicates or values.index.has_duplicates:
            raise InputError(f"Row labels repeat, so {option} must have exactly the data's index.")
        return read.settle(values.reindex(self.data.index))


def read_rows(
    data: pd.DataFrame,
    terms: Iterable[str] = (),
    columns: Mapping[str, Any] | None = None,
    *,
    outcomes: Iterable[str] = (),
    weights: Any = None,
    cluster: Cluster = None,
    may_be_blank: Iterable[Any] | bool = (),
    table: str = "the data",
) -> Rows:
    """The complete rows of the columns that a model reads.

    ``terms`` are right sides of formulas, and ``outcomes`` left sides. ``columns`` maps each
    option to the column that it names, or to None. Missing values in the columns that
    ``may_be_blank`` drop nothing; with True no row is dropped, and the caller uses `Rows.without`.
    """
    read.require_frame(data, table)
    if not len(data):
        raise InputError(f"There are no rows in {table}.")
    named = {option: name for option, name in (columns or {}).items() if name is not None}
    named |= {} if weights is None else {"weights": weights}
    for option, name in named.items():
        read.require_name(option, name)
    ways = _ways(cluster)
    used = [name for left in outcomes for name in read_on_the_left(data, left)]
    used += [name for right in terms for name in variables(right)]
    used += [*named.values(), *ways]
    rows = Rows(_settled(data, dict.fromkeys(used), table), data.index, None, weights, ways)
    if may_be_blank is True:
        return rows
    optional = set(may_be_blank or ())
    return rows.without(rows.blank(name for name in rows.data if name not in optional), data)


def complete_rows(data: pd.DataFrame, columns: Iterable[str]) -> pd.DataFrame:
    """The named columns, without the rows in which any is missing."""
    return read_rows(data, columns={name: name for name in columns}).data


def read_on_the_left(data: pd.DataFrame, left: str) -> list[str]:
    """The columns behind the left of a formula, which is a column's name or one expression."""
    if read.spelling(data, left) is not None or not {*"({+-*/|"} & {*left}:
        return [left]
    terms = terms_of(left)
    if len(terms) != 1 or terms[0].factors[0].plain:
        raise InputError(f"The left of a formula is one column. For arithmetic, write I({left}).")
    return sorted(terms[0].reads)


def warn_of_few_clusters(count: int, what: str, least: int = FEW_CLUSTERS) -> None:
    if 0 < count < least:
        warnings.warn(
            f"Too few clusters: the number of {what} is {count}. With fewer than {least}, "
            "clustered errors can be far too small. Cluster at a finer level, or do not rely on "
            "the errors.",
            DataWarning,
            stacklevel=3,
        )


def _ways(cluster: Cluster) -> tuple[str, ...]:
    if cluster is None or (isinstance(cluster, str) and not cluster):
        return ()
    ways = cluster if isinstance(cluster, list | tuple) else [cluster]
    for name in ways:
        read.require_name("cluster", name)
    if len(ways) > 2:
        raise InputError("cluster takes one column, or a list of two.")
    return tuple(dict.fromkeys(ways))  # type: ignore[arg-type]


def _settled(
    data: pd.DataFrame, names: Iterable[Any], table: str, rows: Ints | None = None
) -> pd.DataFrame:
    columns = {}
    for name in names:
        column = read.find(data, name, table)
        columns[name] = read.settle(column if rows is None else column.iloc[rows]).array
    return pd.DataFrame(columns, data.index if rows is None else data.index[rows], copy=False)
