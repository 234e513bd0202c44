"""Estimators and policy tools for child care and school markets."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from edumarkets import moved
from edumarkets.errors import ConvergenceError, ConvergenceWarning, DataWarning, InputError
from edumarkets.numerics import source as _source  # noqa: F401  (notes the files' state)

if TYPE_CHECKING:
    from edumarkets import choice, markets, matching, report, spatial, treatment
    from edumarkets.tables import read_areas, read_providers, read_table

__version__ = "0.1.0"

moved.install()

__all__ = [
    "ConvergenceError",
    "ConvergenceWarning",
    "DataWarning",
    "InputError",
    "choice",
    "markets",
    "matching",
    "read_areas",
    "read_providers",
    "read_table",
    "report",
    "spatial",
    "treatment",
]


def __getattr__(name: str) -> Any:
    # Loading on first use keeps `import edumarkets` and `--help` instant.
    if name not in __all__:
        raise AttributeError(f"module 'edumarkets' has no attribute {name!r}")
    if name.startswith("read_"):
        return getattr(import_module("edumarkets.tables"), name)
    return import_module(f"edumarkets.{name}")


def __dir__() -> list[str]:
    return __all__
