"""Check the offers against the office's tables. Nothing here comes from the mechanisms.

The offers are read as they are written, by name. Tickets, points, rooms and seats are worked out
again, by other means, so that a mistake would have to be made twice.
"""

import hashlib
import re
from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product
from typing import NamedTuple

import numpy as np
import pandas as pd

from edumarkets.tools.assign.criteria import Mark
from edumarkets.tools.assign.office import Office

PROMISES = {
    "rows": "Every child has one row",
    "tickets": "Every ticket is the one that the lottery gives",
    "choices": "Every offer is on the family's list, in a room for the child's age",
    "seats": "No room has more children than seats, on any day",
    "held": "Nobody loses a present seat or an offer that stands",
    "siblings": "Siblings whose lists share a nursery are placed together",
}
CHILD, SIBLINGS = "a child passed over", "siblings passed over"


class Claim(NamedTuple):
    """One child at one room. Claims sort as the room ranks them, holders first."""

    newcomer: bool
    standing: int
    child: int
    room: int
    rank: int


@dataclass(frozen=True)
class Verdict:
    """``broken`` counts the breaches of each promise. ``exceptions`` lists who was passed over."""

    broken: dict[str, int]
    exceptions: pd.DataFrame


def audit(office: Office, offers: pd.DataFrame) -> Verdict:
    children = office.children
    ids = [name for name in ("family", "child") if name in children]
    number = {who: n for n, who in enumerate(_rows(children, ids))}
    offers = offers.assign(number=[number.get(who, -1) for who in _rows(offers, ids)])
    if sorted(offers["number"]) != list(children.index):
        return Verdict({PROMISES["rows"]: 1}, pd.DataFrame())
    offers = offers.sort_values("number").assign(room=lambda table: table.get("room"))
    rooms = defaultdict(list)
    for n, where in enumerate(_rows(office.rooms, ["name", "room"])):
        rooms[where].append(n)
    room = [
        rooms.get(where, [-1 if where[0] == "" else -2])[0]
        for where in _rows(offers, ["nursery", "room"])
    ]
    tickets = offers["ticket"].to_numpy()
    check = _Check(office, np.array(room), _wishes(office, tickets))
    broken = {"rows": 0, "tickets": _wrong_tickets(office, tickets), **check.breaches()}
    rows = [(kind, claim.child, claim.room, claim.rank) for kind, claim in check.passed_over()]
    found = pd.DataFrame(sorted(rows), columns=["exception", "who", "where", "rank"])
    names = (
        office.rooms[["name", "room"]].rename(columns={"name": "nursery"}).dropna(axis=1, how="all")
    )
    found = (
        found.astype({"who": int, "where": int})
        .join(children[ids], on="who")
        .join(names, on="where")
    )
    return Verdict(
        {PROMISES[k]: int(n) for k, n in broken.items()}, found.drop(columns=["who", "where"])
    )


def _rows(table: pd.DataFrame, columns: list[str]) -> Iterator[tuple]:
    values = (table[name].astype(object).where(table[name].notna(), "") for name in columns)
    return zip(*values, strict=True)


def _wrong_tickets(office: Office, tickets: np.ndarray) -> int:
    children, rules = office.children, office.rules
    if "ticket" in children:
        return (children["ticket"] != tickets).sum()
    if rules.lottery == "shuffle":
        return len(set(range(1, children["family"].nunique() + 1)) ^ set(tickets))
    wrong = 0
    for family, ticket in zip(children["family"].astype(str), tickets.tolist(), strict=True):
        spelt = (
            str(int(family.split(".")[0]))
            if re.fullmatch(r"[-+]?[0-9]+(\.0*)?", family)
            else family
        )
        digest = hashlib.sha256(f"{rules.seed}:{spelt}".encode()).hexdigest()
        wrong += int(re.sub("[a-f]", "", digest)[:12]) != ticket
    return wrong


