"""Mechanisms that give families places, and measures of the result."""

from edumarkets.matching.assignment import assign
from edumarkets.matching.segregation import dissimilarity, gini, segregation_curve

__all__ = ["assign", "dissimilarity", "gini", "segregation_curve"]
