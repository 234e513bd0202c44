"""Treatment effects: marginal effects, selection models and event studies."""

from typing import TYPE_CHECKING

from edumarkets.exports import on_first_use

if TYPE_CHECKING:
    from edumarkets.treatment.bounds.bounds import mte_bounds
    from edumarkets.treatment.comparison import mte_compare
    from edumarkets.treatment.events import event_study
    from edumarkets.treatment.marginal.mte import mte
    from edumarkets.treatment.ordered.roy import ordered_roy

__all__ = ["event_study", "mte", "mte_bounds", "mte_compare", "ordered_roy"]

__getattr__ = on_first_use(
    __name__,
    {
        "event_study": "events",
        "mte": "marginal.mte",
        "mte_bounds": "bounds.bounds",
        "mte_compare": "comparison",
        "ordered_roy": "ordered.roy",
    },
)
