"""The parallel map: threads or processes on this machine, or a Dask cluster."""

import os
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager
from functools import cache, partial
from typing import TypeVar

import joblib
from threadpoolctl import ThreadpoolController

from edumarkets.errors import InputError
from edumarkets.numerics import cluster
from edumarkets.numerics.progress import progress

Item = TypeVar("Item")
T = TypeVar("T")

_inside = threading.local()


def workers() -> int:
    """How many cores to use: ``EDUMARKETS_WORKERS``, or all that this process may use."""
    text = os.environ.get("EDUMARKETS_WORKERS") or str(joblib.cpu_count())
    if not text.isdigit() or int(text) < 1:
        raise InputError(f"EDUMARKETS_WORKERS must be a whole number above 0, not {text!r}.")
    return int(text)


def one_thread() -> AbstractContextManager:
    """Keep linear algebra to one thread, since its rounding depends on how many it has."""
    return _controller().limit(limits=1)


def parallel_map(
    task: Callable[[Item], T],
    items: Iterable[Item],
    label: str = "",
    *,
    processes: bool = False,
    local: bool = False,
) -> list[T]:
    """Apply ``task`` to each item and return the results in order.

    Threads suit tasks that spend their time in NumPy or compiled kernels. Ask for ``processes``
    when it goes to Python itself; they take seconds to start. With ``EDUMARKETS_SCHEDULER`` set,
    tasks go to that cluster unless they are ``local``, as the pieces of one objective should be.
    A task that needs random numbers derives them from its item, and a map inside a task runs
    in place, so results do not depend on the number of cores.
    """
    todo = list(items)
    if getattr(_inside, "task", False):
        return [task(item) for item in todo]
    with one_thread():
        results = _results(partial(_run, task), todo, processes, local)
        return list(progress(results, label, len(todo)) if label else results)


def _results(
    task: Callable[[Item], T], items: list[Item], processes: bool, local: bool
) -> Iterator[T]:
    address = os.environ.get("EDUMARKETS_SCHEDULER")
    cores = min(workers(), len(items))
    if address and not local and len(items) > 1:
        yield from cluster.remote_map(address, partial(_one_thread, task), items)
    elif cores <= 1:
        yield from map(task, items)
    elif processes:
        with joblib.parallel_config("loky", inner_max_num_threads=1):
            pool = joblib.Parallel(cores, return_as="generator")
            yield from pool(joblib.delayed(task)(item) for item in items)
    else:
        with ThreadPoolExecutor(cores) as threads:
            yield from threads.map(task, items)


def _run(task: Callable[[Item], T], item: Item) -> T:
    _inside.task = True
    try:
        return task(item)
    finally:
        _inside.task = False


def _one_thread(task: Callable[[Item], T], item: Item) -> T:
    with one_thread():
        return task(item)


@cache
def _controller() -> ThreadpoolController:
    """Finding the thread pools takes milliseconds, so it is done once."""
    import scipy.linalg  # noqa: F401  (loads SciPy's own BLAS, so that it is found)

    return ThreadpoolController()
