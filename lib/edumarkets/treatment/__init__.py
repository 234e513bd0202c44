"""Treatment effects: marginal effects, selection models and event studies."""

from edumarkets.treatment.events import event_study
from edumarkets.treatment.marginal.mte import mte
from edumarkets.treatment.ordered.roy import ordered_roy

__all__ = ["event_study", "mte", "ordered_roy"]
