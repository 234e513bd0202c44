"""From a long table of ranks and a formula to the arrays of the model of lists."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from edumarkets import limits
from edumarkets.choice.individual.long import Long, read_ranks
from edumarkets.choice.strategic.lists import PRICE, TIMES, TYPE_B, Lists
from edumarkets.choice.strategic.values import NOTHING, STOP
from edumarkets.errors import InputError, listed
from edumarkets.inference.formulas import Term, terms_of
from edumarkets.inference.rows import read_rows
from edumarkets.numerics.arrays import Bools, Floats, Ints
from edumarkets.tables.ids import positions

TYPE, CHANCE = "type_b", "probability"


@dataclass(frozen=True)
class Hidden:
    """A trait that is known only by its chances: a row for each chooser and possible value."""

    name: str
    chooser: pd.Series
    values: Floats
    chances: Floats

    @classmethod
    def read(cls, table: pd.DataFrame, chooser: str) -> "Hidden":
        others = [name for name in getattr(table, "columns", ()) if name not in (chooser, CHANCE)]
        if len(others) != 1:
            raise InputError(f"hidden needs three columns: {chooser!r}, the trait, and {CHANCE!r}.")
        named = {"chooser": chooser, "hidden": others[0], CHANCE: CHANCE}
        rows = read_rows(table, columns=named, table="hidden")
        return cls(others[0], rows.data[chooser], rows.numbers(others[0]), rows.numbers(CHANCE))

    def arrays(self, choosers: pd.Index) -> tuple[Floats, Floats]:
        who = positions(self.chooser, choosers)
        order = np.lexsort([self.values, who])[(who < 0).sum() :]
        who = who[order]
        level = np.arange(len(who)) - np.searchsorted(who, who)
        values, chances = np.zeros((2, len(choosers), level.max(initial=0) + 1))
        values[who, level], chances[who, level] = self.values[order], self.chances[order]
        if (wrong := (np.abs(chances.sum(axis=1) - 1) > 1e-4) | (chances < 0).any(axis=1)).any():
            raise InputError(
                f"In hidden, the chances of {listed(choosers[wrong])} do not add up to 1."
            )
        return values, chances


def visible(terms: str, unseen: Sequence[str]) -> str:
    """The terms without their hidden factors, for the data to be read by."""
    return " + ".join(["1", *(_without(term, unseen).text for term in terms_of(terms))])


def _without(term: Term, unseen: Sequence[str]) -> Term:
    kept = tuple(factor for factor in term.factors if factor.code not in unseen)
    if len(kept) < len(term.factors) - 1 or Term(kept).reads & set(unseen):
        raise InputError(
            f"In {term.name!r}, only one of {listed(unseen)} may enter, as a plain factor."
        )
    return Term(kept)


@dataclass
class Reader:
    """Gathers attributes and traits. ``unseen`` maps hidden columns to the model's names for them.

    A term is kept as an attribute times a trait of the chooser, so that it is never spelt out.
    """

    long: Long
    unseen: dict[str, str]
    attributes: dict[str, Floats] = field(default_factory=dict)
    traits: dict[str, Floats] = field(default_factory=dict)
    _personal: dict[str, bool] = field(default_factory=dict)

    def grid(self, column: Floats) -> Floats:
        """By chooser and alternative, and zero where one is not available."""
        long = self.long
        limits.require("cells", len(long.choosers) * len(long.alternatives), "The lists")
        values = np.zeros((len(long.choosers), len(long.alternatives)))
        values[long.chooser, long.alternative] = column
        return values

    def terms(self, formula: str) -> dict[str, str]:
        """The model's name for each of the formula's columns."""
        names, numeric = {}, self.long.rows.data.select_dtypes(["number", "bool"]).columns
        every = terms_of(formula)
        known = {*numeric, *self.unseen}
        plain = [t for t in every if all(f.plain and f.code in known for f in t.factors)]
        for term in plain:
            names[term.name] = self._product(term)
        for hidden in (None, *self.unseen) if len(plain) < len(every) else ():
            own = {_without(t, list(self.unseen)): t for t in every if self._hidden_in(t) == hidden}
            matrix = self.long.rows.design(
                " + ".join(["1", *(t.text for t in own)]), intercept=False
            )
            for name, term, column in zip(matrix.names, matrix.terms, matrix.columns, strict=True):
                if own[term] not in plain:
                    self.attributes[name] = self.grid(column)
                    shown = f"{name}:{hidden}" if hidden else name
                    names[shown] = name + (TIMES + self.unseen[hidden] if hidden else "")
        return names

    def chooser_traits(self, terms: str) -> dict[str, str]:
        """The same, for terms that describe the chooser alone."""
        matrix = self.long.rows.design(visible(terms, [TYPE]), intercept=False)
        for name, column in zip(matrix.names, matrix.columns, strict=True):
            self.traits[_apart(name)] = self.long.by_chooser(column, name)
        typed = any(term.name == TYPE for term in terms_of(terms))
        return {name: _apart(name) for name in matrix.names} | ({TYPE: TYPE_B} if typed else {})

    def _hidden_in(self, term: Term) -> str | None:
        return next((name for name in self.unseen if name in term.reads), None)

    def _product(self, term: Term) -> str:
        hidden = self._hidden_in(term)
        seen = [factor.code for factor in _without(term, list(self.unseen)).factors]
        personal = [name for name in seen if not hidden and self._is_personal(name)]
        personal = personal[1:] if len(personal) == len(seen) > 1 else personal
        own = [name for name in seen if name not in personal]
        attribute, trait = ":".join(own) or "Intercept", _apart(":".join(personal))
        if attribute not in self.attributes:
            self.attributes[attribute] = self.grid(self._multiply(own))
        if personal and trait not in self.traits:
            self.traits[trait] = self._multiply(personal)[self.long.starts[:-1]]
        trait = self.unseen[hidden] if hidden else trait
        return attribute + (TIMES + trait if trait else "")

    def _is_personal(self, name: str) -> bool:
        if name not in self._personal:
            self._personal[name] = self.long.cancels(self._multiply([name]))
        return self._personal[name]

    def _multiply(self, names: Sequence[str]) -> Floats:
        rows = self.long.rows
        return np.prod([np.ones(len(rows)), *(rows.numbers(name) for name in names)], axis=0)

    def lists(
        self, ranked: Ints, chance: Sequence[str], hidden: Hidden | None, horizon: int
    ) -> Lists:
        long, one = self.long, np.ones((len(self.long.choosers), 1))
        chances = [long.rows.numbers(name) for name in chance] or [np.ones(len(long.rows))]
        for name, column in zip(chance, chances, strict=False):
            if column.min() < 0 or column.max() > 1:
                raise InputError(f"{name!r} is a chance of admission, so it lies from 0 to 1.")
        values, odds = hidden.arrays(long.choosers) if hidden else (one, one)
        available = self.grid(np.ones(len(long.rows))) > 0
        return Lists(
            [f"effect of {label}" for label in long.alternatives],
            ranked,
            available,
            self.attributes,
            pd.DataFrame(self.traits, range(len(one))),
            np.stack([self.grid(column) for column in chances], axis=1),
            values,
            odds,
            horizon,
        )


def _apart(trait: str) -> str:
    """The model keeps two names for the hidden traits."""
    return f"{trait} (seen)" if trait in (TYPE_B, PRICE) else trait


def ranked_lists(long: Long, stopped: Bools | None, longest: int | None) -> tuple[Ints, int]:
    """Each list as alternatives' numbers, and the most ranks that a chooser plans for.

    By default a list that is shorter than it could be was ended by choice.
    """
    rank = read_ranks(long, ties_for_last=False)
    rows = np.flatnonzero(np.isfinite(rank))
    rows = rows[np.lexsort([rank[rows], long.chooser[rows]])]
    who = long.chooser[rows]
    lengths = np.bincount(who, minlength=len(long.choosers))
    horizon = longest or int(lengths.max())
    if (over := lengths > horizon).any():
        raise InputError(
            f"Chooser {listed(long.choosers[over])} lists more than longest={horizon}."
        )
    ranked = np.full((len(lengths), horizon + 1), NOTHING)
    ranked[who, np.arange(len(who)) - np.searchsorted(who, who)] = long.alternative[rows]
    stops = (lengths < horizon) & (lengths < np.diff(long.starts))
    stops &= True if stopped is None else stopped
    ranked[stops, lengths[stops]] = STOP
    return ranked[:, :horizon], horizon
