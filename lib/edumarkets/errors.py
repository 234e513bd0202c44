"""Errors and warnings, and the checks on options that every public call shares."""

import difflib
import functools
import inspect
import math
import numbers
from collections.abc import Callable, Iterable
from typing import Any, ParamSpec, TypeVar

P = ParamSpec("P")
T = TypeVar("T")


class InputError(ValueError):
    """The data or options cannot be used. The message names the cause and a remedy."""


class UnknownOptionError(InputError, TypeError):
    """A keyword argument that the function does not take."""


class OutOfMemoryError(InputError, MemoryError):
    """Work that passed the limits on size, and still did not fit."""


class ConvergenceError(RuntimeError):
    """A numerical method found no answer."""


class NotFiniteError(ConvergenceError):
    """An iteration produced infinite or undefined values."""


class IterationLimitError(ConvergenceError):
    """An iteration ran out of steps."""


class ConvergenceWarning(UserWarning):
    """An optimiser stopped short. The result has ``converged=False``."""


class DataWarning(UserWarning):
    """Rows were set aside, ids did not join, or the data look wrong."""


def nearest(name: object, valid: Iterable[object]) -> str:
    """A sentence that points from a misspelt name to the valid ones."""
    names = {str(option).lower(): str(option) for option in valid}
    close = difflib.get_close_matches(str(name).lower(), names, n=1, cutoff=0.6)
    if close:
        return f"Did you mean {names[close[0]]!r}?"
    return f"Choose from {listed(names.values(), most=12)}."


def listed(items: Iterable[object], most: int = 5) -> str:
    """The first few items, quoted, with a count of the rest."""
    texts = [repr(str(item)) for item in items]
    rest = f" and {len(texts) - most:,} more" if len(texts) > most else ""
    return ", ".join(texts[:most]) + rest


def one_of(option: str, value: T, valid: Iterable[T]) -> T:
    """Return ``value`` if it is valid; otherwise name the nearest valid one."""
    choices = list(valid)
    if value not in choices:
        raise InputError(f"Unknown {option} {value!r}. {nearest(value, choices)}")
    return value


def in_range(
    option: str, value: Any, low: float = -math.inf, high: float = math.inf, whole: bool = False
) -> None:
    """Refuse anything but a number from ``low`` to ``high``."""
    kind = numbers.Integral if whole else numbers.Real
    if isinstance(value, kind) and not isinstance(value, bool) and low <= value <= high:  # type: ignore[operator]
        return
    what = "a whole number" if whole else "a number"
    if math.isfinite(high):
        what += f" from {low:g} to {high:g}"
    elif math.isfinite(low):
        what += f" of at least {low:g}"
    raise InputError(f"{option} must be {what}, not {value!r}.")


def public(function: Callable[P, T]) -> Callable[P, T]:
    """Make a function answer a misspelt keyword with the nearest valid one.

    It also refuses text for a yes-or-no option, since "False" would count as true.
    """
    parameters = inspect.signature(function).parameters
    valid = [name for name in parameters if name != "self"]

    @functools.wraps(function)
    def checked(*args: P.args, **kwargs: P.kwargs) -> T:
        for name in kwargs:
            if name not in valid:
                raise UnknownOptionError(
                    f"{function.__name__}() has no option {name!r}. {nearest(name, valid)}"
                )
            if parameters[name].annotation is bool and isinstance(kwargs[name], str):
                raise InputError(f"{name} must be True or False, not the text {kwargs[name]!r}.")
        try:
            return function(*args, **kwargs)
        except MemoryError as error:
            raise OutOfMemoryError(
                f"{function.__name__}() ran out of memory. Give it fewer rows, or more memory."
            ) from error

    return checked
