"""Sizes past which the library refuses to start, rather than run out of memory."""

import contextlib
import functools
import os
from pathlib import Path
from typing import NamedTuple

import psutil

from edumarkets.errors import InputError


class Limit(NamedTuple):
    """``cost`` is roughly the bytes that each takes at the peak of the work on it."""

    most: int
    cost: int
    meaning: str


LIMITS = {
    "rows": Limit(50_000_000, 100, "rows in one table"),
    "bytes": Limit(4_000_000_000, 5, "bytes in one file, unpacked"),
    "pairs": Limit(400_000_000, 80, "chooser-provider pairs"),
    "cells": Limit(1_000_000_000, 16, "cells in one dense matrix"),
}
CONTAINER_CAPS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def limit(kind: str) -> int:
    """``EDUMARKETS_MAX_<KIND>``, or else the default, lowered to what the memory can hold."""
    variable = f"EDUMARKETS_MAX_{kind.upper()}"
    if variable not in os.environ:
        return min(LIMITS[kind].most, memory() // LIMITS[kind].cost)
    try:
        return int(float(os.environ[variable]))
    except (ValueError, OverflowError):
        raise InputError(f"{variable} must be a number, not {os.environ[variable]!r}.") from None


def require(kind: str, amount: float, what: str, remedy: str = "") -> None:
    """Call before allocating. ``what`` names the input and ``remedy`` says how to shrink it."""
    if amount > limit(kind):
        raise InputError(
            f"{what}: {amount:,.0f} {LIMITS[kind].meaning} is past the limit of {limit(kind):,}, "
            f"with {memory() / 1e9:.1f} GB of memory. {remedy + ' ' if remedy else ''}If they "
            f"fit, raise the limit with the environment variable EDUMARKETS_MAX_{kind.upper()}."
        )


def memory() -> int:
    """The bytes that this process may use: the machine's, its container's, or its own cap."""
    caps = [_machine_memory()]
    with contextlib.suppress(ImportError):  # Windows has no such caps.
        import resource

        caps += [resource.getrlimit(cap)[0] for cap in (resource.RLIMIT_AS, resource.RLIMIT_DATA)]
    return min(cap for cap in caps if cap > 0)


@functools.cache
def _machine_memory() -> int:
    caps = [psutil.virtual_memory().total]
    for file in CONTAINER_CAPS:
        with contextlib.suppress(OSError, ValueError):
            caps.append(int(Path(file).read_bytes()))
    return min(caps)