def _wishes(office: Office, tickets: np.ndarray) -> pd.DataFrame:
    """Each child's rooms, with its ``rank`` for the room and its ``standing`` there."""
    criteria, choices = office.criteria, office.choices
    pairs = choices.reset_index(names="choice").merge(
        office.rooms[["nursery"]].reset_index(names="room")
    )

    def its(column: str) -> pd.Series:
        return pd.Series(office.children[column].to_numpy()[pairs["child"]])

    def there(column: str) -> pd.Series:
        return pd.Series(office.rooms[column].to_numpy()[pairs["room"]])

    def marked(mark: Mark) -> np.ndarray:
        return mark.values[pairs["choice" if mark.by_choice else "child"]]

    points = criteria.for_sibling * its("sibling_site").eq(there("site"))
    if criteria.for_neighbourhood:
        points += criteria.for_neighbourhood * its("neighbourhood").eq(there("neighbourhood"))
    order = {
        "late": its("late") & (office.rules.late_applications == "last"),
        "not under the quota": ~(its("favoured") & there("behind")),
        "priority": marked(criteria.priority) if criteria.priority else 0,
        "points": -(points + sum(map(marked, criteria.points.values()))).round(9),
    }
    for name, mark in criteria.ties.items():
        order[f"by {name}"] = (
            marked(mark) if mark else _chord(its("lat"), its("lon"), there("lat"), there("lon"))
        )
    keys = pd.DataFrame(order).assign(ticket=tickets[pairs["child"]], child=pairs["child"])
    pairs["standing"] = keys.sort_values(list(keys)).index.argsort()
    age = its("age").clip(lower=0)
    suits = age.isna() | age.between(there("youngest"), there("oldest"), inclusive="left")
    suits &= its("label").isna() | there("label").isna() | its("label").eq(there("label"))
    return pairs.loc[suits & ~its("declined"), ["child", "room", "rank", "standing"]]


def _chord(*degrees: pd.Series) -> pd.Series:
    lat, lon, far_lat, far_lon = (np.radians(one.astype(float)) for one in degrees)
    across = np.cos(lat) * np.cos(far_lat) * np.sin((lon - far_lon) / 2) ** 2
    return (2 * np.sqrt(np.sin((lat - far_lat) / 2) ** 2 + across)).round(12)


