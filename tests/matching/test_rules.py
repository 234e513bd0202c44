"""Each keyword of `assign`, and each pair, against every assignment of a small market."""

from itertools import combinations_with_replacement, product

import numpy as np
import pytest

from edumarkets import InputError
from edumarkets.matching import assign

pytestmark = pytest.mark.filterwarnings("ignore::edumarkets.DataWarning")
PLACES, FAMILIES = "XYZ", range(5)
RULES = ["lottery", "rooms", "together", "current", "reserves"]


def case(rules, seed):
    rng = np.random.default_rng(seed)
    lists = {f: rng.permutation(list(PLACES))[:2].tolist() for f in FAMILIES}
    orders = {p: rng.permutation(5).tolist() for p in PLACES}
    seats = {p: int(rng.integers(1, 3)) for p in PLACES}
    given, options = orders, {}
    if "lottery" in rules:
        options["lottery"] = {f: n for n, f in enumerate(orders["X"])}
        orders, given = dict.fromkeys(PLACES, orders["X"]), {p: [set(FAMILIES)] for p in PLACES}
    if "rooms" in rules:
        options["rooms"] = {"X": "Ash", "Y": "Ash"}
    if "together" in rules:
        options["together"] = [[0, 1]]
    if "current" in rules:
        options["current"] = {f: str(rng.choice(list(PLACES))) for f in (2, 3)}
    if "reserves" in rules:
        options |= {"groups": {3: "g", 4: "g"}, "reserves": {"X": {"g": 1}, "Z": {"g": 1}}}
    return lists, orders, seats, options, assign(lists, given, seats, **options)


def chosen(place, applicants, orders, seats, options):
    holders = [f for f, own in options.get("current", {}).items() if own == place]
    line = [f for f in orders[place] if f in applicants and f not in holders]
    reserve = options.get("reserves", {}).get(place, {}).get("g", 0)
    reserved = [f for f in line if f in options.get("groups", {})][:reserve]
    line = (
        [f for f in holders if f in applicants] + reserved + [f for f in line if f not in reserved]
    )
    return set(line[: seats[place] + len(holders)])


def check(rules, seed):
    lists, orders, seats, options, result = case(rules, seed)
    got, held = result.assignment.to_dict(), options.get("current", {})
    for f, own in held.items():
        lists[f] = [*lists[f], own][: [*lists[f], own].index(own) + 1]
    ways = {f: lists[f] + [None] * (f not in held) for f in FAMILIES}
    site = {p: options.get("rooms", {}).get(p, p) for p in [*PLACES, None]}
    pair = (0, 1) if "together" in options else ()
    singles = [f for f in FAMILIES if f not in pair]

    def admitted(at, place, *more):
        return chosen(place, {*more, *(f for f in at if at[f] == place)}, orders, seats, options)

    def stable(at):
        fits = all(f in admitted(at, p) for f, p in at.items() if p)
        better = ((f, p) for f in singles for p in ways[f][: ways[f].index(at[f])])
        return fits and not any(f in admitted(at, p, f) for f, p in better)

    everything = (dict(enumerate(at)) for at in product(*ways.values()))
    rivals = [at for at in everything if all(at[f] == got[f] for f in pair) and stable(at)]
    assert got in rivals
    if not pair:
        assert all(ways[f].index(got[f]) <= ways[f].index(at[f]) for at in rivals for f in singles)
        return
    assert site[got[0]] == site[got[1]]
    now = sum(ways[f].index(got[f]) for f in pair)
    for a, b in product(lists[0], lists[1]):
        if site[a] == site[b] and ways[0].index(a) + ways[1].index(b) < now:
            moved = got | {0: a, 1: b}
            assert len(result.exceptions) or not all(f in admitted(moved, moved[f]) for f in pair)


@pytest.mark.parametrize("rules", list(combinations_with_replacement(RULES, 2)), ids="+".join)
def test_the_result_is_stable_and_best_for_single_children(rules):
    for seed in range(30):
        check(rules, seed)


def test_no_other_family_changes_a_ticket_by_id():
    def tickets(count):
        return assign({f: [] for f in range(count)}, {}, {"X": 1}, lottery="by_id").lottery

    assert tickets(9)[:8].equals(tickets(8))


@pytest.mark.parametrize("mechanism", ["tkda", "kttc", "boston"])
def test_a_mechanism_refuses_a_rule_by_name(mechanism):
    with pytest.raises(InputError, match="cannot honour siblings together"):
        assign({1: ["X"], 2: ["X"]}, {"X": [1, 2]}, {"X": 2}, None, mechanism, together=[[1, 2]])
