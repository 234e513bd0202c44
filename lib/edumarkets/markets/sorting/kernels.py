"""The loops of the sorting model. Its `equilibrium` module says what the arrays hold."""

from typing import NamedTuple

import numpy as np

from edumarkets.numerics.arrays import Bools, Floats, Ints
from edumarkets.numerics.compiled import piece, vector_kernel


class Supply(NamedTuple):
    """The schools, with the ``low`` and ``high`` limits (J, T) of beliefs about them."""

    pull: Floats
    level: Floats
    spans: Ints
    low: Floats
    high: Floats


class Demand(NamedTuple):
    """The households, with their exponentiated utility from no school."""

    children: Floats
    traits: Floats
    peers: Floats
    outside: Floats


class State(NamedTuple):
    """Where the iteration stands. The kernels write into it.

    ``appeal`` (J, K) is the exponential of level and peers, and ``total`` (I) each household's sum
    over its options. ``change`` (J, T) is the next step, ``before`` the last, and ``pace`` (J) the
    next one's largest part. Only ``active`` schools are updated, and only ``free`` ones move.
    ``summed`` and ``travelled`` add up beliefs and steps, for finding cycles.
    """

    beliefs: Floats
    appeal: Floats
    total: Floats
    load: Floats
    flows: Floats
    change: Floats
    before: Floats
    pace: Floats
    active: Bools
    free: Bools
    summed: Floats
    travelled: Floats

    @classmethod
    def at(cls, beliefs: Floats, demand: Demand) -> "State":
        schools, kinds, people = len(beliefs), len(demand.traits), len(demand.children)
        return cls(
            beliefs=beliefs,
            appeal=np.zeros((schools, kinds)),
            total=np.empty(people),
            load=np.empty(people),
            flows=np.zeros((schools, kinds)),
            change=np.zeros(beliefs.shape),
            before=np.zeros(beliefs.shape),
            pace=np.zeros(schools),
            active=np.ones(schools, dtype=bool),
            free=np.ones(schools, dtype=bool),
            summed=np.zeros(beliefs.shape),
            travelled=np.zeros(schools),
        )


WINDOW = 120
# Once no belief moves by SETTLING, schools below SLOW times the largest move may wait their turn.
SETTLING, SLOW, FULL_EVERY = 0.01, 0.1, 8
# A leap covers at most LEAP steps, and moves no share by more than LONGEST_LEAP.
LEAP_EVERY, LEAP, LONGEST_LEAP = 4, 30.0, 0.01


@vector_kernel
def settle(
    supply: Supply,
    demand: Demand,
    state: State,
    length: float,
    tolerance: float,
    lazy: bool,
    leap: bool,
) -> int:
    """Take a window of steps of this ``length``. Returns the one that settled, or else zero."""
    full = True
    for step in range(1, WINDOW + 1):
        if full:
            _begin_afresh(demand, state)
        _attract(supply, demand, state)
        gap = _enrol(supply, demand, state)
        if full and not gap > tolerance:
            return step
        if leap and gap < SETTLING and step % LEAP_EVERY == LEAP_EVERY - 1:
            _leap(supply, state)
        _move(state, length)
        was, full = full, not lazy or step % FULL_EVERY == 0 or not tolerance < gap < SETTLING
        if was and not full:
            for j in range(len(state.pace)):
                state.active[j] = state.pace[j] >= SLOW * gap
    return 0


@piece
def _begin_afresh(demand: Demand, state: State) -> None:
    """Wake every school, and clear the rounding that partial updates have left in the totals."""
    for j in range(len(state.active)):
        state.active[j] = True
        for k in range(state.appeal.shape[1]):
            state.appeal[j, k] = 0.0
    for i in range(len(state.total)):
        state.total[i] = demand.outside[i]


@piece
def _attract(supply: Supply, demand: Demand, state: State) -> None:
    """Bring appeal, and households' totals, up to date with beliefs."""
    pull, spans, total, appeal = supply.pull, supply.spans, state.total, state.appeal
    for j in range(len(pull)):
        if not state.active[j]:
            continue
        for k in range(appeal.shape[1]):
            utility = supply.level[j]
            for t in range(demand.peers.shape[1]):
                utility += demand.peers[k, t] * state.beliefs[j, t]
            now = np.exp(utility)
            gain, appeal[j, k] = now - appeal[j, k], now
            for i in range(spans[j, k, 0], spans[j, k, 1]):
                total[i] += gain * pull[j, i]
    for i in range(len(total)):
        state.load[i] = demand.children[i] / total[i]


@piece
def _enrol(supply: Supply, demand: Demand, state: State) -> float:
    """Count each school's pupils, and how far they are from beliefs. Returns the largest gap."""
    pull, spans, load, flows = supply.pull, supply.spans, state.load, state.flows
    gap = 0.0
    for j in range(len(pull)):
        if not state.active[j]:
            continue
        size, pace = 0.0, 0.0
        for k in range(flows.shape[1]):
            drawn = 0.0
            for i in range(spans[j, k, 0], spans[j, k, 1]):
                drawn += pull[j, i] * load[i]
            flows[j, k] = state.appeal[j, k] * drawn
            size += flows[j, k]
        for t in range(demand.traits.shape[1]):
            pupils = 0.0
            for k in range(flows.shape[1]):
                pupils += flows[j, k] * demand.traits[k, t]
            share = min(max(pupils / size, supply.low[j, t]), supply.high[j, t])
            moves = size > 0 and state.free[j]
            state.change[j, t] = share - state.beliefs[j, t] if moves else 0.0
            pace = max(pace, abs(state.change[j, t]))
        state.pace[j], gap = pace, max(gap, pace)
    return gap


@piece
def _leap(supply: Supply, state: State) -> None:
    """Where a school's steps keep their direction and shrink slowly, take many of them at once."""
    change, before = state.change, state.before
    for j in range(len(change)):
        along, squared = 0.0, 0.0
        for t in range(change.shape[1]):
            along += change[j, t] * before[j, t]
            squared += before[j, t] ** 2
        if not (state.active[j] and along > squared / 2):
            continue
        steps = 1 / max(1 - along / squared, 1 / LEAP)
        steps = max(min(steps, LONGEST_LEAP / state.pace[j]), 1.0)
        for t in range(change.shape[1]):
            aim = state.beliefs[j, t] + steps * change[j, t]
            change[j, t] = min(max(aim, supply.low[j, t]), supply.high[j, t]) - state.beliefs[j, t]


@piece
def _move(state: State, length: float) -> None:
    for j in range(len(state.beliefs)):
        stride = length * state.active[j]
        state.travelled[j] += stride * state.pace[j]
        for t in range(state.beliefs.shape[1]):
            state.beliefs[j, t] += stride * state.change[j, t]
            state.before[j, t] = stride * state.change[j, t]
            state.summed[j, t] += state.beliefs[j, t]


@vector_kernel
def add_weighted(pull: Floats, spans: Ints, appeal: Floats, values: Floats, sums: Floats) -> None:
    """Add each school's ``values`` (M, J), times its appeal and pull, to ``sums`` (M, I)."""
    for j in range(len(pull)):
        for m in range(len(values)):
            if values[m, j] != 0:
                for k in range(appeal.shape[1]):
                    scale = values[m, j] * appeal[j, k]
                    for i in range(spans[j, k, 0], spans[j, k, 1]):
                        sums[m, i] += scale * pull[j, i]
