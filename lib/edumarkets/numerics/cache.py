"""Keep the results of costly steps on disk."""

import functools
import inspect
import warnings
from collections.abc import Callable
from importlib.metadata import version
from typing import ParamSpec, TypeVar

from edumarkets.numerics.fingerprint import fingerprint
from edumarkets.numerics.parallel import one_thread
from edumarkets.numerics.source import digest_files
from edumarkets.numerics.store import remember
from edumarkets.paths import data_file, data_files

P = ParamSpec("P")
T = TypeVar("T")


def cached(step: Callable[P, T]) -> Callable[P, T]:
    """Key a step on its arguments, the source that it can reach and the published numbers.

    The step must not change its arguments. Its warnings are stored and repeated with its result.
    Its linear algebra has one thread, so that the result does not depend on who computed it.
    """
    signature = inspect.signature(step)

    @functools.wraps(step)
    def recall(*args: P.args, **kwargs: P.kwargs) -> T:
        bound = signature.bind(*args, **kwargs)
        bound.apply_defaults()
        key = fingerprint([step, dict(bound.arguments), _published(step), _versions()])

        def compute() -> tuple[T, list[Warning | str]]:
            with warnings.catch_warnings(record=True) as raised, one_thread():
                # Whatever this caller ignores, the next one may want to hear.
                warnings.simplefilter("always", UserWarning)
                warnings.simplefilter("always", RuntimeWarning)
                value = step(*args, **kwargs)
            distinct = {(each.category, str(each.message)): each.message for each in raised}
            return value, list(distinct.values())

        value, messages = remember(f"{step.__name__}-{key}", compute)
        for message in messages:
            warnings.warn(message, stacklevel=2)
        return value

    return recall


def _published(step: Callable[..., object]) -> str:
    """Twins are planted from the published tables, so an edit there is an edit to the step."""
    own = [part for part in step.__module__.split(".") if data_file("published", part).is_dir()]
    return digest_files(data_files(f"published/{own[0] if own else '*'}/*.csv"))


@functools.cache
def _versions() -> list[str]:
    return [version(name) for name in ("numpy", "scipy", "pandas", "numba", "scikit-learn")]
