import numpy as np
import pandas as pd
import pytest

from edumarkets import DataWarning, InputError
from edumarkets.matching import assign, dissimilarity, gini, segregation_curve
from edumarkets.matching.mechanisms import MECHANISMS

LISTS = {1: [10, 20], 2: [10, 20], 3: [10]}
ORDERS = {10: [1, 2, 3], 20: [3, 2, 1]}
SEATS = {10: 1, 20: 1}


def placed(*args, **options):
    return assign(*args, **options).assignment.to_dict()


@pytest.mark.parametrize(
    "needs",
    [
        {1: "Mon, Tue", 2: "Mon-Wed", 3: "Wednesday"},
        {1: ["mon", "tue"], 2: ["Mon", "Tue", "Wed"], 3: ["wo"]},
        {1: [0, 1], 2: range(3), 3: {2}},
        {1: [1, 1, 0], 2: np.array([1, 1, 1]), 3: (0, 0, 1)},
        {"1": {"Mon": 1, "Tue": 1}, 2.0: {0, 1, 2}, "003": {"Wed": 1}},
    ],
)
@pytest.mark.parametrize("seats", [1, [1, 1, 1], {"Mon": 1, "Tue": 1, "Wed": 1}])
def test_days_may_be_written_in_many_ways(needs, seats):
    result = placed(LISTS, ORDERS, {10: seats, 20: seats}, needs, "kttc")
    assert result == {1: 10, 2: 20, 3: 10}


def test_ids_match_across_spellings_and_keep_the_users_own():
    lists = {"001": [10.0, "20"], "002": ["010", 20], "003": [10]}
    assert placed(lists, ORDERS, SEATS) == {"001": 10, "002": 20, "003": None}


@pytest.mark.parametrize("mechanism", MECHANISMS)
def test_edges(mechanism):
    lists = {"a": [], "b": ["shut", "shut", "picky", "open"], "c": ["open"], "d": ["open"]}
    orders = {"shut": ["b"], "picky": ["c"], "open": ["b", "b", "c"]}
    result = assign(lists, orders, {"shut": 0, "picky": 5, "open": 2}, mechanism=mechanism)
    assert result.unmatched.tolist() == ["a", "d"]
    assert result.rank["b"] == 3
    assert result.reasons.tolist() == [
        "You listed no nursery.",
        "Nursery shut has no seat to offer on every day. "
        "Nursery picky does not accept your application.",
        "You have your first choice.",
        "Nursery open does not accept your application.",
    ]
    assert assign({}, {}, {}, mechanism=mechanism).assignment.empty


def test_waiting_list_and_reasons():
    result = assign(LISTS, ORDERS, SEATS, {1: "Mon", 2: "Mon Tue", 3: "Tue"})
    assert result.waiting_list.to_numpy().tolist() == [[10, 1, 2, 1], [10, 2, 3, 1]]
    assert result.reasons[2] == "Nursery 10 is full on Mon with families of higher priority."
    assert "has room" in result.reasons[3]
    assert result.seats_left.loc[10].to_dict() == {"Mon": 0, "Tue": 1}


def test_ties_go_to_a_recorded_lottery_that_ignores_row_order():
    lists = {f"f{i}": ["x"] for i in range(40)}
    result = assign(lists, {"x": dict.fromkeys(lists, 1)}, {"x": 10}, seed=3)
    assert set(result.lottery[result.assignment.notna()]) == set(range(1, 11))
    backwards = dict(reversed(lists.items()))
    assert placed(backwards, {"x": [set(lists)]}, {"x": 10}, seed=3) == result.assignment.to_dict()
    assert placed(lists, {"x": [set(lists)]}, {"x": 10}, seed=4) != result.assignment.to_dict()
    assert placed(lists, {"x": {**dict.fromkeys(lists, 1), "f7": 2}}, {"x": 1})["f7"] == "x"


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"preferences": {1: [30]}}, "Family 1 lists nursery 30"),
        ({"preferences": {1: "10"}}, "must be a list"),
        ({"preferences": {1: [[10, 20]]}}, "strict"),
        ({"preferences": {1: [10], "01": [10]}}, "must appear once"),
        ({"priorities": {10: [1]}}, "no entry for nursery '20'"),
        ({"priorities": {10: {1: np.nan}, 20: []}}, "no number of points"),
        ({"capacities": {10: -1, 20: 1}}, "nursery 10 must be whole"),
        ({"capacities": {10: [1], 20: [1, 1]}}, "one length"),
        ({"capacities": [1, 1]}, "as a mapping"),
        ({"needs": {1: "Mon"}}, "no entry for family"),
        ({"needs": {1: 3, 2: 3, 3: 3}}, "must list days"),
        ({"needs": {1: [], 2: [0], 3: [0]}}, "needs no day"),
        ({"needs": dict.fromkeys(LISTS, "Fri"), "capacities": {10: [1], 20: [1]}}, "no nursery"),
        ({"needs": dict.fromkeys(LISTS, (1, 0)), "capacities": {10: [1, 1], 20: 1}}, "could name"),
        ({"mechanism": "ktcc"}, "Did you mean 'kttc'"),
        ({"sed": 1}, "Did you mean 'seed'"),
    ],
)
def test_bad_input_is_named(change, message):
    with pytest.raises(InputError, match=message):
        assign(**{"preferences": LISTS, "priorities": ORDERS, "capacities": SEATS, **change})


def test_an_unknown_family_in_priorities_is_reported():
    with pytest.warns(DataWarning, match="'9'"):
        assert placed(LISTS, {**ORDERS, 10: [9, 1]}, SEATS)[1] == 10


def test_segregation_measures():
    first, second = np.random.default_rng(0).integers(0, 30, (2, 12))
    x, y = first / first.sum(), second / second.sum()
    assert gini(first, second) == pytest.approx(np.abs(np.outer(x, y) - np.outer(y, x)).sum() / 2)
    curve = segregation_curve(first, second)
    assert dissimilarity(first, second) == pytest.approx((curve.minority - curve.majority).max())
    assert gini(pd.Series(first), pd.Series(second)[::-1]) == gini(first, second)
    assert (gini([5, 0], [0, 7]), dissimilarity([1, 2], [2, 4])) == (1, 0)
    with pytest.raises(InputError, match="one group has none"):
        gini([0, 0], [1, 2])


@pytest.mark.parametrize("blank", [np.nan, None, "", pd.NA])
def test_blanks_that_pad_a_list_are_skipped(blank):
    lists = {"f1": ["Oak", blank, "Elm"], "f2": ["Oak", blank]}
    found = assign(lists, {"Oak": ["f2", "f1"], "Elm": ["f1"]}, {"Oak": 1, "Elm": 1})
    assert dict(found.assignment) == {"f1": "Elm", "f2": "Oak"}
