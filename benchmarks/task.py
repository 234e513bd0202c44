"""What a benchmark declares. Each module in benchmarks/tasks lists RACES and GROWTH."""

from collections.abc import Callable
from dataclasses import dataclass

from numpy.typing import ArrayLike

Job = Callable[[], ArrayLike]


@dataclass(frozen=True)
class Race:
    """``prepare`` builds the data, untimed, and returns our job and the peer's.

    Both return the same answer as numbers, which must agree within ``tolerance`` (relative).
    """

    task: str
    peer: str
    target: float
    prepare: Callable[[], tuple[Job, Job]]
    tolerance: float = 1e-6


@dataclass(frozen=True)
class Growth:
    """``prepare(scale)`` builds data at ``scale`` times the paper's size and returns the job.

    A ``long`` job is timed once at each size, while its memory is traced, which slows both alike.
    """

    task: str
    size: str
    prepare: Callable[[int], Callable[[], object]]
    long: bool = False
