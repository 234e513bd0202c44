"""Rules under which children need different things, against every assignment of a small round."""

from collections import Counter
from itertools import combinations_with_replacement, product

import numpy as np
import pandas as pd
import pytest

from edumarkets.tools.assign import Round, Rules
from edumarkets.tools.assign.files import frames_as_sheets
from edumarkets.tools.assign.office import read_office

DAYS = {"Mon": "ab", "Mon Tue am": "abc", "Tue": "cd"}  # Each letter is half a day.
MONTHS, COUNT = ["2026-09", "2026-12"], 5


def sheets(rules, rng):
    lists = rng.permuted(np.tile(list("XYZ"), (COUNT, 1)), axis=1)[:, :2]
    children = pd.DataFrame(lists, columns=["choice_1", "choice_2"])
    children = children.assign(family_id=range(COUNT), ticket=range(COUNT))
    places = pd.DataFrame({"nursery": list("XYZ")})
    if "current" in rules:
        children["current"] = ["", "", "", *rng.choice(list("XYZ"), 2)]
    if "days" in rules:
        children["days"] = rng.choice(list(DAYS), COUNT)
    if "rooms" in rules:
        children["room"] = rng.choice(["baby", "big"], COUNT)
        places = places.merge(pd.DataFrame({"room": ["baby", "big"]}), how="cross")
    if "months" in rules:
        children["start"] = rng.choice(MONTHS, COUNT)
        places = places.merge(pd.DataFrame({"free from": MONTHS}), how="cross")
    return children, places.assign(seats=rng.integers(0, 2, len(places)))


def slots(row, start):
    months = MONTHS[MONTHS.index(row.get(start, MONTHS[0])) :]
    return list(product([row.get("room")], DAYS.get(row.get("days"), "abcd"), months))


def best_for_everyone(children, places):
    """A child may be seated if it fits beside all those ahead of it who want that nursery."""
    rows, seats, ways = children.to_dict("records"), Counter(), []
    for place in places.to_dict("records"):
        seats.update(
            {(place["nursery"], slot): place["seats"] for slot in slots(place, "free from")}
        )
    needs, held = (
        [slots(row, "start") for row in rows],
        [row.get("current") or None for row in rows],
    )
    for row, need, own in zip(rows, needs, held, strict=True):
        seats.update((own, slot) for slot in need)
        listed = [row["choice_1"], row["choice_2"], own]
        ways.append(listed[: listed.index(own) + 1])

    def fits(child, at):
        place = at[child]
        line = sorted(range(COUNT), key=lambda other: held[other] != place)
        ahead = line[: line.index(child) + 1]
        keen = [
            other for other in ahead if place in ways[other][: ways[other].index(at[other]) + 1]
        ]
        taken = Counter(slot for other in keen for slot in needs[other])
        for room, half, month in needs[child]:
            # Those beyond the first month's seats hold up none of the second's.
            first = room, half, MONTHS[0]
            if needs[child][0][2] == month != MONTHS[0]:
                taken[room, half, month] -= max(taken[first] - seats[place, first], 0)
        return all(taken[slot] <= seats[place, slot] for slot in needs[child])

    fair = [at for at in product(*ways) if all(fits(c, at) for c in range(COUNT) if at[c])]
    return [min((at[child] for at in fair), key=ways[child].index) for child in range(COUNT)]


PAIRS = list(combinations_with_replacement(["days", "rooms", "months", "current"], 2))


@pytest.mark.parametrize("rules", PAIRS, ids="+".join)
def test_each_child_gets_its_best_place_in_any_fair_assignment(rules):
    for seed in range(8):
        children, places = sheets(rules, np.random.default_rng(seed))
        frames = {"applications": children, "nurseries": places}
        offers = Round.of(read_office(frames_as_sheets(frames, Rules()), Rules())).results.offers
        got = [None if pd.isna(place) else place for place in offers["nursery"]]
        assert got == best_for_everyone(children, places)
