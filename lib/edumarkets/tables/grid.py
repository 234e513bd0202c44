"""What every format without typed columns is first read as: a grid of text."""

import datetime
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from edumarkets.limits import require


class Span(NamedTuple):
    """Merged cells: the first and last row number, and the first and last column position."""

    top: int
    bottom: int
    left: int
    right: int


@dataclass(frozen=True)
class Grid:
    """``text`` is indexed by row number, and None past a short row's end.

    ``numbers`` holds the cells that the file itself stores as numbers, where it has such cells.
    """

    text: pd.DataFrame
    numbers: pd.DataFrame | None = None
    merged: Sequence[Span] = ()


def from_rows(rows: Mapping[int, Sequence[Any]], file: str, fill: Any = None) -> pd.DataFrame:
    """Rows of any lengths, by their numbers, filled out to one width."""
    width = max(map(len, rows.values()), default=0)
    require("cells", len(rows) * width, file)
    padded = [[*row, *[fill] * (width - len(row))] for row in rows.values()]
    return pd.DataFrame(padded, index=list(rows), dtype=object)


def from_values(values: pd.DataFrame, merged: Sequence[Span] = ()) -> Grid:
    """From cells that have types of their own."""
    return Grid(values.map(_text), values.map(_number).astype(float), merged)


def _number(cell: Any) -> float:
    return float(cell) if type(cell) in (int, float) else np.nan


def _text(cell: Any) -> str:
    if isinstance(cell, float):
        return "" if cell != cell else str(int(cell)) if cell.is_integer() else repr(cell)
    if isinstance(cell, datetime.datetime):
        return cell.isoformat(" ").removesuffix(" 00:00:00")
    return "" if cell is None else str(cell)
