"""From a data frame and three formulas to the arrays of a selection model."""

import re
import warnings
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from edumarkets.errors import DataWarning, InputError, listed
from edumarkets.inference.design import (
    Design,
    complete_rows,
    design,
    numbers,
    parse,
    quote,
    split,
    variables,
)
from edumarkets.inference.regressors import Regressors
from edumarkets.numerics.arrays import Bools, Floats, Ints
from edumarkets.tables.ids import encode


@dataclass(frozen=True)
class Block:
    """Columns less their means, which keeps cross-products accurate whatever the units."""

    values: Floats
    centre: Floats
    design: Design

    @classmethod
    def of(cls, data: pd.DataFrame, terms: Sequence[str], weights: Floats) -> "Block":
        matrix = design(data, " + ".join(["1", *terms]), intercept=False)
        centre = weights @ matrix.values / weights.sum()
        np.subtract(matrix.values, centre, out=matrix.values)
        matrix.values[:, np.ptp(matrix.values, axis=0) == 0] = 0.0  # Not even rounding is left.
        return cls(matrix.values, centre, matrix)

    @property
    def names(self) -> list[str]:
        return self.design.names

    def rebuild(self, data: pd.DataFrame) -> Floats:
        return self.design.rebuild(data) - self.centre


@dataclass(frozen=True)
class Sample:
    """``x`` has a block for each outcome formula. ``z`` is ``selection`` with the fixed effects."""

    data: pd.DataFrame
    dropped: int
    outcome: str
    treatment: str
    y: Floats
    state: Ints
    states: pd.Index
    weights: Floats
    x: list[Block]
    common: Block
    selection: Block
    excluded: Bools
    z: Regressors
    clusters: Ints
    clustered: bool

    def resampled(self, counts: Floats | None) -> tuple[Ints | slice, Floats]:
        """The rows of a bootstrap draw, and their weights. ``None`` is the sample itself."""
        if counts is None:
            return slice(None), self.weights
        weights = self.weights * counts[self.clusters]
        rows = np.flatnonzero(weights > 0)
        return rows, weights[rows]

    def members(self, cells_each: int) -> list[Ints] | None:
        """Each cluster's rows, unless a matrix for each cluster would cost more than it saves."""
        sizes = np.bincount(self.clusters)
        if len(sizes) * cells_each > 2e7 or len(self.clusters) < 50 * len(sizes):
            return None
        return np.split(np.argsort(self.clusters, kind="stable"), sizes.cumsum()[:-1])

    @property
    def instruments(self) -> list[str]:
        return [name for name, own in zip(self.selection.names, self.excluded, strict=True) if own]


def prepare(
    data: pd.DataFrame,
    outcomes: Sequence[str],
    selection: str,
    common: str | None,
    cluster: str | None,
    weights: str | None,
) -> Sample:
    """``common`` enters every equation. Its categories become fixed effects."""
    (outcome, *others), covariates = zip(*(split(f, "outcome") for f in outcomes), strict=True)
    treatment, selectors = split(selection, "selection")
    if set(others) - {outcome}:
        raise InputError("Every outcome formula must have the same column on its left.")
    included = {name for terms in (*covariates, common or "1") for name in variables(terms)}
    if treatment in included:
        raise InputError(f"Leave the treatment {treatment!r} out of outcome and common.")
    instruments = set(variables(selectors)) - included
    if not instruments:
        raise InputError(
            "There is no instrument: selection needs a column that is not in outcome or common."
        )
    columns = [outcome, treatment, *sorted(included | instruments), cluster, weights]
    data, dropped = complete_rows(data, columns)
    if weights and (numbers(data, weights) <= 0).any():
        raise InputError(f"The weights in {weights!r} must be above zero.")
    shared = _terms(common or "1")
    factors = {term: name for term in shared if (name := _factor(term, data))}
    data = _without_unanimous_groups(data, treatment, list(factors.values()))
    state, states = _states(data, treatment)
    w = numbers(data, weights) if weights else np.ones(len(data))
    w = w / w.mean()
    controls = [term for term in shared if term not in factors]
    own = [term for term in _terms(selectors) if term not in shared]
    z = Block.of(data, [*own, *controls], w)
    spans = z.design.recipe.term_indices
    moved = [i for t, span in spans.items() if set(variables(_text(t))) & instruments for i in span]
    y = numbers(data, outcome)
    return Sample(
        data, dropped, outcome, treatment, y, state, states, w,
        x=[Block.of(data, _terms(terms), w) for terms in covariates],
        common=Block.of(data, controls, w),
        selection=z,
        excluded=np.isin(z.design.columns, moved),
        z=Regressors.of(z.values, [encode(data[name])[0] for name in factors.values()]),
        clusters=_clusters(data, cluster, state, [y, *z.values.T]),
        clustered=cluster is not None,
    )  # fmt: skip


def _text(term: object) -> str:
    factors = term.factors  # type: ignore[attr-defined]
    return ":".join(quote(f.expr) if f.eval_method.value == "lookup" else f.expr for f in factors)


def _terms(formula: str) -> list[str]:
    return [text for text in map(_text, parse(formula)) if text != "1"]


def _factor(term: str, data: pd.DataFrame) -> str | None:
    """The column, if a term is ``C(column)`` or a column of text."""
    if found := re.fullmatch(r"C\((?:`([^`]+)`|(\w+))\)", term):
        return found[1] or found[2]
    name = term[1:-1]
    return name if name in data and not pd.api.types.is_numeric_dtype(data[name]) else None


def _states(data: pd.DataFrame, treatment: str) -> tuple[Ints, pd.Index]:
    column = data[treatment]
    ordered = column.dtype == "category" and column.cat.ordered
    state, states = pd.factorize(column if ordered else numbers(data, treatment), sort=True)
    if len(states) < 2:
        raise InputError(f"The treatment {treatment!r} takes one value only.")
    return state, pd.Index(states, name=treatment)


def _without_unanimous_groups(
    data: pd.DataFrame, treatment: str, factors: list[str]
) -> pd.DataFrame:
    """A fixed effect has no finite estimate where everyone is in the first state, or the last."""
    state, states = _states(data, treatment)
    for name in factors:
        codes, labels = encode(data[name])
        mean = np.bincount(codes, state) / np.bincount(codes)
        unanimous = (mean == 0) | (mean == len(states) - 1)
        if unanimous.all():
            raise InputError(f"Perfect separation: {name!r} alone decides {treatment!r}.")
        if unanimous.any():
            warnings.warn(
                f"Perfect separation: {treatment!r} never varies where {name!r} is "
                f"{listed(labels[unanimous])}. Those {unanimous[codes].sum():,} rows are left out.",
                DataWarning,
                stacklevel=2,
            )
            return _without_unanimous_groups(data[~unanimous[codes]], treatment, factors)
    return data


def _clusters(data: pd.DataFrame, cluster: str | None, state: Ints, keys: list[Floats]) -> Ints:
    """Numbered by content, so that a seed gives the same draws in any row order or labelling."""
    if cluster is None:
        return np.argsort(np.lexsort([*keys[:8], state]))
    codes = encode(data[cluster])[0]
    tops = pd.Series(keys[-1]).groupby(codes).max().to_numpy()
    return np.argsort(np.lexsort([tops, np.bincount(codes, state), np.bincount(codes)]))[codes]
