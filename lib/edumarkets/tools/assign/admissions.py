"""From the office's tables to a market, and through a mechanism."""

from functools import cached_property

import numpy as np
import pandas as pd

from edumarkets import limits
from edumarkets.errors import InputError, listed
from edumarkets.matching import priorities
from edumarkets.matching.market import Market
from edumarkets.matching.mechanisms import NEED_WHOLE_ORDERS
from edumarkets.matching.outcome import Outcome, fill_empty_seats, solve
from edumarkets.matching.terms import Terms, require_honoured
from edumarkets.numerics.arrays import Floats, Ints, offsets
from edumarkets.spatial.distance import unit_vectors
from edumarkets.tables.ids import encode
from edumarkets.tools.assign.criteria import Mark
from edumarkets.tools.assign.office import Office


class Admissions:
    """``wishes`` has a row for each choice and each room of it that suits the child."""

    def __init__(self, office: Office) -> None:
        self.office, self.rules = office, office.rules
        children, rooms = office.children, office.rooms
        self._child = {name: column.to_numpy() for name, column in children.items()}
        self._room = {name: column.to_numpy() for name, column in rooms.items()}
        areas = encode(pd.concat([children["neighbourhood"], rooms["neighbourhood"]]))[0]
        self._home, self._area = areas[: len(children)], areas[len(children) :]
        self.tickets = self._tickets()
        self.standing = np.argsort(self.tickets, kind="stable").argsort()
        self.wishes = self._wishes()

    def _tickets(self) -> np.ndarray:
        children, rules = self.office.children, self.rules
        if "ticket" in children:
            return children["ticket"].to_numpy()
        draw = priorities.tickets_by_id if rules.lottery == "by_id" else priorities.lottery
        return draw(children["family"], rules.seed)

    def _wishes(self) -> pd.DataFrame:
        rooms = self.office.rooms[["nursery"]].reset_index(names="room")
        wishes = self.office.choices.reset_index(names="choice").merge(rooms, on="nursery")
        child, room = wishes["child"].to_numpy(), wishes["room"].to_numpy()
        kept = self._suits(child, room) & ~self._child["declined"][child]
        return wishes[kept].sort_values(["choice", "room"], ignore_index=True)

    def _suits(self, child: Ints, room: Ints) -> np.ndarray:
        age = np.maximum(self._child["age"][child], 0)
        outside = (age < self._room["youngest"][room]) | (age >= self._room["oldest"][room])
        asked, there = self._child["label"][child], self._room["label"][room]
        return ~outside & (pd.isna(asked) | pd.isna(there) | (asked == there))

    def points(self, child: Ints, room: Ints, choice: Ints | None) -> Floats:
        criteria = self.office.criteria
        sibling = self._child["sibling_site"][child] == self._room["site"][room]
        local = (self._home[child] == self._area[room]) & (self._home[child] >= 0)
        total = criteria.for_sibling * sibling + criteria.for_neighbourhood * local
        marks = (_value(mark, child, choice) for mark in criteria.points.values())
        return np.round(total + sum(marks), 9)

    def _order(self, child: Ints, room: Ints, choice: Ints | None) -> Ints:
        """By room; then the quota, lateness, priority, points, tie-breaks and the ticket."""
        criteria = self.office.criteria
        keys = [room, ~(self._child["favoured"][child] & self._room["behind"][room])]
        if self.rules.late_applications == "last":
            keys.insert(1, self._child["late"][child])
        if criteria.priority:
            keys.append(_value(criteria.priority, child, choice))
        keys.append(-self.points(child, room, choice))
        for mark in criteria.ties.values():
            keys.append(_value(mark, child, choice) if mark else self._distance(child, room))
        return child[np.lexsort([self.standing[child], *keys[::-1]])].astype(np.int32)

    def _distance(self, child: Ints, room: Ints) -> Floats:
        homes = unit_vectors(self._child["lat"][child], self._child["lon"][child])
        sites = unit_vectors(self._room["lat"][room], self._room["lon"][room])
        return np.linalg.norm(homes - sites, axis=1).round(12)

    @cached_property
    def market(self) -> Market:
        """Each room ranks its own applicants."""
        office, child = self.office, self._child
        who, room, choice = (self.wishes[name].to_numpy() for name in ("child", "room", "choice"))
        started = np.arange(office.seats.shape[1]) >= child["period"][:, None]
        needs = (started[:, :, None] * office.needs[:, None]).reshape(len(started), -1)
        seats = office.seats.reshape(len(office.seats), -1).copy()
        present = child["present"] >= 0
        np.add.at(seats, child["present"][present], needs[present])
        self._require_room_for_holders(needs, seats)
        return Market(
            offsets(np.bincount(who, minlength=len(needs))), room,
            offsets(np.bincount(room, minlength=len(seats))), self._order(who, room, choice),
            np.ascontiguousarray(needs), seats,
        )  # fmt: skip

    def _require_room_for_holders(self, needs: Ints, seats: Ints) -> None:
        held, left = self._child["held"], seats.copy()
        np.subtract.at(left, held[held >= 0], needs[held >= 0])
        if (over := (left < 0).any(axis=1)).any():
            raise InputError(
                f"The offers that stand at {listed(self._room['name'][over])} need more seats than "
                "it has. Give the free seats as they were before the first round. If a child "
                "declined a move and its old seat was offered on, add a seat for it."
            )

    @cached_property
    def terms(self) -> Terms:
        child = self._child
        return Terms(
            self.standing, self.wishes["rank"].to_numpy(), self._room["site"],
            household=self._households(), held=child["held"], group=child["group"],
            reserves=self.office.reserves.to_numpy(int), counted=child["held"] != child["present"],
            periods=self.office.seats.shape[1],
        )  # fmt: skip

    def _households(self) -> Ints:
        """A child who has left the round no longer binds its siblings."""
        household = pd.Series(np.where(self._child["declined"], -1, self._child["household"]))
        return household.where(household.duplicated(keep=False), -1).to_numpy()

    def ranks_everyone(self, mechanism: str) -> bool:
        """Whether the mechanism looks at children who did not apply, and the tables can say."""
        as_kda = mechanism == "tkda" and self.market.needs_are_alike
        return mechanism in NEED_WHOLE_ORDERS and not as_kda and not self.office.criteria.by_choice

    @cached_property
    def whole_market(self) -> Market:
        """Each room ranks every child that it suits."""
        m, everyone = self.market, np.arange(len(self.standing))
        remedy = "KDA and Boston need only the listed pairs."
        limits.require("pairs", len(everyone) * len(m.seats), "TKDA and KTTC", remedy)
        orders = []
        for number in range(len(m.seats)):
            room = np.full(len(everyone), number)
            suited = self._suits(everyone, room)
            orders.append(self._order(everyone[suited], room[suited], None))
        bounds = offsets(np.array([len(order) for order in orders]))
        return Market(m.starts, m.listed, bounds, np.concatenate(orders), m.needs, m.seats)

    def run(self, mechanism: str, terms: Terms | None = None, whole: bool = True) -> Outcome:
        terms = terms or self.terms
        require_honoured(mechanism, self.market, terms)
        market = self.whole_market if whole and self.ranks_everyone(mechanism) else self.market
        outcome = solve(market, terms, mechanism)
        return fill_empty_seats(outcome) if self.rules.fill_empty_seats else outcome


def _value(mark: Mark, child: Ints, choice: Ints | None) -> Floats:
    return mark.values[choice if mark.by_choice else child]
