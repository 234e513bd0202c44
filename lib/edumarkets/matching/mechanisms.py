"""Four mechanisms for families that need seats on some days.

KDA, TKDA and KTTC are from Delacrétaz, Kominers and Teytelboym, "Matching Mechanisms for Refugee
Resettlement". With one day, the first two are deferred acceptance and the third is top trading
cycles. Each returns the application that it grants to each family, or -1.
"""

from collections import Counter
from collections.abc import Callable
from typing import Any

import numpy as np

from edumarkets.errors import one_of
from edumarkets.matching.market import Market
from edumarkets.numerics.arrays import Ints
from edumarkets.numerics.compiled import bare_kernel, interpreted, piece, repays_compiling

MECHANISMS = ("kda", "tkda", "kttc", "boston")
NEED_WHOLE_ORDERS = ("tkda", "kttc")
NO_LIMIT = 1 << 60
APPLYING, REFUSED = 1, 2  # An application's state is 0 until it is made.
# What one application costs without the compiler, in the rows that `repays_compiling` counts.
EFFORT = {"kda": 0.01, "boston": 0.1, "kttc": 0.1, "tkda": 2.0}
_spent: Counter[str] = Counter()


def worth_compiling(market: Market, mechanism: str) -> bool:
    """True once this process has been asked for more than it can do in the time of compiling."""
    _spent[mechanism] += int(EFFORT[mechanism] * max(len(market.listed), len(market.order) / 10))
    return repays_compiling(_spent[mechanism])


def run(market: Market, mechanism: str, compiled: bool = True) -> Ints:
    """The application granted to each family."""
    one_of("mechanism", mechanism, MECHANISMS)
    loops: dict[str, Callable[..., Any]] = {"boston": _boston, "kttc": _cycles}
    m, loop = market, loops.get(mechanism, _rounds)
    solve = loop if compiled else interpreted(loop)
    granted, used = np.full(len(m.needs), -1), np.zeros_like(m.seats)
    if mechanism == "boston":
        turns = m.queue[np.argsort(m.choice[m.queue], kind="stable")]
        solve(turns, m.applicant, m.listed, m.needs, m.seats, granted, used)
        return granted
    if mechanism == "kttc":
        pointers = m.starts.copy(), m.order_starts.copy()
        walk = granted.copy(), granted.copy(), np.zeros(len(granted), bool)
        solve(m.starts, m.listed, m.slot, m.order, m.needs, m.seats, pointers, walk, granted, used)
        return granted
    # Laid out in the queue's order, so that a nursery reads its line from one stretch of memory.
    who, place = m.applicant[m.queue], np.full(len(m.listed), len(m.queue))
    place[m.queue] = np.arange(len(m.queue))
    at, largest = m.starts[:-1] - 1, int(m.needs.max(initial=1))
    queues = m.queue_starts[1:].copy(), np.zeros(len(who), np.int8), np.arange(len(who) + 1)
    idle = np.zeros((m.needs.shape[1], largest + 1), np.int64)
    work = np.arange(len(at)), np.zeros(len(used), bool), used, idle
    solve(
        at, m.starts, m.listed, place, m.queue_starts, who, m.slot[m.queue], m.needs[who],
        m.order_starts, m.order, m.needs, m.seats, queues, work,
        bool(m.needs.any(axis=1).all()), mechanism == "tkda",
    )  # fmt: skip
    return np.where(at < m.starts[1:], at, -1)


@piece
def fits(needs: Ints, i: int | np.int64, used: Ints, seats: Ints, j: int) -> bool:
    """Whether family i fits at nursery j, on its own days, beside the seats in ``used[j]``."""
    for day in range(needs.shape[1]):
        if needs[i, day] > 0 and used[j, day] + needs[i, day] > seats[j, day]:
            return False
    return True


@piece
def take(needs: Ints, i: int, used: Ints, j: int) -> None:
    for day in range(needs.shape[1]):
        used[j, day] += needs[i, day]


@bare_kernel
def _boston(
    turns: Ints, applicant: Ints, listed: Ints, needs: Ints, seats: Ints, granted: Ints, used: Ints
) -> None:
    for a in turns:
        i = applicant[a]
        if granted[i] < 0 and fits(needs, i, used, seats, listed[a]):
            granted[i] = a
            take(needs, i, used, listed[a])


