"""Read what decides priority: points, tie-breaks, tickets, the quota and reserves."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from edumarkets.errors import InputError, in_range, listed, nearest
from edumarkets.matching.priorities import under_quota
from edumarkets.numerics.arrays import Floats, Ints
from edumarkets.tools.assign.applications import Applications, Found
from edumarkets.tools.assign.nurseries import Nurseries
from edumarkets.tools.assign.rules import POINTS, share
from edumarkets.tools.assign.sheet import folded, match
from edumarkets.tools.assign.vocabulary import HEADERS, key

DISTANCE = "distance"
TIE_NAMES = {"travel_time": DISTANCE, "time_left": "applied"}


@dataclass(frozen=True)
class Mark:
    """A number for each child, or for each choice if it differs between a child's rows."""

    values: Floats
    by_choice: bool = False


class Criteria:
    """Adds columns to ``children`` and ``rooms``, and keeps the marks that need no room.

    ``ties`` holds None for distance. In every tie-break, and in ``priority``, the lowest wins.
    """

    def __init__(
        self, applications: Applications, nurseries: Nurseries, choices: pd.DataFrame,
        children: pd.DataFrame,
    ) -> None:  # fmt: skip
        self._applications, self._nurseries, self._choices = applications, nurseries, choices
        self._children, self._rooms = children, nurseries.rooms
        self._rules = applications.sheet.rules
        self.points: dict[str, Mark] = {}
        self.for_sibling = self.for_neighbourhood = 0.0
        children["sibling_site"], children["neighbourhood"] = -1, None
        self._rooms["neighbourhood"] = None
        for name, worth in self._rules.points.items():
            self._read_points(str(name), worth)
        self.ties = {name: self._tie(name, sign) for name, sign in self._rules.ties}
        if found := applications.find("extra_points"):
            values = found[0].read(found[1], "extra_points", "number", "points; the most win")
            self.points[found[1]] = self._mark(found, values, 0)
        self.priority = self._priority()
        self._quota()

    @property
    def by_choice(self) -> bool:
        marks = [*self.points.values(), *self.ties.values(), self.priority]
        return any(mark and mark.by_choice for mark in marks)

    def _mark(self, found: Found, values: pd.Series, blank: float, by_row: bool = False) -> Mark:
        applications = self._applications
        by_row &= applications.is_long and found[0] is applications.sheet
        if by_row or applications.varies(found[0], values).any():
            return Mark(values.astype(float).fillna(blank).to_numpy()[self._choices["row"]], True)
        return Mark(applications.by_child(found, values).astype(float).fillna(blank).to_numpy())

    def _read_points(self, name: str, worth: Any) -> None:
        ours = {"sibling_at": self._sibling, "neighbourhood": self._neighbourhood}
        for column, read in ours.items():
            if key(name) in map(key, HEADERS[column]) and not isinstance(worth, Mapping):
                if found := self._applications.find(column):
                    read(found, worth)
                elif name not in POINTS:
                    self._applications.require(column, "its points")
                else:
                    self._none_for(name, worth)
                return
        if name in POINTS and not self._applications.named(name):
            self._none_for(name, worth)
            return
        sheet, header = found = self._applications.require(name, "its points")
        if isinstance(worth, Mapping):
            values = _by_answer(found, worth)
            sheet.keep(header, name, "points for each answer", sheet.parse(header, "text"))
        elif name == "works" or sheet.is_flag(header):
            meaning = f"{worth:g} point(s) for a yes or a tick; a blank is no"
            values = worth * sheet.keep(header, name, meaning, sheet.flags(header))
        else:
            values = worth * sheet.read(header, name, "number", f"points, times {worth:g}")
        self.points[header] = self._mark(found, values, 0)

    def _none_for(self, name: str, worth: Any) -> None:
        if worth and worth != POINTS[name]:
            self._applications.sheet.note(f"has no column {name!r}, so nobody gets its points.")

    def _sibling(self, found: Found, worth: float) -> None:
        (sheet, header), applications = found, self._applications
        meaning = f"{worth:g} point(s) at the nursery where a sibling is"
        names = sheet.parse(header, "id")
        site = self._sites(names)
        if sheet.is_flag(header) and ((site < 0) & names.notna()).any():
            sheet.keep(header, "sibling_at", meaning, names)
            mark = self._mark(found, worth * sheet.flags(header), 0, by_row=True)
            if not mark.by_choice:
                sheet.note(f"{header!r} does not name a nursery, so it counts at the first choice.")
                first = ~self._choices["child"].duplicated().to_numpy()
                mark = Mark(mark.values[self._choices["child"]] * first, True)
            self.points[header] = mark
            return
        if (
            (site < 0).all()
            and names.notna().any()
            and (applications.look_up(names.dropna()) >= 0).all()
        ):
            return  # It names siblings who apply together.
        unknown = (site < 0) & folded(names).notna() & ~folded(names).isin(["", "no", "none", "0"])
        if unknown.any():
            hint = nearest(names[unknown].iloc[0], self._nurseries.names)
            sheet.check(header, unknown, f"is not among the nurseries. {hint}")
        sheet.keep(header, "sibling_at", meaning, names)
        sites = applications.by_child(found, pd.Series(site, names.index).where(site >= 0))
        self._children["sibling_site"], self.for_sibling = sites.fillna(-1).astype(int), worth

    def _sites(self, names: pd.Series) -> Ints:
        site = np.full(len(names), -1)
        for column in ("site_name", "name"):
            known = self._rooms.drop_duplicates(column)
            found = match(names, known[column])
            site = np.where(found < 0, site, known["site"].to_numpy()[found])
        return site

    def _neighbourhood(self, found: Found, worth: float) -> None:
        (sheet, header), theirs = found, self._nurseries.sheet
        if not (other := theirs.find("neighbourhood")):
            theirs.note("has no column 'neighbourhood', so nobody gets points for it.")
            return
        meaning = f"{worth:g} point(s) at nurseries in the same neighbourhood"
        homes = folded(sheet.read(header, "neighbourhood", "id", meaning))
        sites = folded(theirs.read(other, "neighbourhood", "id", "the nursery's neighbourhood"))
        self._children["neighbourhood"] = self._applications.by_child(found, homes)
        self._rooms["neighbourhood"] = self._nurseries.by_room(other, sites)
        self.for_neighbourhood = worth
        named = self._children["neighbourhood"].dropna().astype(str)
        # A code that no nursery has is usual. A name may be misspelt.
        if elsewhere := (~named.isin(sites) & ~named.str.isdigit()).sum():
            sheet.note(f"{elsewhere:,} child(ren) live in a neighbourhood that no nursery has.")

    def _tie(self, name: str, sign: int) -> Mark | None:
        name = TIE_NAMES.get(name, name)
        if name == DISTANCE and not self._applications.named(name):
            if sign < 0:
                raise InputError("The tie-break distance can only favour the nearest.")
            for axis, most in (("lat", 90), ("lon", 180)):
                self._coordinate(axis, {"low": -most, "high": most, "blanks": False})
            return None
        sheet, header = found = self._applications.require(name, "this tie-break")
        meaning = (
            f"a tie-break: the {'lowest or earliest' if sign > 0 else 'highest or latest'} wins"
        )
        values = sheet.keep(header, name, meaning, sheet.ordered(header))
        return self._mark(found, sign * values, math.inf)

    def _coordinate(self, axis: str, limits: dict[str, Any]) -> None:
        sheet, header = found = self._applications.require(axis, "this tie-break")
        homes = sheet.read(header, axis, "number", "the home, for distance", **limits)
        self._children[axis] = self._applications.by_child(found, homes)
        theirs = self._nurseries.sheet
        if not (other := theirs.find(axis)):
            raise theirs.lacks(axis, "for this tie-break")
        sites = theirs.read(other, axis, "number", "the nursery, for distance", **limits)
        self._rooms[axis] = self._nurseries.by_room(other, sites)

    def _priority(self) -> Mark | None:
        if not (found := self._applications.find("priority")):
            return None
        sheet, header = found
        if not sheet.each(header, lambda text: text.isdigit() and int(text) > 0).dropna().all():
            return None  # Ticks, words or zeros do not say which end is best.
        meaning = "the order of priority, ahead of any points: 1 is first, and a blank last"
        values = sheet.read(header, "priority", "integer", meaning)
        if not self._applications.is_long:
            sheet.note(f"took 1 to be the best {header!r}. If the most win, name it under points.")
        return self._mark(found, values, math.inf, by_row=True)

    def _quota(self) -> None:
        self._children["favoured"] = self._rooms["behind"] = False
        if not (quota := self._rules.soft_quota):
            return
        sheet, header = found = self._applications.require("disadvantaged", "a quota")
        flags = sheet.keep(header, "disadvantaged", "first under the quota", sheet.flags(header))
        self._children["favoured"] = self._applications.by_child(found, flags) == 1
        theirs, name = self._nurseries.sheet, "share_disadvantaged"
        if not (other := theirs.find(name)):
            raise theirs.lacks(name, "for a quota")
        shares = theirs.read(other, name, "number", "for the quota", low=0, high=1, blanks=False)
        behind = under_quota(self._nurseries.by_room(other, shares), np.ones(1), quota)
        if other := theirs.find("income_based"):
            flags = theirs.keep(other, "income_based", "the quota applies", theirs.flags(other))
            behind &= self._nurseries.by_room(other, flags) == 1
        self._rooms["behind"] = behind


