"""Import paths that released notebooks use, and where each lives now."""

import sys
from collections.abc import Callable
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

EXHIBITS = {
    "charter_entry": "descriptives figures results scorecard tables",
    "daycare_matching": "figures scorecard tables",
    "preschool_competition": "facts figures figures_game implications scorecard tables",
    "site_planning": "figures scorecard tables",
    "universal_care": "figures scorecard tables",
}

MODULES = {
    "choice.logit_results": "choice.individual.results",
    "treatment.marginal_results": "treatment.marginal.results",
    "papers.preschool_competition.tool": "tools.subsidy",
    "papers.site_planning.tool": "tools.plan.notebook",
    "papers.daycare_matching.tool": "tools.assign.notebook",
    "papers.daycare_matching.tool_sheets": "tools.assign.notebook_sheets",
    "markets.exact_game": "markets.dynamics.exact_game",
    **{
        f"papers.{chapter}.{name}": f"papers.{chapter}.exhibits.{name}"
        for chapter, names in EXHIBITS.items()
        for name in names.split()
    },
}

# A name that left a module which still exists. That module sets `__getattr__ = names_of(__name__)`.
NAMES = {
    "markets.dynamics.exact_game.FiniteGame": "markets.dynamics.exact_game.ArrayGame",
    "papers.site_planning.exhibits.figures.access_map": "tools.plan.figures.access_map",
    "papers.site_planning.exhibits.figures.plan_map": "tools.plan.figures.plan_map",
    **{
        f"papers.charter_entry.exhibits.figures.{name}": (
            f"papers.charter_entry.exhibits.maps.{name}"
        )
        for name in ("figure_1", "figure_3", "figure_4", "figure_7", "figure_c1", "profit_map")
    },
    "markets.sorting.sort": "markets.sorting.equilibrium.sort",
}


class _Redirect(MetaPathFinder, Loader):
    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        moved = name.startswith("edumarkets.") and _inside(name) in MODULES
        return ModuleSpec(name, self) if moved else None

    def exec_module(self, module: ModuleType) -> None:
        today = MODULES[_inside(module.__name__)]
        sys.modules[module.__name__] = import_module(f"edumarkets.{today}")


def install() -> None:
    sys.meta_path.append(_Redirect())


def names_of(module: str) -> Callable[[str], Any]:
    """A module's ``__getattr__``, which finds the names that have left it."""

    def find(name: str) -> Any:
        today = NAMES.get(f"{_inside(module)}.{name}")
        if today is None:
            raise AttributeError(f"module {module!r} has no attribute {name!r}")
        home, _, member = today.rpartition(".")
        return getattr(import_module(f"edumarkets.{home}"), member)

    return find


def _inside(name: str) -> str:
    return name.removeprefix("edumarkets.")
