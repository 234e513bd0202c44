"""Choose the candidates that add most, net of what they draw from the sites that count."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations, islice

import numpy as np
from scipy import sparse, special

from edumarkets.errors import InputError, in_range
from edumarkets.markets.siting.market import Market, State
from edumarkets.markets.siting.screen import Offers, screen
from edumarkets.numerics.arrays import Floats

MOST_PLANS = 200_000
# Where seats bind, the screen's leaders are solved for: more of them when that is cheap.
SHORTLIST_PAIRS, LONGEST_SHORTLIST, MOST_TRIES = 100_000, 8, 12
SMALLEST_GAIN = 1e-6  # As a share of the gain so far. Less than this is rounding.


def priority_weights(vulnerability: Floats, tau: float) -> Floats:
    """Softmax weights. A low τ puts nearly all weight on the most vulnerable areas."""
    in_range("tau", tau, 1e-6)
    return special.softmax(vulnerability / tau)


@dataclass(frozen=True)
class Planner:
    """``weights`` is the worth of one person in each area.

    No plan holds two candidates that ``clash``, and each pick adds at ``least`` so much, before
    weighting, in the areas that have any weight.
    """

    market: Market
    weights: Floats
    clash: sparse.csr_array
    surplus: bool = False
    least: float = 0.0

    @cached_property
    def _offers(self) -> Offers:
        return Offers.of(self.market)

    def outcome(self, state: State) -> Floats:
        """What one person in each area gets."""
        return np.log(state.total).mean(axis=1) if self.surplus else state.share

    def change(self, picks: Sequence[int]) -> Floats:
        """What each area gains from a whole plan."""
        market = self.market
        return market.people * (self.outcome(market.after(picks)) - self.outcome(market.before))

    def value(self, picks: Sequence[int]) -> float:
        return float(self.weights @ self.change(picks))

    def enrolment(self, picks: Sequence[int]) -> Floats:
        state = self.market.after(picks)
        return self.market.enrolment(state.opened, state)[np.argsort(np.argsort(picks))]

    def is_worthwhile(self, candidate: int, others: Sequence[int]) -> bool:
        if not self.least:
            return True
        added = self.change([*others, candidate]) - self.change(others)
        return added[self.weights > 0].sum() >= self.least

    def allows(self, picks: Sequence[int]) -> bool:
        if np.isin(picks, self._clashing(picks)).any():
            return False
        return all(self.is_worthwhile(pick, [p for p in picks if p != pick]) for pick in picks)

    def gains(self, picks: Sequence[int] = (), net: bool = True) -> Floats:
        """Each candidate's gain, given ``picks``; -inf if it cannot join them.

        Gross of cannibalisation, the gain is its own weighted enrolment.
        """
        state = self.market.after(picks)
        gain, own, enrolment = screen(self.market, self._offers, state, self.weights, self.surplus)
        gains = gain if net else own
        if not self.surplus:
            gains[enrolment < self.least] = -np.inf
        gains[[*picks, *self._clashing(picks)]] = -np.inf
        return gains

    def greedy(self, sites: int, net: bool = True, start: Sequence[int] = ()) -> list[int]:
        """One site at a time, each the best given those before, for as long as one adds."""
        picks = list(start)
        while len(picks) < sites:
            best = self._best(picks, net)
            if best is None or (net and not self._is_better([*picks, best], picks)):
                break
            picks.append(best)
        return picks

    def settle(self, picks: Sequence[int], sites: int) -> list[int]:
        """Swap one site for another until no swap helps, and fill any room that this leaves."""
        picks, settled, position = list(picks), 0, 0
        while settled < len(picks):
            rest = picks[:position] + picks[position + 1 :]
            best = self._best(rest)
            settled += 1
            if best is not None and self._is_better([*rest, best], picks):
                picks[position], settled = best, 1
            position = (position + 1) % len(picks)
        more = self.greedy(sites, start=picks)
        return self.settle(more, sites) if len(more) > len(picks) else picks

    def exact(self, sites: int) -> list[int]:
        """The best of all plans with at most so many sites."""
        usable = np.flatnonzero(np.isfinite(self.gains())).tolist()
        if (count := count_plans(len(usable), sites)) > MOST_PLANS:
            raise InputError(
                f"There are {count:,} plans to try, and the limit is {MOST_PLANS:,}. Give fewer "
                "candidates or sites, or use search='swaps'."
            )
        best: Sequence[int] = ()
        for size in range(1, min(sites, len(usable)) + 1):
            for plan in combinations(usable, size):
                if self._is_better(plan, best) and self.allows(plan):
                    best = plan
        return list(best)

    def in_order(self, order: Sequence[int], sites: int) -> list[int]:
        """The first candidates of a given order that do not clash."""
        picks: list[int] = []
        barred: set[int] = set()
        for candidate in order:
            if len(picks) < sites and candidate not in barred:
                picks.append(int(candidate))
                barred.update(self._clashing([candidate]))
        return picks

    def _best(self, picks: list[int], net: bool = True) -> int | None:
        leaders = self._leaders(picks, net)
        if not net or not self.market.seats_bind:
            return next(leaders, None)
        affordable = SHORTLIST_PAIRS // (self.market.providers.appeal.nnz + 1)
        best = next(leaders, None)
        for candidate in islice(leaders, min(affordable, LONGEST_SHORTLIST)):
            if best is not None and self._is_better([*picks, candidate], [*picks, best]):
                best = candidate
        return best

    def _leaders(self, picks: list[int], net: bool) -> Iterator[int]:
        gains = self.gains(picks, net)
        # Single precision makes a tie of two gains that differ by rounding. The first then wins.
        for candidate in np.argsort(-gains.astype(np.float32), kind="stable")[:MOST_TRIES].tolist():
            if np.isfinite(gains[candidate]) and self.is_worthwhile(candidate, picks):
                yield candidate

    def _is_better(self, plan: Sequence[int], other: Sequence[int]) -> bool:
        return self.value(plan) > self.value(other) + SMALLEST_GAIN * abs(self.value(other))

    def _clashing(self, picks: Sequence[int]) -> list[int]:
        starts, others = self.clash.indptr, self.clash.indices
        return [int(other) for pick in picks for other in others[starts[pick] : starts[pick + 1]]]


def count_plans(candidates: int, sites: int) -> int:
    return sum(math.comb(candidates, size) for size in range(1, sites + 1))
