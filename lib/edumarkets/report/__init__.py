"""Exhibits: the house style, tables, figures and scorecards."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from edumarkets.report.page import Page
    from edumarkets.report.treatment import plot_mte, plot_support, plot_weights

__all__ = ["Page", "plot_mte", "plot_support", "plot_weights"]


def __getattr__(name: str) -> Any:
    # A page that shows no MTE need not load the estimator.
    if name not in __all__:
        raise AttributeError(f"module 'edumarkets.report' has no attribute {name!r}")
    home = "page" if name == "Page" else "treatment"
    return getattr(import_module(f"edumarkets.report.{home}"), name)
