"""Demand: logits on individual choices and rankings, and GMM on market shares."""

from typing import TYPE_CHECKING

from edumarkets.exports import on_first_use

if TYPE_CHECKING:
    from edumarkets.choice.aggregate.demand import demand
    from edumarkets.choice.aggregate.options import Average, Search, Supply
    from edumarkets.choice.individual.logit import logit, ranked_logit
    from edumarkets.choice.strategic.logit import strategic_logit

__all__ = ["Average", "Search", "Supply", "demand", "logit", "ranked_logit", "strategic_logit"]

__getattr__ = on_first_use(
    __name__,
    {
        **dict.fromkeys(["Average", "Search", "Supply"], "aggregate.options"),
        **dict.fromkeys(["logit", "ranked_logit"], "individual.logit"),
        "demand": "aggregate.demand",
        "strategic_logit": "strategic.logit",
    },
)
