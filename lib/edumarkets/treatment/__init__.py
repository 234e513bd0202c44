"""Treatment effects: marginal effects, selection models and event studies."""

from edumarkets.treatment.events import event_study
from edumarkets.treatment.marginal import mte
from edumarkets.treatment.ordered import ordered_roy

__all__ = ["event_study", "mte", "ordered_roy"]
