"""The paper's utility function: its terms, its value, and its coefficients in euros."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import expit

from edumarkets.choice.strategic.likelihood import COST, SHARE_B, STRATEGIC
from edumarkets.choice.strategic.lists import PRICE, TIMES, TYPE_B, split_term
from edumarkets.numerics.arrays import Bools, Floats
from edumarkets.papers.daycare_matching import assumptions
from edumarkets.papers.daycare_matching.assumptions import GROUPS, paper
from edumarkets.papers.daycare_matching.city import City

PAID = "income-based" + TIMES + PRICE  # Its coefficient is -1/σ.
SCALE, MINUS_COST = "scale", "minus cost of ranking"
SHARES = ["share type B", "share strategic"]
FEWEST_MENTIONS = 5


def published(group: str) -> pd.DataFrame:
    """Tables 7, A14 and A15 for one group, in euros a day."""
    table = pd.concat(paper(name) for name in ("table-7", "table-a14", "table-a15"))
    return (
        table[[group, f"{group} se"]].set_axis(["estimate", "std_error"], axis=1).dropna(how="all")
    )


def after_tax(price: Floats) -> Floats:
    return price - assumptions.TAX_CREDIT * np.minimum(price, assumptions.CREDIT_CAP)


def terms(group: str, absorbed: Iterable[str] = ()) -> list[str]:
    return [PAID, *published(group).index.drop([SCALE, MINUS_COST, *SHARES, *absorbed])]


def varying(city: City, group: str, names: Sequence[str]) -> list[str]:
    """The terms whose attribute and trait both occur in the group, as some cities lack them."""
    mine = city.group == GROUPS.index(group)
    absent = {name for name, column in city.traits[mine].items() if column.nunique() < 2}
    absent |= {n for n, v in city.attributes.items() if not (v if len(v) == 1 else v[mine]).any()}
    return [name for name in names if absent.isdisjoint(split_term(name))]


def strategic_traits(group: str) -> list[str]:
    return list(paper("table-a16")[group].dropna().index)


def strategic_chance(params: pd.Series, traits: pd.DataFrame, type_b: Floats | int) -> Floats:
    if STRATEGIC not in params:
        return np.zeros(len(traits))
    index = np.full(len(traits), params[STRATEGIC])
    for term, slope in zip(params.index.tolist(), params.tolist(), strict=True):
        if term.startswith(STRATEGIC + TIMES):
            trait = split_term(term)[1]
            index += slope * (type_b if trait == TYPE_B else traits[trait].to_numpy())
    return expit(index)


@dataclass(frozen=True)
class Tastes:
    """Each group's parameters in units of the shock, and each family's possible prices."""

    params: Sequence[pd.Series]
    prices: Floats
    price_odds: Floats

    def by_family(self, city: City, name: str, absent: float = 0.0) -> Floats:
        return np.array([params.get(name, absent) for params in self.params])[city.group]

    def draw(self, city: City, rng: np.random.Generator) -> tuple[Floats, Floats, Bools]:
        """Each family's preference type, price before tax, and whether it is strategic."""
        luck = rng.random((3, len(city.group)))
        type_b = 1.0 * (luck[0] < expit(self.by_family(city, SHARE_B, -np.inf)))
        level = (self.price_odds.cumsum(axis=1)[:, :-1] <= luck[1, :, None]).sum(axis=1)
        chance = np.choose(
            city.group, [strategic_chance(p, city.traits, type_b) for p in self.params]
        )
        return type_b, self.prices[np.arange(len(level)), level], luck[2] < chance

    def parts(self, city: City, type_b: Floats, price: Floats) -> dict[str, Floats]:
        """Utility by family and nursery, split by attribute. ``effect`` is the nursery's own."""
        traits: dict = {"": 1.0, TYPE_B: type_b, PRICE: after_tax(price)}
        traits |= {name: column.to_numpy() for name, column in city.traits.items()}
        slopes: dict[str, Floats] = {}
        for term in dict.fromkeys(term for params in self.params for term in params.index):
            attribute, trait = split_term(term)
            if attribute in city.attributes:
                part = self.by_family(city, term) * traits[trait]
                slopes[attribute] = slopes.get(attribute, 0) + part
        effects = np.array([params[city.effects] for params in self.params])[city.group]
        return {
            "effect": effects,
            **{n: s[:, None] * city.attributes[n] for n, s in slopes.items()},
        }


class Report:
    """Turns one group's parameters into the rows of the paper's tables."""

    def __init__(self, city: City, group: str) -> None:
        mine = city.group == GROUPS.index(group)
        self.traits, listed = city.traits[mine], city.ranked[mine]
        # The effect of a nursery that hardly anyone lists is too noisy for the second stage.
        known = np.bincount(listed[listed >= 0], minlength=len(city.effects)) >= FEWEST_MENTIONS
        x = city.fixed[known]
        self.second_stage = pd.DataFrame(
            np.linalg.pinv(x), x.columns, np.array(city.effects)[known]
        )
        self.order = published(group).index.tolist()
        self.hidden = {*city.effects, PAID, COST, SHARE_B}

    def scaled(self, params: pd.Series) -> pd.Series:
        """In units of the shock. The row for the scale holds 1/σ."""
        share_b = expit(params.get(SHARE_B, -np.inf))
        a, b = (strategic_chance(params, self.traits, kind).mean() for kind in (0, 1))
        rows = {k: v for k, v in params.items() if k not in self.hidden and STRATEGIC not in str(k)}
        rows |= (self.second_stage @ params[self.second_stage.columns]).to_dict()
        rows |= {SCALE: -params[PAID], MINUS_COST: -params.get(COST, np.nan)}
        rows |= dict(zip(SHARES, [share_b, a + share_b * (b - a)], strict=True))
        order = dict.fromkeys([*(name for name in self.order if name in rows), *rows])
        return pd.Series({name: rows[name] for name in order})

    def who_is_strategic(self, params: pd.Series) -> pd.Series:
        """Table A16: average derivatives of the chance of being strategic."""
        share_b = expit(params.get(SHARE_B, -np.inf))
        a, b = (strategic_chance(params, self.traits, kind) for kind in (0, 1))
        density = ((1 - share_b) * a * (1 - a) + share_b * b * (1 - b)).mean()
        slopes = params[params.index.str.startswith(STRATEGIC + TIMES)]
        return density * slopes.rename(lambda term: split_term(term)[1])


def in_euros(scaled: pd.Series) -> pd.Series:
    """From `Report.scaled` to euros a day."""
    values, per_euro = scaled.to_numpy(), scaled[SCALE]
    euros = np.where(scaled.index == SCALE, 1.0, values) / per_euro
    return pd.Series(np.where(scaled.index.isin(SHARES), values, euros), scaled.index)
