"""Sizes past which the library refuses to start, rather than run out of memory."""

import os

from edumarkets.errors import InputError

LIMITS = {
    "rows": (50_000_000, "rows in one table"),
    "bytes": (4_000_000_000, "bytes in one file, unpacked"),
    "pairs": (400_000_000, "chooser-provider pairs"),
    "cells": (1_000_000_000, "cells in one dense matrix"),
}


def limit(kind: str) -> int:
    """The limit in force: the default, or ``EDUMARKETS_MAX_<KIND>``."""
    variable = f"EDUMARKETS_MAX_{kind.upper()}"
    try:
        return int(float(os.environ.get(variable, LIMITS[kind][0])))
    except (ValueError, OverflowError):
        raise InputError(f"{variable} must be a number, not {os.environ[variable]!r}.") from None


def require(kind: str, amount: float, what: str, remedy: str = "") -> None:
    """Call before allocating. ``what`` names the input and ``remedy`` says how to shrink it."""
    if amount > limit(kind):
        raise InputError(
            f"{what}: {amount:,.0f} {LIMITS[kind][1]} is past the limit of {limit(kind):,}. "
            f"{remedy + ' ' if remedy else ''}If the machine has the memory, raise the limit by "
            f"setting the environment variable EDUMARKETS_MAX_{kind.upper()}."
        )
