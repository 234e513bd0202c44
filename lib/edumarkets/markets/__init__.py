"""Providers' prices, entry and exit, and the policies that move them."""

from typing import TYPE_CHECKING

from edumarkets.exports import on_first_use

if TYPE_CHECKING:
    from edumarkets.markets.dynamics.competition import Competition
    from edumarkets.markets.dynamics.finite_game import FiniteGame
    from edumarkets.markets.dynamics.fit import dynamic_game
    from edumarkets.markets.pricing.subsidies import Subsidy
    from edumarkets.markets.siting.plan import plan_sites
    from edumarkets.markets.sorting.city import sorting_equilibrium
    from edumarkets.markets.sorting.regulator import regulated_entry
    from edumarkets.markets.sorting.rounds import Review

__all__ = [
    "Competition",
    "FiniteGame",
    "Review",
    "Subsidy",
    "dynamic_game",
    "plan_sites",
    "regulated_entry",
    "sorting_equilibrium",
]

_HOMES = {
    "Competition": "dynamics.competition",
    "FiniteGame": "dynamics.finite_game",
    "Review": "sorting.rounds",
    "Subsidy": "pricing.subsidies",
    "dynamic_game": "dynamics.fit",
    "plan_sites": "siting.plan",
    "regulated_entry": "sorting.regulator",
    "sorting_equilibrium": "sorting.city",
}


# Demand imports pricing, and the games import demand, so nothing is loaded before its use.
__getattr__ = on_first_use(__name__, _HOMES)


def __dir__() -> list[str]:
    return __all__