def _by_answer(found: Found, worth: Mapping[Any, float]) -> pd.Series:
    sheet, header = found
    if all(isinstance(answer, bool) for answer in worth):  # YAML reads yes and no as these.
        return sheet.flags(header).fillna(0).astype(bool).map(worth)
    answers = folded(sheet.parse(header, "id"))
    points = pd.Series(list(worth.values()), folded(pd.Series(list(worth), dtype=object)))
    if absent := [one for one, k in zip(worth, points.index, strict=True) if k not in set(answers)]:
        sheet.note(f"nobody has {listed(absent)} in {header!r}, for which the rules give points.")
    return answers.map(points.to_dict())


def read_tickets(applications: Applications) -> pd.Series | None:
    if not (found := applications.find("ticket")):
        return None
    sheet, header = found
    given = sheet.read(header, "ticket", "number", "the office's own ticket; the lowest wins")
    tickets, family = applications.by_child(found, given), applications.children["family"]
    if tickets.isna().any():
        raise InputError(
            f"{sheet.cells.file}: family {listed(family[tickets.isna()])} has no ticket."
        )
    shared = family.groupby(tickets).transform("nunique") > 1
    if shared.any():
        raise InputError(f"{sheet.cells.file}: {listed(family[shared])} have the same ticket.")
    return tickets.astype(int) if (tickets % 1 == 0).all() else tickets