class _Check:
    def __init__(self, office: Office, room: np.ndarray, wishes: pd.DataFrame) -> None:
        children = office.children
        self.room, self.site = room.tolist(), office.rooms["site"].tolist()
        self.held, self.present, self.group = (
            children[c].tolist() for c in ("held", "present", "group")
        )
        self.reserves = office.reserves.to_numpy().tolist()
        periods, days = office.seats.shape[1:]
        kinds, kind = np.unique(
            np.column_stack([children["period"], office.needs]), axis=0, return_inverse=True
        )
        slots = [
            tuple(p * days + d for p in range(start, periods) for d in range(days) if week[d])
            for start, *week in kinds.tolist()
        ]
        self.slots = [slots[k] for k in kind.ravel().tolist()]
        self.seats = office.seats.reshape(len(self.site), -1).tolist()
        self.lists: list[list[Claim]] = [[] for _ in self.room]
        for child, there, rank, standing in wishes.itertuples(index=False):
            self.lists[child].append(Claim(self.held[child] != there, standing, child, there, rank))
        self.rolls: list[list[Claim]] = [[] for _ in self.site]
        self.got: list[Claim | None] = []
        self.households = defaultdict(list)
        for child in children.index[(children["household"] >= 0) & ~children["declined"]]:
            self.households[children.at[child, "household"]].append(child)
        for child, claims in enumerate(self.lists):
            self._settle(child, claims)
        self.together = [
            members
            for members in self.households.values()
            if len(members) > 1 and set.intersection(*map(self._sites_listed, members))
        ]

    def _settle(self, child: int, claims: list[Claim]) -> None:
        """Add the child's own seat to its room and to its list, and put it on the roll."""
        if (present := self.present[child]) >= 0:
            for slot in self.slots[child]:
                self.seats[present][slot] += 1
        if (held := self.held[child]) >= 0:
            last = max((claim.rank for claim in claims), default=0) + 1
            own = next((c for c in claims if c.room == held), Claim(False, -1, child, held, last))
            claims[:] = [*(claim for claim in claims if claim.rank < own.rank), own]
        got = next((claim for claim in claims if claim.room == self.room[child]), None)
        self.got.append(got)
        if self.room[child] >= 0:
            self.rolls[self.room[child]].append(got or Claim(True, -1, child, self.room[child], 0))

    def _sites_listed(self, child: int) -> set[int]:
        return {self.site[claim.room] for claim in self.lists[child] if claim.standing >= 0}

    def breaches(self) -> dict[str, int]:
        used = Counter(
            (c.room, slot) for roll in self.rolls for c in roll for slot in self.slots[c.child]
        )
        lacking = [child for child, got in enumerate(self.got) if got is None]
        return {
            "choices": sum(self.room[child] != -1 for child in lacking),
            "seats": sum(count > self.seats[room][slot] for (room, slot), count in used.items()),
            "held": sum(self.held[child] >= 0 for child in lacking),
            "siblings": sum(map(self._are_split, self.together)),
        }

    def _are_split(self, members: list[int]) -> bool:
        if all(self.room[child] == self.held[child] for child in members):
            return False
        rooms = [self.room[child] for child in members]
        return min(rooms) < 0 or len({self.site[room] for room in rooms}) > 1

    def passed_over(self) -> Iterator[tuple[str, Claim]]:
        """Those whom a room that they prefer would admit, if they applied beside its roll."""
        siblings = {child for members in self.together for child in members}
        alike = defaultdict(list)
        for child, got in enumerate(self.got):
            for claim in () if child in siblings else self.lists[child]:
                if got is None or claim.rank < got.rank:
                    alike[claim.room, self.slots[child], self.group[child]].append(claim)
        for claims in alike.values():
            for claim in sorted(claims):
                if not self._admits([claim]):
                    break  # Whoever is behind, with the same needs, would fare no better.
                yield CHILD, claim
        for members in self.together:
            yield from ((SIBLINGS, claim) for claim in self._better_way(members))

    def _better_way(self, members: list[int]) -> tuple[Claim, ...]:
        got = [claim for child in members if (claim := self.got[child])]
        whole = len(got) == len(members) and len({self.site[claim.room] for claim in got}) == 1
        now = sum(claim.rank for claim in got) if whole else np.inf
        for site in dict.fromkeys(self.site[claim.room] for claim in self.lists[members[0]]):
            rooms = (
                [c for c in self.lists[child] if self.site[c.room] == site] for child in members
            )
            for way in product(*rooms):
                if sum(claim.rank for claim in way) < now and self._admits(list(way)):
                    return way
        return ()

    def _admits(self, claims: list[Claim]) -> bool:
        movers = {claim.child for claim in claims}
        for room in {claim.room for claim in claims}:
            line = [claim for claim in self.rolls[room] if claim.child not in movers]
            line = sorted(line + [claim for claim in claims if claim.room == room])
            left = list(self.seats[room])
            for claim in self._reserved_first(room, line):
                if all(left[slot] > 0 for slot in self.slots[claim.child]):
                    for slot in self.slots[claim.child]:
                        left[slot] -= 1
                elif claim.child in movers:
                    return False
        return True

    def _reserved_first(self, room: int, line: list[Claim]) -> list[Claim]:
        if not any(self.reserves[room]):
            return line
        used: Counter[tuple[int, int]] = Counter()
        first: list[Claim] = []
        rest: list[Claim] = []
        for claim in line:
            group, slots = self.group[claim.child], self.slots[claim.child]
            reserved = (
                group >= 0
                and self.present[claim.child] != room
                and all(
                    used[group, slot] < min(self.reserves[room][group], self.seats[room][slot])
                    for slot in slots
                )
            )
            if reserved:
                used.update((group, slot) for slot in slots)
            (first if reserved or not claim.newcomer else rest).append(claim)
        return first + rest
