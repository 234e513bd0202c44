"""Seats and needs by day, from the ways that people write them."""

from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd

from edumarkets.errors import InputError, listed
from edumarkets.matching.weeks import HALVES, read_weeks
from edumarkets.numerics.arrays import Ints
from edumarkets.tables.ids import id_key, id_order
from edumarkets.tables.words import WEEKDAYS, _weekdays

ANY_DAY = "every day"
DAYS = set("0123456")
HALF_DAYS = {f"{day} {half}" for day in DAYS for half in HALVES}
NUMBER = (int, float, np.integer, np.floating, np.bool_)


@lru_cache(1024, typed=True)
def _keys(day: Any) -> list[str]:
    """Weekdays become their numbers, with Monday 0. Any other label stands for itself."""
    if not isinstance(day, str):
        return [id_key(day)]
    if names := _weekdays(day):
        return [str(WEEKDAYS.index(name)) for name in names.split()]
    weeks = read_weeks([day])[day]
    return [f"{n} {half}" for n, half in weeks.pop()] if len(weeks) == 1 else [id_key(day)]


def _in_halves(row: dict[str, Any]) -> dict[str, Any]:
    """A whole weekday counts for both its halves, unless a half is given apart."""
    halves = {f"{day} {half}": n for day, n in row.items() if day in DAYS for half in HALVES}
    return halves | {day: n for day, n in row.items() if day not in DAYS}


def _name(day: str) -> str:
    return WEEKDAYS[int(day[0])] + day[1:] if day in DAYS or day in HALF_DAYS else day


def _by_day(entry: Mapping[Any, Any] | pd.Series) -> dict[str, Any]:
    return {key: count for day, count in entry.items() for key in _keys(day)}


def _read_seats(entry: Any) -> dict[str, Any]:
    if isinstance(entry, Mapping | pd.Series):
        return _by_day(entry)
    return {ANY_DAY: entry} if np.ndim(entry) == 0 else _by_day(dict(enumerate(entry)))


def _are_counts(entries: Sequence[Any], days: int) -> bool:
    """Whether rows such as (1, 0, 1) give seats for each day, and so do not name days."""
    rows = [e for e in entries if isinstance(e, tuple)]
    if not rows or len({len(row) for row in rows}) > 1 or (days and len(rows[0]) != days):
        return False
    if not all(isinstance(x, NUMBER) for row in rows for x in row):
        return False
    if any(len(set(row)) < len(row) or isinstance(row[0], bool | np.bool_) for row in rows if row):
        return True
    if days and any(max(row) >= days for row in rows):
        return True
    if days > 1 and any(list(row) != sorted(row) for row in rows):
        raise InputError(
            f"needs such as {list(rows[0])} could name days or count seats on each day. Write "
            "days as a set, such as {0, 1}, or seats as a mapping, such as {0: 1, 1: 0}."
        )
    return False


def _read_needs(entry: Any, counts: bool) -> dict[str, Any]:
    if isinstance(entry, Mapping | pd.Series):
        return _by_day(entry)
    if isinstance(entry, tuple) and counts:
        return _by_day(dict(enumerate(entry)))
    return _by_day(dict.fromkeys([entry] if isinstance(entry, str) else entry, 1))


def _matrix(rows: Sequence[dict[str, Any]], days: list[str], owners: Any, what: str) -> Ints:
    table = np.zeros((len(rows), len(days)), np.int64)
    for n, row in enumerate(rows):
        for count in row.values():
            if not (isinstance(count, NUMBER) and count >= 0 and count % 1 == 0):
                raise InputError(
                    f"{what} {owners[n]!r} must be whole numbers of at least 0, not {count!r}."
                )
        table[n] = [row.get(day, row.get(ANY_DAY, 0)) for day in days]
    return table


def read_days(
    capacities: Sequence[Any],
    nurseries: list[Any],
    needs: Sequence[Any] | None,
    families: list[Any],
) -> tuple[Ints, Ints, list[str]]:
    """Needs by family and day, seats by nursery and day, and the days' names."""
    offered = [_read_seats(entry) for entry in capacities]
    lengths = {len(e) for e in capacities if isinstance(e, list | tuple | np.ndarray)}
    if len(lengths) > 1:
        raise InputError(
            f"capacities hold lists of {listed(sorted(lengths))} days. Use one length."
        )
    known = {day for row in offered for day in row} - {ANY_DAY}

    kinds: dict[Any, int] = {}  # Most families share a few patterns, and each is read once.
    entries: list[Any] = []
    owners, kind_of = [], np.zeros(len(families), np.int64)
    for i, entry in enumerate(needs or ()):
        if isinstance(entry, list | range | np.ndarray):
            entry = tuple(entry)
        elif isinstance(entry, set):
            entry = frozenset(entry)
        elif not isinstance(entry, str | tuple | frozenset | Mapping | pd.Series):
            raise InputError(
                f"The needs of family {families[i]!r} must list days, such as ['Mon', 'Thu'] or "
                f"[0, 3], not {entry!r}."
            )
        kind_of[i] = kinds.setdefault(
            entry if isinstance(entry, str | tuple | frozenset) else i, len(kinds)
        )
        if len(kinds) > len(entries):
            entries.append(entry)
            owners.append(families[i])
    counts = _are_counts(entries, len(known))
    wanted = [_read_needs(entry, counts) for entry in entries] or [{ANY_DAY: 1}]
    if any(HALF_DAYS & row.keys() for row in (*wanted, *offered)):
        wanted, offered = list(map(_in_halves, wanted)), list(map(_in_halves, offered))
        known = {day for row in offered for day in row} - {ANY_DAY}
    for row, owner in zip(wanted, owners, strict=False):
        if not any(row.values()):
            raise InputError(f"Family {owner!r} needs no day. Give it one, or leave it out.")
        if known and (unknown := set(row) - known):
            raise InputError(
                f"Family {owner!r} needs day {listed(sorted(unknown))}, for which no nursery gives "
                "seats. Days count from 0, which is Monday."
            )
    days = sorted(known or {day for row in wanted for day in row}, key=id_order)
    return (
        _matrix(wanted, days, owners, "The needs of family")[kind_of],
        _matrix(offered, days, nurseries, "The seats of nursery"),
        [_name(day) for day in days],
    )
