"""Day-care matching: the mechanisms, the office's tool and the estimator for ranked lists."""

import sys
import threading
from collections.abc import Callable
from functools import partial

import numpy as np

from benchmarks.task import Growth, Job, Race
from edumarkets.choice.strategic.estimation import fit_lists
from edumarkets.matching import assign
from edumarkets.matching.mechanisms import MECHANISMS
from edumarkets.papers.daycare_matching import SCHEMA, acceptance, model, twin
from edumarkets.papers.daycare_matching.city import build
from edumarkets.papers.daycare_matching.prices import possible_prices
from edumarkets.tables.folders import check_frames
from edumarkets.tools.assign import notebook as tool

FAMILIES, NURSERIES = 4922, 45


def _deferred_acceptance() -> tuple[Job, Job]:
    """Five choices each and seats for two thirds. Nurseries rank their own applicants."""
    from matching.games import HospitalResident

    rng = np.random.default_rng(0)
    utility = rng.normal(size=NURSERIES) + rng.gumbel(size=(FAMILIES, NURSERIES))
    lists = dict(enumerate(np.argsort(-utility)[:, :5].tolist()))
    orders = {
        j: [i for i in rng.permutation(FAMILIES).tolist() if j in lists[i]]
        for j in range(NURSERIES)
    }
    seats = dict.fromkeys(orders, 73)

    def ours() -> list[int]:
        return [0 if j is None else j + 1 for j in assign(lists, orders, seats).assignment]

    def peer() -> np.ndarray:
        placed = np.zeros(FAMILIES)

        def solve() -> None:
            game = HospitalResident.create_from_dictionaries(lists, orders, seats)
            for nursery, families in game.solve(optimal="resident").items():
                placed[[family.name for family in families]] = nursery.name + 1

        # The peer copies its players recursively, which takes a deep stack.
        limit, stack = sys.getrecursionlimit(), threading.stack_size(512 * 2**20)
        sys.setrecursionlimit(1_000_000)
        thread = threading.Thread(target=solve)
        thread.start()
        thread.join()
        sys.setrecursionlimit(limit)
        threading.stack_size(stack)
        return placed

    return ours, peer


def _mechanism(name: str, scale: int) -> Callable[[], object]:
    sheets = tool.example(FAMILIES * scale, NURSERIES)
    return lambda: tool.Round(*sheets, tool.Rules()).assign(name).assignment


def _office(scale: int) -> Callable[[], object]:
    sheets, rules = (
        tool.example(10_000 * scale, 100 * scale),
        tool.Rules(tie_break="travel_time"),
    )
    return lambda: tool.letters(tool.Round(*sheets, rules).assign("kda"))


def _ranked_lists(scale: int) -> Callable[[], object]:
    group, data = "advantaged", twin.simulate_at(scale, 0)
    city = build(check_frames(data.tables, SCHEMA))
    offers = acceptance.fit(city, acceptance.specification(city, 3))
    lists = model.lists_of(
        city, group, acceptance.chances(city, offers.params), *possible_prices(city)
    )
    return partial(fit_lists, lists, model.specification(city, group))


RACES = [
    Race(
        "Deferred acceptance, 4,922 families and 45 nurseries",
        "matching",
        194,
        _deferred_acceptance,
    )
]
GROWTH = [
    *(
        Growth(
            f"Assignment by {name.upper()}",
            "4,922 families, 45 nurseries",
            partial(_mechanism, name),
        )
        for name in MECHANISMS
    ),
    Growth("The office's tool, with reasons", "10,000 families, 100 nurseries", _office),
    Growth(
        "Strategic lists by CCP and EM", "3,613 families, 45 nurseries", _ranked_lists, long=True
    ),
]
