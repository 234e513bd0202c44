"""Times, as processor seconds on one core."""

import time
from collections.abc import Callable

TURNS, SECONDS_A_TURN, LONG = 4, 1.5, 30


def timed(job: Callable[[], object]) -> tuple[float, object]:
    start = time.process_time()
    answer = job()
    return time.process_time() - start, answer


def best(job: Callable[[], object]) -> tuple[float, float, object]:
    """The best warm time, the first call's time, and the answer. A long job runs only once."""
    return in_turns([job])[0]


def in_turns(jobs: list[Callable[[], object]]) -> list[tuple[float, float, object]]:
    """`best` of each. They take turns, since a shared machine's speed drifts."""
    firsts = [timed(job) for job in jobs]
    times: list[list[float]] = [[] for _ in jobs]
    for turn in range(1, TURNS + 1):
        for job, (first, _), own in zip(jobs, firsts, times, strict=True):
            while first < LONG and sum(own) < turn * SECONDS_A_TURN:
                own.append(timed(job)[0])
    pairs = zip(firsts, times, strict=True)
    return [(min(own, default=first), first, answer) for (first, answer), own in pairs]
