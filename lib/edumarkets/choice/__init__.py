"""Logit choice, from individual records or from market shares."""

from edumarkets.choice.demand_frames import demand

__all__ = ["demand"]
