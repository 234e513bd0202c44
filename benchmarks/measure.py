"""One measurement, printed as JSON."""

import json
import sys
import tracemalloc
from importlib import import_module

import numpy as np

from benchmarks import kernels
from benchmarks.first_call import first_call
from benchmarks.release import against_release
from benchmarks.task import Growth, Race
from benchmarks.timing import best, in_turns, timed

OTHERS = {"kernel": kernels.rate, "release": against_release, "first": first_call}


def race(task: Race) -> dict:
    (our_seconds, first, mine), (peer_seconds, _, theirs) = in_turns(list(task.prepare()))
    mine, theirs = np.asarray(mine, float), np.asarray(theirs, float)
    difference = float(np.abs(mine - theirs).max() / np.abs(theirs).max())
    return {
        "task": task.task,
        "peer": task.peer,
        "our_seconds": our_seconds,
        "peer_seconds": peer_seconds,
        "max_difference": difference,
        "compile_seconds": max(first - our_seconds, 0.0),
        "ratio": peer_seconds / our_seconds,
        "target": task.target,
        "agrees": difference <= task.tolerance,
    }


def growth(task: Growth, scale: int) -> dict:
    task.prepare(1)()  # Loading compiled kernels takes time and memory that do not grow.
    job = task.prepare(scale)
    tracemalloc.start()
    seconds, peak = timed(job)[0], tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    if not task.long:
        seconds = best(job)[0]
    return {"task": task.task, "size": task.size, "seconds": seconds, "megabytes": peak / 1e6}


def main(kind: str, module: str, index: str, scale: str = "1") -> dict:
    if kind in OTHERS:
        return OTHERS[kind](int(index))
    listed = import_module(f"benchmarks.tasks.{module}")
    if kind == "race":
        return race(listed.RACES[int(index)])
    return growth(listed.GROWTH[int(index)], int(scale))


if __name__ == "__main__":
    print(json.dumps(main(*sys.argv[1:])))
