"""Demand: logits on individual choices and rankings, and GMM on market shares."""

from edumarkets.choice.aggregate.demand import demand
from edumarkets.choice.individual.logit import logit, ranked_logit

__all__ = ["demand", "logit", "ranked_logit"]
