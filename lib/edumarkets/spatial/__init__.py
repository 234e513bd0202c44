"""Distances, choice sets and access. Travel always runs from the area to the provider."""

from edumarkets.spatial.catchment import access
from edumarkets.spatial.distance import great_circle
from edumarkets.spatial.reach import choice_sets

__all__ = ["access", "choice_sets", "great_circle"]
