"""From the keywords of `assign` to tickets and terms."""

import warnings
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from edumarkets.errors import DataWarning, InputError, in_range, listed, nearest, one_of
from edumarkets.matching import priorities
from edumarkets.matching.mappings import Codes, as_dict
from edumarkets.matching.market import Market
from edumarkets.matching.siblings import join
from edumarkets.matching.terms import Terms
from edumarkets.numerics.arrays import Ints
from edumarkets.tables.ids import encode, id_key


def read_lottery(lottery: Any, families: pd.Index, seed: int) -> tuple[pd.Series, Ints]:
    """The tickets, and the strict order that they give, from 1."""
    if lottery is None:
        drawn = priorities.lottery(families, seed)
        return pd.Series(drawn, families, name="ticket"), drawn
    if isinstance(lottery, str):
        one_of("lottery", lottery, ["by_id"])
        tickets = pd.Series(priorities.tickets_by_id(families, seed), families)
    else:
        given = Codes(list(families), "family").align(as_dict(lottery, "lottery"), "lottery", True)
        tickets = pd.to_numeric(pd.Series(given, families, dtype=object), errors="coerce")
        if tickets.isna().any():
            raise InputError(f"lottery gives family {listed(families[tickets.isna()])} no number.")
        if (tied := tickets.duplicated(keep=False)).any():
            raise InputError(
                f"lottery gives the same ticket to {listed(families[tied])}. A ticket breaks the "
                "last tie, so each must differ."
            )
    standing = np.lexsort((encode(families)[0], tickets.to_numpy())).argsort() + 1
    return tickets.rename("ticket"), standing


class Keywords:
    """Checks each keyword against the families and places of one market."""

    def __init__(self, families: list[Any], places: list[Any], rooms: Any) -> None:
        self.families, self.places = Codes(families, "family"), Codes(places, "nursery")
        self.rooms = _filled(rooms, "rooms")
        nurseries = pd.Series(places, dtype=object)
        nurseries.iloc[self._find(self.places, list(self.rooms), "rooms")] = [*self.rooms.values()]
        self.site = encode(nurseries)[0]

    def apply(
        self, market: Market, terms: Terms, together: Any, current: Any, groups: Any, reserves: Any
    ) -> tuple[Market, Terms]:
        group, reserved = self._reserves(market, _filled(groups, "groups"), reserves)
        holders = _filled(current, "current")
        who = self._find(self.families, list(holders), "current")
        held, seats = terms.held.copy(), market.seats.copy()
        held[who] = self._find(self.places, list(holders.values()), "current")
        np.add.at(seats, held[who], market.needs[who])
        household = self._households(together)
        terms = replace(
            terms, site=self.site, household=household, held=held, group=group, reserves=reserved
        )
        return replace(market, seats=seats), terms

    def _find(self, codes: Codes, labels: list[Any], keyword: str) -> Ints:
        found = codes(labels)
        for unknown in (labels[k] for k in np.flatnonzero(found < 0)):
            where = "capacities" if codes is self.places else "preferences"
            rooms = [room for room, of in self.rooms.items() if id_key(of) == id_key(unknown)]
            hint = f"Name one of its rooms: {listed(rooms)}." if rooms else ""
            raise InputError(
                f"{keyword} names {codes.what} {unknown!r}, which is not in {where}. "
                + (hint or nearest(unknown, codes.ids))
            )
        return found

    def _households(self, together: Any) -> Ints:
        sets = [] if together is None else list(together)
        if isinstance(together, Mapping) or not all(map(pd.api.types.is_list_like, sets)):
            raise InputError("together takes lists of siblings, such as [['Lou', 'Mia']].")
        members = self._find(self.families, [child for one in sets for child in one], "together")
        lengths = np.array([len(one) for one in sets], int)
        eldest = members[np.repeat(lengths.cumsum() - lengths, lengths)]
        return join(len(self.families.ids), eldest, members)

    def _reserves(self, market: Market, groups: dict[Any, Any], reserves: Any) -> tuple[Ints, Ints]:
        by_place = {} if reserves is None else as_dict(reserves, "reserves")
        entries = [
            as_dict(seats, f"the reserves of {place!r}") for place, seats in by_place.items()
        ]
        names = list(dict.fromkeys(name for entry in entries for name in entry))
        if names and not groups:
            raise InputError("reserves need groups, which says who belongs to each.")
        table = np.zeros((len(market.seats), len(names)), int)
        places = self._find(self.places, list(by_place), "reserves")
        for place, label, entry in zip(places, by_place, entries, strict=True):
            for name, count in entry.items():
                whole = int(count) if isinstance(count, float) and count.is_integer() else count
                in_range(f"The reserve for {name!r} at {label!r}", whole, 0, whole=True)
                table[place, names.index(name)] = whole
            if table[place].sum() > market.seats[place].max():
                raise InputError(
                    f"reserves take {table[place].sum()} seats at {label!r}, which has only "
                    f"{market.seats[place].max()} free."
                )
        known = set(groups.values())
        for name in (name for name in names if name not in known):
            message = f"reserves name the group {name!r}, which has nobody. {nearest(name, known)}"
            warnings.warn(message, DataWarning, stacklevel=5)
        group = np.full(len(market.needs), -1)
        members = self._find(self.families, list(groups), "groups")
        group[members] = [names.index(name) if name in names else -1 for name in groups.values()]
        return group, table


def _filled(mapping: Any, name: str) -> dict[Any, Any]:
    """Without the blanks that a column of a table brings along."""
    given = {} if mapping is None else as_dict(mapping, name)
    for key, value in given.items():
        if pd.api.types.is_list_like(value):
            raise InputError(f"{name} takes one name for {key!r}, not {value!r}.")
    return {key: value for key, value in given.items() if pd.notna(value) and value != ""}
