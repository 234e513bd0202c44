"""The compiled mechanisms against their definitions, and their properties by enumeration."""

import math
from itertools import combinations, permutations, product

import numpy as np
import pandas as pd
import pytest

from edumarkets.matching import assign
from edumarkets.matching.mechanisms import MECHANISMS

FAMILIES, NURSERIES, DAYS = range(6), range(3), range(3)
LISTS = [list(p) for length in range(4) for p in permutations(NURSERIES, length)]


def market(seed, largest=1, families=6, days=3):
    rng = np.random.default_rng(seed)
    lists = {i: rng.permutation(3)[: rng.integers(2, 4)].tolist() for i in range(families)}
    orders = {j: rng.permutation(families).tolist() for j in NURSERIES}
    seats = {j: rng.integers(1, 2 + largest, days) for j in NURSERIES}
    needs = {i: rng.integers(0, 1 + largest, days) for i in lists}
    for need in needs.values():
        need[rng.integers(days)] = 1
    return lists, orders, seats, needs


def solve(lists, orders, seats, needs, mechanism):
    by_day = {i: dict(enumerate(need)) for i, need in needs.items()}
    return assign(lists, orders, seats, by_day, mechanism)


def place(ranking, nursery):
    return ranking.index(nursery) if nursery in ranking else len(ranking) + (nursery is not None)


def fits(f, group, seats, needs):
    total = needs[f] + sum(needs[g] for g in group)
    return bool((total <= seats)[needs[f] > 0].all())


def draft(f, order, applying, seats, needs):
    above = order[: order.index(f)]
    held = [g for g in above if g in applying]
    if fits(f, above, seats, needs):
        return math.inf
    if not fits(f, held, seats, needs):
        return 0
    rest = [g for g in above if g not in applying]
    groups = (held + list(c) for n in range(len(rest) + 1) for c in combinations(rest, n))
    return next((len(g) for g in groups if not fits(f, g, seats, needs)), math.inf)


def rounds_by_definition(lists, orders, seats, needs, thresholds):
    refused = set()
    while True:
        at = {i: next((j for j in lists[i] if (i, j) not in refused), None) for i in lists}
        new = set()
        for f, j in at.items():
            if j is None:
                continue
            above = orders[j][: orders[j].index(f)]
            applying = {g for g in lists if at[g] == j}
            if thresholds:
                drafts = [draft(g, orders[j], applying, seats[j], needs) for g in [*above, f]]
                out = drafts[-1] < math.inf and len(applying & {*above, f}) > min(drafts)
            else:
                rivals = [g for g in above if g in applying or (g, j) in refused]
                out = not fits(f, rivals, seats[j], needs)
            new |= {(f, j)} if out else set()
        if not new:
            return at
        refused |= new


def cycles_by_definition(lists, orders, seats, needs):
    done = {}

    def welcome(f, j):
        return f not in done and fits(f, [g for g in done if done[g] == j], seats[j], needs)

    while len(done) < len(lists):
        wish = {f: next((j for j in lists[f] if welcome(f, j)), None) for f in lists}
        done |= {f: None for f in lists if f not in done and wish[f] is None}
        after = {
            f: next(g for g in orders[wish[f]] if welcome(g, wish[f])) for f in wish - done.keys()
        }
        on_cycle = set(after)
        for _ in lists:
            on_cycle = {after[f] for f in on_cycle}
        done |= {f: wish[f] for f in on_cycle}
    return done


@pytest.mark.parametrize("largest", [1, 2])
def test_kernels_follow_the_definitions(largest):
    differ = 0
    for seed in range(150):
        case = market(seed, largest)
        ours = {name: solve(*case, name).assignment.to_dict() for name in MECHANISMS}
        assert ours["kda"] == rounds_by_definition(*case, thresholds=False)
        assert ours["tkda"] == rounds_by_definition(*case, thresholds=True)
        assert ours["kttc"] == cycles_by_definition(*case)
        differ += ours["kda"] != ours["tkda"]
    assert differ > 15


