"""Times, as processor seconds on one core."""

import time
from collections.abc import Callable


def timed(job: Callable[[], object]) -> tuple[float, object]:
    start = time.process_time()
    answer = job()
    return time.process_time() - start, answer


def best(job: Callable[[], object]) -> tuple[float, float, object]:
    """The best warm time, the first call's time, and the answer. A long job runs only once."""
    first, answer = timed(job)
    times = []
    while first < 30 and len(times) < 20 and sum(times) < 4:
        times.append(timed(job)[0])
    return min(times, default=first), first, answer
