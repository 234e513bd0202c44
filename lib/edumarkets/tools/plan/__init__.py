"""From one list of providers to a plan: where to build, and what to upgrade."""

from edumarkets.tools.plan.planning import Plan, make_plan
from edumarkets.tools.plan.settings import Settings

__all__ = ["Plan", "Settings", "make_plan"]
