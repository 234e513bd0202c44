"""A panel's calendar: event time counts the periods that the panel has, however they are coded."""

import warnings
from dataclasses import dataclass

import numpy as np
import pandas as pd

from edumarkets.errors import InputError, listed
from edumarkets.inference.columns import numbers
from edumarkets.numerics.arrays import Floats
from edumarkets.tables.labels import is_labelled


@dataclass(frozen=True)
class Calendar:
    """The ``labels`` of the periods in order, and their places ``on_line``."""

    labels: pd.Index
    on_line: Floats
    column: pd.Series

    @classmethod
    def of(cls, time: pd.Series) -> "Calendar":
        seen = time.dropna().drop_duplicates()
        line, first = np.unique(_on_line(seen, time), return_index=True)
        return cls(pd.Index(np.asarray(seen.iloc[first])), line, time.iloc[:0])

    def count(self, column: pd.Series) -> Floats:
        """The number of the first period at or after each value; NaN if missing or after all."""
        known = column.notna().to_numpy()
        counts = np.full(len(column), np.nan)
        if known.any():
            coded = is_labelled(column) or is_labelled(self.column)
            if not coded and _is_dated(column[known]) != _is_dated(pd.Series(self.labels)):
                raise InputError(
                    f"Give {column.name!r} and {self.column.name!r} alike: both as dates, or both "
                    "as numbers."
                )
            counts[known] = np.searchsorted(self.on_line, _on_line(column[known], self.column))
        return np.where(counts < len(self.labels), counts, np.nan)

    @property
    def uneven(self) -> bool:
        gaps = np.diff(self.on_line)
        return bool(len(gaps)) and gaps.max() > 1.2 * gaps.min()


def _is_dated(column: pd.Series) -> bool:
    if column.dtype.kind == "M" or isinstance(column.dtype, pd.PeriodDtype):
        return True
    return bool(
        pd.to_numeric(column.drop_duplicates().astype(object), errors="coerce").isna().any()
    )


def _on_line(column: pd.Series, time: pd.Series) -> Floats:
    """Numbers that are in the order of time. ``time`` may order its own categories."""
    if is_labelled(column) or is_labelled(time):
        return numbers(column.to_frame("period"), "period")
    if not _is_dated(column):
        return pd.to_numeric(column.astype(object)).to_numpy(dtype=float)
    if isinstance(time.dtype, pd.CategoricalDtype) and time.cat.ordered:
        places = time.cat.categories.get_indexer(column.astype(object))
        if (places >= 0).all():
            return places.astype(float)
        raise InputError(f"{listed(column[places < 0].unique())} is no period of {time.name!r}.")
    codes, labels = pd.factorize(column)
    return np.array([_seconds(label, column.name) for label in labels])[codes]


def _seconds(label: object, name: object) -> float:
    if isinstance(label, pd.Period):
        return label.start_time.timestamp()
    # Only text that starts with the year has one reading.
    if not isinstance(label, str) or label.strip()[:4].isdigit():
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            if pd.notna(stamp := pd.to_datetime(label, errors="coerce")):
                return stamp.timestamp()
    raise InputError(
        f"Cannot place {label!r} of column {name!r} in time. Give periods as numbers, dates, text "
        "such as '2019Q4', or ordered categories; leave blank the cohort of units never treated."
    )