def read_reserves(
    applications: Applications, nurseries: Nurseries, free: Ints
) -> tuple[Ints, pd.DataFrame]:
    """Each child's group, and the seats by room and group. In two groups, the first counts."""
    sheet, asked = nurseries.sheet, {}
    for name, amount in sheet.rules.reserves.items():
        asked[str(name)] = _reserved(str(name), amount, nurseries, free)
    for header in sheet.headers:
        if header not in sheet.meaning and key(header).startswith("reserve"):
            words = [
                w for w in header.replace("_", " ").split()[1:] if key(w) not in ("seats", "for")
            ]
            name = " ".join(words) or "disadvantaged"
            if key(name) not in map(key, asked):
                counts = sheet.read(header, header, "integer", f"seats reserved for {name}", low=0)
                asked[name] = counts.groupby(nurseries.room_of_row).sum().to_numpy(int)
                sheet.check(
                    header, (asked[name] > free)[nurseries.room_of_row], "is above the seats."
                )
    group, left = np.full(len(applications.children), -1), free.copy()
    for number, name in enumerate(asked):
        members = _members(applications, name)
        if twice := (members & (group >= 0)).sum():
            sheet.note(f"{twice:,} child(ren) in {name!r} count only for an earlier reserve.")
        group[members & (group < 0)] = number
        if short := (asked[name] > left).sum():
            sheet.note(f"{short:,} room(s) have fewer free seats than the reserve for {name!r}.")
        asked[name] = np.minimum(asked[name], left)
        left -= asked[name]
    return group, pd.DataFrame(asked, nurseries.rooms.index, dtype=int)


def _members(applications: Applications, name: str) -> np.ndarray:
    if not applications.named(name) and (found := applications.named("group")):
        sheet, header = found
        answers = sheet.read(header, "group", "id", "the group, for reserved seats")
        if not (members := applications.by_child(found, folded(answers)) == key(name)).any():
            hint = nearest(name, answers.dropna().unique())
            raise InputError(f"Seats are reserved for {name!r}, which is nobody's {header}. {hint}")
        return members.to_numpy()
    sheet, header = found = applications.require(name, "the reserved seats")
    flags = sheet.keep(header, name, "may take a reserved seat; a blank is no", sheet.flags(header))
    return (applications.by_child(found, flags) == 1).to_numpy()


def _reserved(name: str, amount: Any, nurseries: Nurseries, free: Ints) -> Ints:
    if isinstance(amount, Mapping):
        seats, rooms = np.zeros_like(free), nurseries.rooms
        for nursery, own in amount.items():
            here = (folded(rooms["name"]) == key(nursery)) | (
                folded(rooms["site_name"]) == key(nursery)
            )
            if not here.any():
                hint = nearest(nursery, nurseries.names)
                raise InputError(f"Seats are reserved at {nursery!r}, which is no nursery. {hint}")
            if here.sum() > 1 and isinstance(own, int) and own:
                raise InputError(
                    f"{nursery!r} has several rooms. Reserve a share there, such as 20%, or give "
                    f"each room's number in a column 'Reserved {name}' of the nurseries."
                )
            seats[here] = _reserved(name, own, nurseries, free)[here]
        return seats
    if isinstance(amount := share(amount), float):
        in_range(f"The share reserved for {name!r}", amount, 0, 1)
        return np.floor(amount * free + 0.5 + 1e-9).astype(int)
    in_range(f"The seats reserved for {name!r}", amount, 0, whole=True)
    return np.full_like(free, amount)
