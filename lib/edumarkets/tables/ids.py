"""One meaning for ids, however each table spells them."""

import re
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from edumarkets.errors import InputError, listed
from edumarkets.numerics.arrays import Ints

WHOLE = re.compile(r"([+-]?)0*(\d+?)(?:\.0*)?", re.ASCII)


def id_key(value: Any) -> str:
    """The form in which ids are compared: 7, 7.0, "7" and "007" are one id."""
    if isinstance(value, float | np.floating) and float(value).is_integer():
        return str(int(value))
    text = str(value).strip()
    whole = WHOLE.fullmatch(text)
    return whole[1].strip("+") + whole[2] if whole else text


def id_order(key: str) -> tuple[int, int, str]:
    """Sorts whole numbers by value, then text."""
    return (0, int(key), "") if WHOLE.fullmatch(key) else (1, 0, key)


def encode(ids: Iterable[Any], name: str | None = None) -> tuple[Ints, pd.Index]:
    """Codes 0, 1, ... that do not depend on row order, and the user's id for each code.

    A missing id has code -1.
    """
    column = _column(ids)
    name = name or column.name
    if column.dtype == np.int64 and (counted := _count_up(column.to_numpy())):
        return counted[0], pd.Index(counted[1], name=name)
    if pd.api.types.is_numeric_dtype(column):
        codes, labels = pd.factorize(column, sort=True)
        return codes, pd.Index(labels, name=name)
    codes, labels = pd.factorize(column)
    labels = pd.Index(np.asarray(labels))
    keys = [id_key(label) for label in labels]
    rank = {key: code for code, key in enumerate(sorted(set(keys), key=id_order))}
    recode = np.array([*(rank[key] for key in keys), -1], dtype=np.intp)
    first = np.unique(recode[:-1], return_index=True)[1]
    return recode[codes], labels[first].rename(name)


def _count_up(ids: Ints) -> tuple[Ints, Ints] | None:
    """Whole numbers in a narrow range need no hashing."""
    if not len(ids) or int(high := ids.max()) - int(low := ids.min()) > 4 * len(ids):
        return None
    codes, present = ids - low, np.zeros(high - low + 1, dtype=bool)
    present[codes] = True
    codes = codes if present.all() else (np.cumsum(present) - 1)[codes]
    return codes, low + np.flatnonzero(present)


def positions(ids: Iterable[Any], known: Iterable[Any], what: str = "id") -> Ints:
    """Where each id stands in ``known``, or -1. An id that ``known`` holds twice is an error."""
    column, table = _column(ids), _column(known)
    if column.dtype == table.dtype == np.int64 and (whole := pd.Index(table)).is_unique:
        return whole.get_indexer(column)
    keys = [id_key(label) for label in table]
    lookup = {key: position for position, key in enumerate(keys)}
    if len(lookup) < len(keys):
        twice = dict.fromkeys(key for position, key in enumerate(keys) if lookup[key] != position)
        raise InputError(f"Each {what} must appear once, but {listed(twice)} appears again.")
    codes, labels = pd.factorize(column)
    return np.array([*(lookup.get(id_key(label), -1) for label in labels), -1], np.intp)[codes]


def match_rows(rows: pd.DataFrame, known: pd.DataFrame) -> Ints:
    """`positions`, for ids that take several columns. ``known`` must have no two rows alike."""
    coded = [encode(known[name]) for name in known]
    wanted = [positions(rows[name], labels) for name, (_, labels) in zip(known, coded, strict=True)]
    table = pd.MultiIndex.from_arrays([codes for codes, _ in coded])
    if table.has_duplicates:
        raise InputError(f"Two rows have the same {listed(known)}.")
    return table.get_indexer(pd.MultiIndex.from_arrays(wanted))


def locate(ids: Iterable[Any], known: Iterable[Any], what: str, where: str) -> Ints:
    """Like `positions`, where every id must be known. ``where`` names the table that has them."""
    column = _column(ids)
    found = positions(column, known, what)
    if (found < 0).any():
        raise InputError(f"Unknown {what} {listed(column[found < 0].unique())}: not in {where}.")
    return found


def _column(ids: Iterable[Any]) -> pd.Series:
    return pd.Series(ids if isinstance(ids, pd.Series | pd.Index | np.ndarray) else list(ids))
