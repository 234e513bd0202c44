"""The loops of the sorting model. Its `equilibrium` module says what the arrays hold."""

import numpy as np

from edumarkets.numerics.arrays import Floats, Ints
from edumarkets.numerics.compiled import vector_kernel

WINDOW, MOST_STEPS = 120, 20_000
# Once no belief moves by SETTLING, schools below SLOW times the largest move may wait their turn.
SETTLING, SLOW, FULL_EVERY = 0.01, 0.1, 8


@vector_kernel
def settle(
    pull: Floats,
    level: Floats,
    spans: Ints,
    start: Floats,
    beliefs: Floats,
    count: Floats,
    traits: Floats,
    peers: Floats,
    outside: Floats,
    band: float,
    tolerance: float,
    lazy: bool,
) -> tuple[Floats, Floats, Floats, int, int]:
    schools, kinds, width = len(level), len(traits), traits.shape[1]
    flows, appeal = np.zeros((schools, kinds)), np.zeros((schools, kinds))
    total, load, change = np.empty(len(count)), np.empty(len(count)), np.zeros((schools, width))
    pace, active, full = np.zeros(schools), np.ones(schools, dtype=np.bool_), True
    free, length = np.ones(schools, dtype=np.bool_), 1.0
    before, summed, travelled = beliefs.copy(), np.zeros((schools, width)), np.zeros(schools)
    for step in range(1, MOST_STEPS + 1):
        if full:
            active[:], appeal[:], total[:] = True, 0.0, outside
        for j in range(schools):
            if not active[j]:
                continue
            for k in range(kinds):
                utility = level[j]
                for t in range(width):
                    utility += peers[k, t] * beliefs[j, t]
                now = np.exp(utility)
                gain, appeal[j, k] = now - appeal[j, k], now
                for i in range(spans[j, k, 0], spans[j, k, 1]):
                    total[i] += gain * pull[j, i]
        for i in range(len(count)):
            load[i] = count[i] / total[i]
        gap = 0.0
        for j in range(schools):
            if not active[j]:
                continue
            size, pace[j] = 0.0, 0.0
            for k in range(kinds):
                drawn = 0.0
                for i in range(spans[j, k, 0], spans[j, k, 1]):
                    drawn += pull[j, i] * load[i]
                flows[j, k] = appeal[j, k] * drawn
                size += flows[j, k]
            for t in range(width):
                share = 0.0
                for k in range(kinds):
                    share += flows[j, k] * traits[k, t]
                share = min(max(share / size, start[j, t] - band), start[j, t] + band)
                change[j, t] = share - beliefs[j, t] if size > 0 and free[j] else 0.0
                pace[j] = max(pace[j], abs(change[j, t]))
            gap = max(gap, pace[j])
        if full and not gap > tolerance:
            break
        for j in range(schools):
            travelled[j] += active[j] * length * pace[j]
            for t in range(width):
                beliefs[j, t] += active[j] * length * change[j, t]
                summed[j, t] += beliefs[j, t]
        if step % WINDOW == 0:
            worst, most = -1, 10 * tolerance
            for j in range(schools):
                wasted = travelled[j]
                for t in range(width):
                    wasted -= 2 * abs(beliefs[j, t] - before[j, t])
                    before[j, t] = beliefs[j, t]
                if wasted > most:
                    worst, most = j, wasted
            # In the first window, schools that turn back are only finding their way.
            if worst >= 0 and step > WINDOW:
                if length < 1:
                    free[worst] = False
                    for t in range(width):
                        beliefs[worst, t] = before[worst, t] = summed[worst, t] / WINDOW
                length = 0.5
            summed[:], travelled[:] = 0.0, 0.0
        was, full = full, not lazy or step % FULL_EVERY == 0 or not tolerance < gap < SETTLING
        if was and not full:
            active[:] = pace >= SLOW * gap
    return flows, appeal, total, step, schools - int(free.sum())


@vector_kernel
def weighted_sums(pull: Floats, spans: Ints, appeal: Floats, values: Floats) -> Floats:
    sums = np.zeros((len(values), pull.shape[1]))
    for m in range(len(values)):
        for j in range(len(pull)):
            if values[m, j] != 0:
                for k in range(appeal.shape[1]):
                    scale = values[m, j] * appeal[j, k]
                    for i in range(spans[j, k, 0], spans[j, k, 1]):
                        sums[m, i] += scale * pull[j, i]
    return sums
