"""Treatment effects: marginal effects, selection models and event studies."""

from edumarkets.treatment.marginal import mte
from edumarkets.treatment.ordered import ordered_roy

__all__ = ["mte", "ordered_roy"]
