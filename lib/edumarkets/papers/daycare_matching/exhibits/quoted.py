"""The numbers that the chapter's prose quotes, as text."""

from collections.abc import Sequence

import pandas as pd

from edumarkets.matching.segregation import dissimilarity
from edumarkets.papers.dataset import Dataset
from edumarkets.papers.daycare_matching.assumptions import paper
from edumarkets.papers.daycare_matching.city import City
from edumarkets.papers.daycare_matching.tastes import SCALE

POORER, RICHER = "unmatched: disadvantaged", "unmatched: advantaged"


def market(data: Dataset, city: City) -> dict[str, str]:
    quota = paper("table-10").loc[POORER]
    counts = {"children": data["families"], "rankers": city.families, "nurseries": city.nurseries}
    return {name: f"{len(table):,}" for name, table in counts.items()} | {
        "without_quota": f"{quota['base']:.0%}",
        "with_quota": f"{quota['quota 30%']:.0%}",
        "length": f"{(city.ranked >= 0).sum(axis=1).mean():.1f}",
        "spread": f"{dissimilarity(*city.children(city.attended)):.0%}",
    }


def tastes(derived: dict, resampled: pd.DataFrame) -> dict[str, str]:
    euros, scaled = (derived["advantaged"][kind] for kind in ("euros", "scaled"))
    ratio = resampled["advantaged", "scaled"][SCALE] / scaled.at[SCALE, "std_error"]
    return {
        "minute": f"{-euros.at['travel time', 'estimate']:.2f}",
        "strategic": f"{euros.at['share strategic', 'estimate']:.1%}",
        "ratio": f"{ratio:.0%}",
    }


def policies(results: dict[str, pd.DataFrame]) -> dict[str, str]:
    three, quotas, money = (results[name] for name in ("table-9", "table-10", "table-11"))
    shares, others = {"out_base": money.at["unmatched", "base"]}, {}
    for name in ("kda", "kttc"):
        shares[f"first_{name}"] = three.at["first choice", name.upper()]
        shares[f"envy_{name}"] = three.at["envy", name.upper()]
    for name, column in {"base": "base", "quota": "quota 30%"}.items():
        shares[f"poorer_{name}"] = quotas.at[POORER, column]
        shares[f"richer_{name}"] = quotas.at[RICHER, column]
        others[f"mix_{name}"] = f"{quotas.at['Gini', column]:.2f}"
    for name, column in {"free": "free", "seats": "more seats"}.items():
        shares[f"out_{name}"] = money.at["unmatched", column]
        others[f"cost_{name}"] = f"{1000 * money.at['public cost', column]:,.0f}"
    return {name: f"{share:.0%}" for name, share in shares.items()} | others


def units(borrowed: Sequence[str]) -> str:
    """The note under a table of policies. ``borrowed`` is from `with_usable_scale`."""
    weak = f" The price coefficient is too weak ({', '.join(borrowed)}), so the paper's is used."
    return (
        "Shares of families; first choices are shares of those matched. Money is in €1,000 a "
        "family over the whole stay, as a change from the first centralised column."
    ) + weak * bool(borrowed)
