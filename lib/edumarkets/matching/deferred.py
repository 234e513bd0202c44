"""Deferred acceptance under every rule, in NumPy. With no rule it is KDA."""

from collections import Counter

import numpy as np

from edumarkets.matching.lines import Lines
from edumarkets.matching.market import Market
from edumarkets.matching.siblings import Households
from edumarkets.matching.terms import Terms
from edumarkets.numerics.arrays import Bools, Ints, offsets

RETURNS = 4  # How often a household may go back to one option. Without a limit it can cycle.


def defer(market: Market, terms: Terms) -> tuple[Ints, Ints]:
    """Each family's granted application, and the applications of siblings that were passed over.

    Siblings who leave a place free seats for which others were refused. So the single children
    start again until no household moves, which leaves them exactly as deferred acceptance would
    around the siblings. Households that a better option would now admit then go back to it. No
    stable result need exist, and the one with the fewest households passed over is kept.
    """
    lines = Lines(market, terms)
    households = Households(market, terms, lines)
    single = (lines.spot >= 0) & (terms.household[market.applicant] < 0)
    starts = offsets(np.bincount(market.applicant[single], minlength=len(market.needs)))
    returns: Counter[tuple[int, int]] = Counter()
    best: tuple[Bools, dict[int, int]] | None = None
    while True:
        before = households.at.copy()
        applying, claiming = _descend(lines, starts, lines.spot[single], households)
        if households.at != before:
            continue
        passed = households.passed_over(claiming) if before else {}
        if best is None or len(passed) < len(best[1]):
            best = applying, passed
        moves = [move for move in passed.items() if returns[move] < RETURNS]
        if not moves:
            break
        for household, option in _out_of_step(moves, returns):
            households.at[household] = option
            returns[household, option] += 1
    granted = np.full(len(market.needs), -1)
    granted[lines.family[best[0]]] = lines.application[best[0]]
    owed = [s for household, at in best[1].items() for s in households.options[household][at]]
    return granted, lines.application[owed]


def _out_of_step(moves: list[tuple[int, int]], returns: Counter) -> list[tuple[int, int]]:
    """Households that go back at once can undo each other, so a second try waits its turn."""
    again = [move for move in moves if returns[move]]
    return [move for move in moves if not returns[move]] + again[::2]


def _descend(
    lines: Lines, starts: Ints, spots: Ints, households: Households
) -> tuple[Bools, Bools]:
    """Rounds until nobody is refused. Returns the spots that are held, and those with a claim.

    A refused single child keeps its claim, as in KDA. Siblings give theirs up.
    """
    applying = np.zeros(len(lines.place), bool)
    applying[households.spots()] = True
    claiming, lengths = applying.copy(), np.diff(lines.starts)
    at, ends = starts[:-1].copy(), starts[1:]
    moving: Ints = np.arange(len(at))
    changed = np.ones(len(lengths), bool)
    while True:
        new = spots[at[moving[at[moving] < ends[moving]]]]
        applying[new] = claiming[new] = changed[lines.place[new]] = True
        line = np.flatnonzero(claiming & np.repeat(changed, lengths))
        refused = line[applying[line] & ~lines.admits(line)]
        if not len(refused):
            return applying, claiming
        applying[refused] = changed[:] = False
        moving = lines.family[refused]
        at[moving] += 1
        if households.at:
            hit = np.unique(households.of[moving])
            steps = [households.step_down(household) for household in hit[hit >= 0].tolist()]
            left, taken = ([spot for step in steps for spot in step[side]] for side in (0, 1))
            applying[left] = claiming[left] = False
            applying[taken] = claiming[taken] = changed[lines.place[taken]] = True