@pytest.mark.parametrize("largest", [1, 2])
def test_long_queues_follow_the_definitions(largest):
    for seed in range(25):
        case = market(seed, largest, families=16, days=2)
        for name in ("kda", "tkda"):
            ours = solve(*case, name).assignment.to_dict()
            assert ours == rounds_by_definition(*case, thresholds=name == "tkda")


@pytest.mark.parametrize("mechanism", MECHANISMS)
def test_every_result_is_feasible_and_the_audit_is_right(mechanism):
    for seed in range(100):
        lists, orders, seats, needs = case = market(seed)
        result = solve(*case, mechanism)
        at = result.assignment.to_dict()
        inside = {j: [f for f in lists if at[f] == j] for j in NURSERIES}
        assert all((sum(needs[f] for f in inside[j]) <= seats[j]).all() for j in NURSERIES)
        better = {f: lists[f][: place(lists[f], at[f])] for f in lists}
        envy = waste = unfair = 0
        for f in lists:
            below = {j: orders[j][orders[j].index(f) + 1 :] for j in NURSERIES}
            envy += any(g in below[j] for j in better[f] for g in inside[j])
            waste += any(fits(f, inside[j], seats[j], needs) for j in better[f])
            if (j := at[f]) is not None:
                claims = [
                    g for g in lists if g != f and g not in below[j] and j in [*better[g], at[g]]
                ]
                unfair += not fits(f, claims, seats[j], needs)
        assert result.audit.iloc[3:7].tolist() == [0, envy, unfair, waste]
        assert unfair == 0 or mechanism in ("kttc", "boston")


def test_kttc_is_efficient():
    for seed in range(60):
        lists, _, seats, needs = case = market(seed)
        at = solve(*case, "kttc").assignment.to_dict()
        no_worse = [[*lists[f], None][: place(lists[f], at[f]) + 1] for f in FAMILIES]
        for other in product(*no_worse):
            use = {j: sum(needs[f] for f in FAMILIES if other[f] == j) for j in NURSERIES}
            if all(np.all(use[j] <= seats[j]) for j in NURSERIES):
                assert list(other) == [at[f] for f in FAMILIES]


def a_lie_pays(seed, mechanism):
    lists, *rest = market(seed)
    honest = solve(lists, *rest, mechanism).assignment
    return any(
        place(lists[f], solve({**lists, f: lie}, *rest, mechanism).assignment[f]) < got
        for f in FAMILIES
        if (got := place(lists[f], honest[f]))
        for lie in LISTS
    )


@pytest.mark.parametrize("mechanism", ["kttc", "tkda"])
def test_no_lie_pays(mechanism):
    assert not any(a_lie_pays(seed, mechanism) for seed in range(60))


@pytest.mark.parametrize("mechanism", ["kda", "boston"])
def test_a_lie_can_pay(mechanism):
    assert any(a_lie_pays(seed, mechanism) for seed in range(600))


def test_nobody_does_better_under_tkda_than_under_kda():
    for seed in range(100):
        ranks = [solve(*market(seed), name).rank.fillna(9) for name in ("kda", "tkda")]
        assert (ranks[0] <= ranks[1]).all()


@pytest.mark.parametrize("year", [2017, 2018, 2019])
def test_students_and_project_centres(shared, year):
    folder = shared("reference/match_wpi")
    files = ("preferences.csv.gz", "capacities.csv", "reference_assignments.csv")
    pairs, seats, known = (pd.read_csv(folder / f).query(f"year == {year}") for f in files)
    chosen = pairs[pairs["rank"] > 0].sort_values("rank").groupby("student")["centre"].agg(list)
    lists = {student: chosen.get(student, []) for student in known["student"]}
    orders = pairs.sort_values("priority").groupby("centre")["student"].agg(list)
    columns = {"kda": "da_student", "tkda": "da_student", "kttc": "ttc", "boston": "boston"}
    for mechanism, column in columns.items():
        ours = assign(lists, orders, seats.set_index("centre")["capacity"], mechanism=mechanism)
        assert [centre or 0 for centre in ours.assignment] == known[column].tolist()
