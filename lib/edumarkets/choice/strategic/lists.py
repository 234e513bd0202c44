"""Ranked lists with acceptance chances, and the hidden classes that may have written them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from edumarkets import limits
from edumarkets.choice.strategic.values import NOTHING
from edumarkets.errors import InputError, one_of
from edumarkets.numerics.arrays import Bools, Floats, Ints
from edumarkets.numerics.compiled import bare_kernel
from edumarkets.numerics.lanes import LANES, aligned, load, padded, store, whole
from edumarkets.numerics.linear import require_independent
from edumarkets.numerics.products import multiply

TIMES = " × "
TYPE_B, PRICE = "type B", "price"


@dataclass(frozen=True)
class Lists:
    """What is seen of N families and J options.

    Attributes
    ----------
    options
        The options' names.
    ranked
        Each list, as option numbers, then `STOP` if the family was seen to stop.
    available
        N × J, the options that each family could list.
    attributes
        Arrays that broadcast to N × J, by name.
    traits
        A row for each family.
    chance
        N × ranks × J, the chance of being accepted.
    prices, price_odds
        N × P, the prices that a family may pay and their probabilities.
    horizon
        The most ranks that a family plans for.
    """

    options: Sequence[str]
    ranked: Ints
    available: Bools
    attributes: Mapping[str, Floats]
    traits: pd.DataFrame
    chance: Floats
    prices: Floats
    price_odds: Floats
    horizon: int


def split_term(term: str) -> tuple[str, str]:
    """A term is an attribute, alone or times a trait: ``"travel time × low income"``."""
    attribute, _, trait = term.partition(TIMES)
    return attribute, trait


class Cases:
    """Each family once for every preference type and price that it may have.

    A step is one rank of one case. Cases are sorted by family, and steps by case. Arrays by
    option are `padded` with options that are open to nobody.
    """

    def __init__(self, lists: Lists, terms: Sequence[str], types: int) -> None:
        self.lists, self.terms, self.types = lists, list(terms), types
        families, options = lists.available.shape
        self.ranked = np.ascontiguousarray(lists.ranked, np.int64)  # Or kernels compile twice.
        self.lengths = (lists.ranked != NOTHING).sum(axis=1)
        owner, rank = np.nonzero(lists.ranked >= 0)
        if not self.lengths.all() or not lists.available[owner, lists.ranked[owner, rank]].all():
            raise InputError("Every family must list an option, and only those open to it.")
        pairs = float(self.lengths @ (lists.price_odds > 0).sum(axis=1)) * types * options
        limits.require("pairs", pairs, "The ranked lists", "Use a sample of the families.")
        possible = np.repeat(lists.price_odds[:, :, None] > 0, types, axis=2)
        self.family, level, self.type_b = map(np.ascontiguousarray, np.nonzero(possible))
        self.first = np.searchsorted(self.family, np.arange(families))
        self.log_price_odds = np.log(lists.price_odds[self.family, level])
        self.traits = lists.traits.iloc[self.family].reset_index(drop=True).astype(float)
        self.traits[TYPE_B], self.traits[PRICE] = self.type_b, lists.prices[self.family, level]
        self.traits[""] = 1.0

        split = [split_term(term) for term in terms]
        used = list(dict.fromkeys(one_of("attribute", a, lists.attributes) for a, _ in split))
        shaped = [np.broadcast_to(lists.attributes[name], (families, options)) for name in used]
        self.attributes = padded(np.stack(shaped, axis=1))
        self.attribute_of = np.array([used.index(attribute) for attribute, _ in split])
        self.multipliers = self.columns([trait for _, trait in split])

        self.step_starts = np.append(0, np.cumsum(self.lengths[self.family]))
        self.step_case = np.repeat(np.arange(len(self.family)), self.lengths[self.family])
        self.step_rank = np.arange(len(self.step_case)) - self.step_starts[self.step_case]
        self.step_family = self.family[self.step_case]
        self.rank_of = padded(np.where(lists.available, np.inf, -1), -1)
        self.rank_of[owner, lists.ranked[owner, rank]] = rank
        self._last: tuple[bytes, Floats] = b"", np.empty(0)

    def columns(self, traits: Sequence[str]) -> Floats:
        """Traits by case; the empty name is a constant."""
        names = [one_of("trait", trait, self.traits.columns) for trait in traits]
        return np.ascontiguousarray(self.traits[names].to_numpy(float))

    def require_identified(self) -> None:
        """Name a term that the options' effects, or earlier terms, already span."""
        of, shape = self.attribute_of, self.attributes.shape
        own = self.attributes @ self.attributes.transpose(0, 2, 1)
        within, across = np.zeros((len(of), len(of))), np.zeros((len(of), shape[2]))
        for m in np.unique(of):
            factors = self.multipliers[:, of == m]
            within[of == m] = factors.T @ (own[:, m, of][self.family] * self.multipliers)
            across[of == m] = np.add.reduceat(factors, self.first).T @ self.attributes[:, m]
        absorbed = within - across @ across.T / len(self.family)
        require_independent(absorbed, self.terms, "the model of ranked lists", np.diag(within))

    def utility(self, params: Floats) -> Floats:
        """By case and option, from the options' effects followed by the terms' coefficients.

        The last answer is kept, as each step of a climb asks for it several times.
        """
        key, last = params[: len(self.lists.options) + len(self.terms)].tobytes(), self._last
        if key != last[0]:
            self._last = last = key, self._utility(params)
        return last[1]

    def _utility(self, params: Floats) -> Floats:
        options, count = len(self.lists.options), self.attributes.shape[1]
        slopes = params[options : options + len(self.terms)]
        by_attribute = slopes[:, None] * (self.attribute_of[:, None] == np.arange(count))
        tastes = multiply(self.multipliers, by_attribute, np.empty((len(self.family), count)))
        utility = aligned((len(self.family), whole(options)))
        _fill_utility(padded(params[:options]), tastes, self.family, self.attributes, utility)
        return utility


@bare_kernel
def _fill_utility(
    effects: Floats, tastes: Floats, family: Ints, attributes: Floats, utility: Floats
) -> None:
    for c in range(len(tastes)):
        for j in range(0, len(effects), LANES):
            found = load(effects, j)
            for m in range(tastes.shape[1]):
                found += tastes[c, m] * load(attributes, family[c], m, j)
            store(found, utility, c, j)
