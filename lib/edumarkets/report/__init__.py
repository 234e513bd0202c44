"""Exhibits: the house style, tables, figures and scorecards."""

from typing import TYPE_CHECKING

from edumarkets.exports import on_first_use

if TYPE_CHECKING:
    from edumarkets.report.page import Page
    from edumarkets.report.treatment import plot_mte, plot_support, plot_weights

__all__ = ["Page", "plot_mte", "plot_support", "plot_weights"]

__getattr__ = on_first_use(__name__, dict.fromkeys(__all__, "treatment") | {"Page": "page"})