@bare_kernel
def _rounds(
    at: Ints, starts: Ints, listed: Ints, place: Ints, queue_starts: Ints, who: Ints, stands: Ints,
    claims: Ints, order_starts: Ints, order: Ints, needs: Ints, seats: Ints, queues: tuple,
    work: tuple, all_need: bool, thresholds: bool,
) -> None:  # fmt: skip
    """Deferred acceptance, which moves ``at`` down each list. A nursery looks again only when its
    applicants have changed."""
    (ends, state, line), (refused, changed, used, idle) = queues, work
    count = len(needs)
    while count:
        for turn in range(count):
            i = refused[turn]
            if at[i] >= starts[i]:
                state[place[at[i]]] = REFUSED
                changed[listed[at[i]]] |= thresholds  # Under KDA the refused keep their claim.
            at[i] += 1
            while at[i] < starts[i + 1] and place[at[i]] >= ends[listed[at[i]]]:
                at[i] += 1
            if at[i] < starts[i + 1]:
                state[place[at[i]]], changed[listed[at[i]]] = APPLYING, True
        count = 0
        for j in range(len(seats)):
            if not changed[j]:
                continue
            changed[j], length = False, 0
            for day in range(seats.shape[1]):
                used[j, day] = 0
            if thresholds:
                for k in range(queue_starts[j], ends[j]):
                    line[length] = k
                    length += state[k] == APPLYING
                count = _refuse_past_threshold(
                    j, line, length, order_starts[j], order, stands, who, needs, used, seats,
                    idle, refused, count,
                )  # fmt: skip
                continue
            full = False
            for k in range(queue_starts[j], ends[j]):
                if state[k]:
                    if state[k] == APPLYING and not fits(claims, k, used, seats, j):
                        refused[count] = who[k]
                        count += 1
                    take(claims, k, used, j)
                    # Claims only grow, so whoever stands behind a full nursery need never apply.
                    if all_need and not full and _is_full(used, seats, j):
                        full, ends[j] = True, k + 1


@piece
def _is_full(used: Ints, seats: Ints, j: int) -> bool:
    full = True
    for day in range(seats.shape[1]):
        full &= used[j, day] >= seats[j, day]
    return full


@piece
def _refuse_past_threshold(
    j: int, line: Ints, length: int, k: int, order: Ints, stands: Ints, who: Ints, needs: Ints,
    used: Ints, seats: Ints, idle: Ints, refused: Ints, count: int,
) -> int:  # fmt: skip
    """TKDA's rule at nursery j, walking down its whole order from position ``k``.

    ``idle`` counts the families that are not applying, by day and need.
    """
    lowest, largest = NO_LIMIT, idle.shape[1] - 1
    for day in range(len(idle)):
        for need in range(largest + 1):
            idle[day, need] = 0
    for applying in range(length):
        own = line[applying]
        # Once the neediest idle families could fill every day, more of them change no draft. So
        # those before the next applicant matter only if one could lower the threshold.
        skip = True
        for day in range(needs.shape[1]):
            skip &= idle[day, largest] * largest > seats[j, day]
            if skip and applying < lowest:
                skip = _draft(seats[j, day] - used[j, day] - largest, applying, idle, day) >= lowest
        if skip:
            k = stands[own]
        while k <= stands[own]:
            i, draft = who[own] if k == stands[own] else order[k], NO_LIMIT
            for day in range(needs.shape[1]):
                room = seats[j, day] - used[j, day] - needs[i, day]
                by_day = _draft(room, applying, idle, day)
                draft = min(draft, by_day if needs[i, day] else NO_LIMIT)
                idle[day, needs[i, day]] += k < stands[own]
            lowest = min(lowest, draft)
            k += 1
        take(needs, who[own], used, j)
        if draft < NO_LIMIT and applying >= lowest:
            refused[count] = who[own]
            count += 1
    return count


@piece
def _draft(room: int, applying: int, idle: Ints, day: int) -> int:
    """The smallest group of applicants and idle families that takes more than ``room`` seats."""
    group = applying if room >= 0 else 0
    for need in range(idle.shape[1] - 1, 1, -1):
        if room >= 0:
            added = min(idle[day, need], room // need + 1)
            group += added
            room -= added * need
    if room < 0:
        return group
    # Needs of one seat come apart, since they are the usual case and division is slow.
    return group + room + 1 if idle[day, 1] > room else NO_LIMIT


@bare_kernel
def _cycles(
    starts: Ints, listed: Ints, slot: Ints, order: Ints, needs: Ints, seats: Ints, pointers: tuple,
    walk: tuple, granted: Ints, used: Ints,
) -> None:  # fmt: skip
    """KTTC. It follows one path at a time, as the order in which cycles clear does not matter."""
    (at, top), (path, depth_of, settled) = pointers, walk
    for first in range(len(needs)):
        path[0], depth_of[first], depth = first, 0, 0 if settled[first] else 1
        while depth:
            i = path[depth - 1]
            while at[i] < starts[i + 1] and not (
                slot[at[i]] >= 0 and fits(needs, i, used, seats, listed[at[i]])
            ):
                at[i] += 1
            if at[i] == starts[i + 1]:
                settled[i] = True
                depth -= 1
                continue
            j = listed[at[i]]
            while settled[order[top[j]]] or not fits(
                needs, np.int64(order[top[j]]), used, seats, j
            ):
                top[j] += 1
            pointed = order[top[j]]
            if depth_of[pointed] < 0:
                path[depth], depth_of[pointed] = pointed, depth
                depth += 1
                continue
            for step in range(depth_of[pointed], depth):
                member = path[step]
                settled[member], granted[member] = True, at[member]
                take(needs, member, used, listed[at[member]])
            depth = depth_of[pointed]
