"""From mappings with the user's ids to a market of arrays."""

import warnings
from collections.abc import Mapping, Sequence
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd

from edumarkets import limits
from edumarkets.errors import DataWarning, InputError, listed
from edumarkets.matching.days import read_days
from edumarkets.matching.market import Market, first_mentions
from edumarkets.numerics.arrays import Ints, offsets
from edumarkets.tables.ids import positions

TIED = (set, frozenset, list, tuple)

ORDERED = (list, tuple, range, np.ndarray, pd.Series, pd.Index)


def as_dict(mapping: Any, name: str) -> dict[Any, Any]:
    if isinstance(mapping, pd.Series) and mapping.index.has_duplicates:
        twice = mapping.index[mapping.index.duplicated()]
        raise InputError(f"{name} has more than one entry for {listed(twice.unique())}.")
    if not isinstance(mapping, Mapping | pd.Series):
        raise InputError(f"Give {name} as a mapping, not as {type(mapping).__name__}.")
    return dict(mapping if type(mapping) is dict else mapping.items())


class Codes:
    """Numbers for ids. Exact spellings take the quick way, and 7.0 or "007" still finds 7."""

    def __init__(self, ids: list[Any], what: str) -> None:
        self.ids, self.what = ids, what
        self.exact = dict(zip(ids, range(len(ids)), strict=True))
        if set(map(type, ids)) != {int}:
            positions([], ids, what)  # Refuses two spellings of one id.

    def __call__(self, labels: Sequence[Any]) -> Ints:
        try:
            return np.fromiter(map(self.exact.__getitem__, labels), np.int64, len(labels))
        except KeyError:
            return positions(pd.Series(list(labels), dtype=object), self.ids, self.what)

    def align(self, mapping: dict[Any, Any], name: str, needed: Any) -> list[Any]:
        """A mapping's values in the order of the ids. Those marked as needed must be there."""
        found = Codes(list(mapping), self.what)(self.ids)
        if (absent := np.flatnonzero((found < 0) & needed)).size:
            who = listed(self.ids[k] for k in absent)
            raise InputError(f"{name} has no entry for {self.what} {who}.")
        values = [*mapping.values(), ()]
        return [values[k] for k in found]


def _lists(preferences: dict[Any, Any], nurseries: Codes) -> tuple[Ints, Ints]:
    rows = list(preferences.values())
    if not all(issubclass(kind, ORDERED) for kind in set(map(type, rows))):
        family, row = next(pair for pair in preferences.items() if not isinstance(pair[1], ORDERED))
        raise InputError(
            f"The preferences of family {family!r} must be a list, best first, not {row!r}."
        )
    lengths = np.fromiter(map(len, rows), np.int64, len(rows))
    limits.require("pairs", lengths.sum(), "preferences")
    labels = list(chain.from_iterable(rows))
    try:
        codes = nurseries(labels)
    except TypeError:
        raise InputError("A family's list must be strict: one nursery in each place.") from None
    owner = np.repeat(np.arange(len(rows)), lengths)
    for first in np.flatnonzero(codes < 0):
        if pd.isna(labels[first]) or not str(labels[first]).strip():
            continue  # A short list, padded to the width of the table.
        raise InputError(
            f"Family {list(preferences)[owner[first]]!r} lists nursery {labels[first]!r}, which is "
            "not in capacities. Add it there, or mend the list."
        )
    return first_mentions(owner[codes >= 0], codes[codes >= 0], len(rows))


def _order(nursery: Any, entry: Any, families: Codes, tickets: Ints) -> tuple[Ints, list[Any]]:
    """One nursery's families, highest first, and the ids in it that are nobody's."""
    if isinstance(entry, str) or not hasattr(entry, "__len__"):
        raise InputError(
            f"The priorities of nursery {nursery!r} must be a list of families or a mapping from "
            f"family to points, not {entry!r}."
        )
    level = None
    if isinstance(entry, Mapping | pd.Series):
        labels = list(entry.keys())
        given = pd.Series([value for _, value in entry.items()], dtype=object)
        level = -pd.to_numeric(given, errors="coerce").to_numpy(float)
        if np.isnan(level).any():
            who = labels[int(np.isnan(level).argmax())]
            raise InputError(f"Nursery {nursery!r} gives family {who!r} no number of points.")
    else:
        labels = [entry] if isinstance(entry, set | frozenset) else list(entry)
        if not set(map(type, labels)).isdisjoint(TIED):
            tiers = [tier if isinstance(tier, TIED) else [tier] for tier in labels]
            labels = list(chain.from_iterable(tiers))
            level = np.repeat(np.arange(len(tiers)), [len(tier) for tier in tiers])
    codes = families(labels)
    strangers = [labels[k] for k in np.flatnonzero(codes < 0) if not pd.isna(labels[k])]
    if level is not None:
        codes = codes[np.lexsort((np.append(tickets, 0)[codes], level))]
    codes = codes[codes >= 0]
    if np.bincount(codes).max(initial=0) > 1:
        codes = pd.unique(codes)
    return codes.astype(np.int32), strangers


def read_market(
    preferences: dict[Any, Any], priorities: Any, capacities: dict[Any, Any], needs: Any,
    tickets: Ints,
) -> tuple[Market, list[str]]:  # fmt: skip
    """The market, with families and nurseries in the order given, and the names of its days."""
    families, nurseries = Codes(list(preferences), "family"), Codes(list(capacities), "nursery")
    starts, codes = _lists(preferences, nurseries)
    wanted = np.bincount(codes, minlength=len(capacities)) > 0
    entries = nurseries.align(as_dict(priorities, "priorities"), "priorities", wanted)
    limits.require("pairs", sum(len(e) for e in entries if hasattr(e, "__len__")), "priorities")
    read = [_order(j, e, families, tickets) for j, e in zip(capacities, entries, strict=True)]
    if strangers := dict.fromkeys(chain.from_iterable(unknown for _, unknown in read)):
        message = f"priorities name {listed(strangers)}, not in preferences. They are left out."
        warnings.warn(message, DataWarning, stacklevel=4)
    days = None if needs is None else families.align(as_dict(needs, "needs"), "needs", True)
    need, seats, names = read_days(list(capacities.values()), nurseries.ids, days, families.ids)
    orders = [order for order, _ in read]
    order_starts = offsets(np.array([len(order) for order in orders], int))
    order = np.concatenate([np.empty(0, np.int32), *orders])
    return Market(starts, codes, order_starts, order, need, seats), names
