"""Sorting with peer effects, and entry under a regulator."""

from edumarkets.moved import names_of

__getattr__ = names_of(__name__)
