"""Declare the tables that a chapter or tool needs, and hold users' files to the declaration."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

import numpy as np
import pandas as pd

from edumarkets.errors import nearest
from edumarkets.tables import words
from edumarkets.tables.files import Cells, open_cells
from edumarkets.tables.ids import encode, positions
from edumarkets.tables.layout import header_key
from edumarkets.tables.numbers import parse_numbers
from edumarkets.tables.options import options_for
from edumarkets.tables.reading import (
    LATITUDE,
    LONGITUDE,
    finish,
    parse_ids,
    parse_text,
    whole_if_possible,
)

Kind = Literal["id", "text", "number", "integer", "flag", "date", "weekdays", "rating"]

PARSERS = {
    "id": parse_ids,
    "text": parse_text,
    "number": parse_numbers,
    "integer": parse_numbers,
    "flag": words.parse_flags,
    "date": words.parse_dates,
    "weekdays": words.parse_weekdays,
    "rating": words.parse_ratings,
}


@dataclass(frozen=True)
class Column:
    """One column. Integers, flags and ratings are floats where some cells are blank.

    ``optional`` lets the column be absent and ``blanks`` lets its cells be empty. ``refers``
    names an earlier table whose one-column key these ids must be in; they take its spelling.
    ``levels`` lists the only values that a text column may take.
    """

    name: str
    kind: Kind
    meaning: str
    optional: bool = False
    blanks: bool = False
    low: float = -math.inf
    high: float = math.inf
    levels: Sequence[str] = ()
    refers: str = ""
    aliases: Sequence[str] = ()


def extra(name: str, kind: Kind, meaning: str, low: float = 0, high: float = math.inf) -> Column:
    """A column that may be absent, or have blanks."""
    return Column(name, kind, meaning, optional=True, blanks=True, low=low, high=high)


PLACE = (
    Column("lat", "number", "degrees north", low=-90, high=90, aliases=LATITUDE[1:]),
    Column("lon", "number", "degrees east", low=-180, high=180, aliases=LONGITUDE[1:]),
)


@dataclass(frozen=True)
class Table:
    """One file. Rows must differ in ``key``, and are sorted by it so that order never matters."""

    name: str
    meaning: str
    columns: Sequence[Column]
    key: Sequence[str] = ()
    optional: bool = False

    def open(self, path: Path, **options: Any) -> Cells:
        names = [name for column in self.columns for name in (column.name, *column.aliases)]
        return open_cells(path, options_for(path, **options), expect=names)

    def read(
        self, path: Path, known: Mapping[str, pd.Series] | None = None, **options: Any
    ) -> pd.DataFrame:
        """Read and check a file. ``known`` holds the ids of the tables that it refers to."""
        return self.conform(self.open(path, **options), known)

    def conform(self, cells: Cells, known: Mapping[str, pd.Series] | None = None) -> pd.DataFrame:
        """The declared columns, typed and checked. Other columns are left out."""
        headers = {
            column.name: cells.find(column.name, *column.aliases)
            if column.optional
            else cells.require(column.name, *column.aliases, meaning=column.meaning)
            for column in self.columns
        }
        cells.require_rows()
        frame = pd.DataFrame(
            {
                column.name: read_column(cells, header, column, known or {})
                for column in self.columns
                if (header := headers[column.name])
            }
        )
        if self.key:
            codes = pd.DataFrame({name: encode(frame[name])[0] for name in self.key}, frame.index)
            if (again := codes.duplicated()).any():
                first = (codes == codes.loc[again.idxmax()]).all(axis=1).idxmax()
                problem = f"repeats the {' and '.join(self.key)} of row {first}. Keep one of them."
                raise cells.refuse(str(headers[self.key[0]]), again, problem)
            frame = frame.iloc[np.lexsort(codes.to_numpy().T[::-1])]
        return finish(cells, frame)


def read_column(
    cells: Cells, header: str, column: Column, known: Mapping[str, pd.Series]
) -> pd.Series:
    """One column, typed and checked against its declaration."""
    values = PARSERS[column.kind](cells, header)

    def check(bad: pd.Series, problem: str) -> None:
        if bad.any():
            raise cells.refuse(header, bad, problem)

    filled = values.notna()
    if not column.blanks:
        check(~filled, f"is missing, and every row needs this value ({column.meaning}).")
    if column.kind == "integer":
        check(filled & (values % 1 != 0), "is not a whole number.")
    if column.kind in ("number", "integer", "rating"):
        check(values < column.low, f"is below {column.low:g} ({column.meaning}).")
        check(values > column.high, f"is above {column.high:g} ({column.meaning}).")
    if column.levels:
        spelling = {header_key(level): level for level in column.levels}
        level = values.map({v: spelling.get(header_key(v)) for v in values.dropna().unique()})
        if (unknown := filled & level.isna()).any():
            check(unknown, f"is not allowed. {nearest(values[unknown].iloc[0], column.levels)}")
        values = level
    if column.refers in known:
        ids = known[column.refers]
        found = pd.Series(positions(values, ids), values.index)
        check(
            filled & (found < 0), f"is not in the {column.refers} table. Add it there, or mend it."
        )
        values = ids.iloc[found].set_axis(values.index)
        if not filled.all():
            values = values.astype("Int64" if values.dtype.kind == "i" else object).where(filled)
    return whole_if_possible(values) if column.kind in ("integer", "flag", "rating") else values
