"""The chapter's lists as long tables, and its terms as a formula."""

from typing import Any

import numpy as np
import pandas as pd

from edumarkets.choice.strategic.estimation import Specification
from edumarkets.choice.strategic.frames import CHANCE, TYPE
from edumarkets.choice.strategic.lists import PRICE, TYPE_B, Lists, split_term
from edumarkets.choice.strategic.values import STOP
from edumarkets.inference.formulas import quote


def as_tables(lists: Lists, chosen: Specification) -> dict[str, Any]:
    """The arguments of `strategic_logit`."""
    family, nursery = np.nonzero(lists.available)
    rank, (owner, place) = np.full(lists.available.shape, np.nan), np.nonzero(lists.ranked >= 0)
    rank[owner, lists.ranked[owner, place]] = place + 1
    chances = {f"chance at rank {r + 1}": lists.chance[:, r] for r in range(lists.chance.shape[1])}
    by_pair = {"rank": rank, **chances, **lists.attributes}
    columns = {name: np.broadcast_to(x, rank.shape)[family, nursery] for name, x in by_pair.items()}
    columns |= {name: trait.to_numpy()[family] for name, trait in lists.traits.items()}
    columns["stopped"] = (lists.ranked == STOP).any(axis=1)[family]
    # The first term in type B names the types.
    terms = sorted(chosen.terms, key=lambda term: not chosen.label or term != chosen.label[0])
    who, level = np.nonzero(lists.price_odds)
    prices = {"family": who, PRICE: lists.prices[who, level], CHANCE: lists.price_odds[who, level]}
    return {
        "data": pd.DataFrame({"family": family, "nursery": nursery, **columns}),
        "formula": f"rank ~ {' + '.join(map(_written, terms))}",
        "chooser": "family",
        "alternative": "nursery",
        "chance": None if chosen.strategic is None else list(chances),
        "strategic": [_written(trait) for trait in chosen.strategic or ()],
        "longest": lists.horizon,
        "stopped": "stopped",
        "hidden": pd.DataFrame(prices),
        "type_b": "less" if chosen.label and chosen.label[1] < 0 else "more",
    }


def _written(term: str) -> str:
    return ":".join(TYPE if name == TYPE_B else quote(name) for name in split_term(term) if name)
