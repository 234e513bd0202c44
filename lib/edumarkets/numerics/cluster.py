"""Send the parallel map to a Dask cluster."""

import os
from collections.abc import Callable, Iterator
from typing import Any

from edumarkets.errors import InputError
from edumarkets.numerics.source import library_hash

CONNECT_SECONDS = 5
WORKER_SECONDS = 600
BATCHES_PER_THREAD = 8


def use(address: str | None) -> None:
    """Send this process's parallel work, and its children's, to a scheduler that answers."""
    if address:
        connect(address).close()
        os.environ["EDUMARKETS_SCHEDULER"] = address


def connect(address: str) -> Any:
    """A client of the scheduler at ``address``, or a quick error."""
    try:
        from distributed import Client
    except ImportError:
        raise InputError(
            "A scheduler needs Dask. Install the extra: pip install '.[cluster]' in the checkout."
        ) from None
    try:
        return Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"Cannot reach a Dask scheduler at {address}. Start one with `dask scheduler` and "
            "give the address that it prints, such as tcp://127.0.0.1:8786."
        ) from error


def remote_map(address: str, task: Callable[[Any], Any], items: list[Any]) -> Iterator[Any]:
    """Results in order. The scheduler reruns the batches of a worker that dies."""
    import cloudpickle
    from dask import delayed

    with connect(address) as client:
        try:
            client.wait_for_workers(1, timeout=WORKER_SECONDS)
        except TimeoutError:
            raise InputError(
                f"The scheduler at {address} has no workers. Start some: dask worker {address}"
            ) from None
        size = max(1, len(items) // (BATCHES_PER_THREAD * sum(client.nthreads().values())))
        # A graph node rather than scattered data: the scheduler can restore it to any worker.
        shared = delayed(cloudpickle.loads, pure=False)(cloudpickle.dumps(task))
        batches = [
            delayed(_run_batch, pure=False)(
                shared, cloudpickle.dumps(items[start : start + size]), library_hash()
            )
            for start in range(0, len(items), size)
        ]
        for future in client.compute(batches):
            yield from future.result()


def _run_batch(task: Callable[[Any], Any], batch: bytes, source: str) -> list[Any]:
    import cloudpickle

    if source != library_hash():
        raise InputError(
            "A Dask worker has another version of edumarkets. Install this one on every worker."
        )
    return [task(item) for item in cloudpickle.loads(batch)]
