"""Four mechanisms for families that need seats on some days.

KDA, TKDA and KTTC are from Delacrétaz, Kominers and Teytelboym, "Matching Mechanisms for Refugee
Resettlement". With one day, the first two are deferred acceptance and the third is top trading
cycles. Each returns the application that it grants to each family, or -1.
"""

import numpy as np

from edumarkets.errors import one_of
from edumarkets.matching.market import Market
from edumarkets.numerics.arrays import Bools, Ints
from edumarkets.numerics.compiled import kernel

MECHANISMS = ("kda", "tkda", "kttc", "boston")
NEED_WHOLE_ORDERS = ("tkda", "kttc")
NO_LIMIT = 1 << 60


def run(market: Market, mechanism: str) -> Ints:
    """The application granted to each family."""
    one_of("mechanism", mechanism, MECHANISMS)
    m = market
    if mechanism == "boston":
        turns = m.queue[np.argsort(m.choice[m.queue], kind="stable")]
        return _boston(turns, m.applicant, m.listed, m.needs, m.seats)
    if mechanism == "kttc":
        return _cycles(m.starts, m.listed, m.slot, m.order_starts, m.order, m.needs, m.seats)
    return _rounds(
        m.starts, m.listed, m.slot, m.applicant, m.queue_starts, m.queue,
        m.order_starts, m.order, m.needs, m.seats, mechanism == "tkda",
    )  # fmt: skip


@kernel
def fits(needs: Ints, i: int | np.int64, used: Ints, seats: Ints, j: int) -> bool:
    """Whether family i fits at nursery j, on its own days, beside the seats in ``used[j]``."""
    for day in range(needs.shape[1]):
        if needs[i, day] > 0 and used[j, day] + needs[i, day] > seats[j, day]:
            return False
    return True


@kernel
def take(needs: Ints, i: int, used: Ints, j: int) -> None:
    for day in range(needs.shape[1]):
        used[j, day] += needs[i, day]


@kernel
def _boston(turns: Ints, applicant: Ints, listed: Ints, needs: Ints, seats: Ints) -> Ints:
    granted, used = np.full(len(needs), -1), np.zeros_like(seats)
    for a in turns:
        i = applicant[a]
        if granted[i] < 0 and fits(needs, i, used, seats, listed[a]):
            granted[i] = a
            take(needs, i, used, listed[a])
    return granted


@kernel
def _rounds(
    starts: Ints, listed: Ints, slot: Ints, applicant: Ints, queue_starts: Ints, queue: Ints,
    order_starts: Ints, order: Ints, needs: Ints, seats: Ints, thresholds: bool,
) -> Ints:  # fmt: skip
    """Deferred acceptance. A nursery looks again only when its applicants have changed."""
    at = np.empty(len(needs), np.int64)
    refused = np.empty(len(needs), np.int64)
    largest, all_need = 1, True
    for i in range(len(needs)):
        at[i], refused[i] = starts[i] - 1, i
        all_need &= needs[i].any()
        for day in range(needs.shape[1]):
            largest = max(largest, needs[i, day])
    changed = np.zeros(len(seats), np.bool_)
    used, count = np.zeros_like(seats), len(needs)
    # Under KDA claims only grow, so whoever stands behind a full nursery need never apply to it.
    ends, last = queue_starts[1:].copy(), np.full(len(seats), NO_LIMIT)
    while count:
        for n in range(count):
            _apply_next(refused[n], at, starts, listed, slot, last, changed)
        count = 0
        for j in range(len(seats)):
            if not changed[j]:
                continue
            changed[j] = False
            for day in range(seats.shape[1]):
                used[j, day] = 0
            line = queue[queue_starts[j] : ends[j]]
            if thresholds:
                count = _refuse_past_threshold(
                    j, line, order_starts[j], order, slot, applicant, at, needs, used, seats,
                    largest, refused, count,
                )  # fmt: skip
                continue
            full = False
            for k, a in enumerate(line):
                i = applicant[a]
                if at[i] >= a:  # Applying here now, or refused here earlier.
                    if at[i] == a and not fits(needs, i, used, seats, j):
                        refused[count] = i
                        count += 1
                    take(needs, i, used, j)
                    if all_need and not full and _is_full(used, seats, j):
                        full, ends[j], last[j] = True, queue_starts[j] + k + 1, slot[a]
    for i in range(len(needs)):
        at[i] = at[i] if at[i] < starts[i + 1] else -1
    return at


@kernel
def _is_full(used: Ints, seats: Ints, j: int) -> bool:
    full = True
    for day in range(seats.shape[1]):
        full &= used[j, day] >= seats[j, day]
    return full


@kernel
def _apply_next(
    i: int, at: Ints, starts: Ints, listed: Ints, slot: Ints, last: Ints, changed: Bools
) -> None:
    if at[i] >= starts[i]:
        changed[listed[at[i]]] = True
    at[i] += 1
    while at[i] < starts[i + 1] and not 0 <= slot[at[i]] <= last[listed[at[i]]]:
        at[i] += 1
    if at[i] < starts[i + 1]:
        changed[listed[at[i]]] = True


@kernel
def _refuse_past_threshold(
    j: int, line: Ints, k: int, order: Ints, slot: Ints, applicant: Ints, at: Ints, needs: Ints,
    used: Ints, seats: Ints, largest: int, refused: Ints, count: int,
) -> int:  # fmt: skip
    """TKDA's rule at nursery j, walking down its whole order from position ``k``."""
    idle = np.zeros((needs.shape[1], largest + 1), np.int64)  # Not applying, by day and need.
    applying, lowest = 0, NO_LIMIT
    for a in line:
        if at[applicant[a]] != a:
            continue
        while k <= slot[a]:
            i, draft = order[k], NO_LIMIT
            for day in range(needs.shape[1]):
                if needs[i, day] == 0:
                    continue
                room = seats[j, day] - needs[i, day] - used[j, day]
                group = applying if room >= 0 else 0
                for need in range(largest, 0, -1):
                    if room >= 0:
                        added = min(idle[day, need], room // need + 1)
                        group += added
                        room -= added * need
                if room < 0:
                    draft = min(draft, group)
            lowest = min(lowest, draft)
            if k < slot[a]:
                for day in range(needs.shape[1]):
                    idle[day, needs[i, day]] += 1
            else:
                applying += 1
                take(needs, i, used, j)
                if draft < NO_LIMIT and applying > lowest:
                    refused[count] = i
                    count += 1
            k += 1
    return count


@kernel
def _cycles(
    starts: Ints, listed: Ints, slot: Ints, order_starts: Ints, order: Ints, needs: Ints,
    seats: Ints,
) -> Ints:  # fmt: skip
    """KTTC. It follows one path at a time, as the order in which cycles clear does not matter."""
    at, top = starts.copy(), order_starts.copy()
    granted, depth_of = np.full(len(needs), -1), np.full(len(needs), -1)
    settled, used = np.zeros(len(needs), np.bool_), np.zeros_like(seats)
    path = np.empty(len(needs), np.int64)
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
            for member in path[depth_of[pointed] : depth]:
                settled[member], granted[member] = True, at[member]
                take(needs, member, used, listed[at[member]])
            depth = depth_of[pointed]
    return granted
