"""Demand: logits on individual choices and rankings, and GMM on market shares."""

from edumarkets.choice.demand_frames import demand
from edumarkets.choice.individual import logit, ranked_logit

__all__ = ["demand", "logit", "ranked_logit"]
