"""From a data frame and three formulas to the arrays of a selection model."""

import re
import warnings
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from edumarkets.errors import DataWarning, InputError, listed
from edumarkets.inference.columns import check_categories, spelling
from edumarkets.inference.design import Design, side_by_side
from edumarkets.inference.formulas import Term, as_terms, split, terms_of, variables
from edumarkets.inference.regressors import Regressors
from edumarkets.inference.rows import Cluster, Rows, read_on_the_left, read_rows
from edumarkets.numerics.arrays import Bools, Floats, Ints


@dataclass(frozen=True)
class Block:
    """Columns less their means, which keeps cross-products accurate whatever the units."""

    values: Floats
    centre: Floats
    design: Design

    @classmethod
    def of(cls, rows: Rows, terms: Sequence[Term], weights: Floats) -> "Block":
        matrix = rows.design(" + ".join(["1", *(term.text for term in terms)]), intercept=False)
        values = side_by_side(matrix.columns, len(rows))
        centre = weights @ values / weights.sum()
        values -= centre
        constant = [np.ptp(column) == 0 for column in matrix.columns]
        values[:, constant] = 0.0  # Not even rounding is left.
        return cls(values, centre, matrix.without_values())

    @property
    def names(self) -> list[str]:
        return self.design.names

    def rebuild(self, data: pd.DataFrame) -> Floats:
        return self.design.rebuild(data) - self.centre


@dataclass(frozen=True)
class Sample:
    """``x`` has a block for each outcome formula. ``z`` is ``selection`` with the fixed effects.

    ``clusters`` are what the bootstrap draws, and ``ways`` what analytic errors cluster by.
    ``unused`` holds the user's other columns, which a policy may read.
    """

    rows: Rows
    unused: pd.DataFrame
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
    factors: list[str]
    clusters: Ints
    ways: Ints | None

    @property
    def data(self) -> pd.DataFrame:
        """All of the user's columns, in the rows that are used."""
        unused = self.unused if self.rows.kept is None else self.unused.iloc[self.rows.kept]
        columns = {name: c.array for part in (self.rows.data, unused) for name, c in part.items()}
        return pd.DataFrame(columns, self.rows.data.index, copy=False)

    @property
    def plain(self) -> bool:
        """Whether the information matrix alone gives a likelihood's errors."""
        return self.ways is None and np.ptp(self.weights) == 0

    def resampling_units(self) -> int:
        if self.ways is not None and self.ways.ndim == 2:
            raise InputError("The bootstrap draws one kind of cluster. For two, set bootstrap=0.")
        return int(self.clusters.max()) + 1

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
    cluster: Cluster,
    weights: str | None,
) -> Sample:
    """``common`` enters every equation. Its categories become fixed effects."""
    (outcome, *others), covariates = zip(*(split(f, "outcome") for f in outcomes), strict=True)
    treatment, selectors = split(selection, "selection")
    common = as_terms(common, "common")
    if set(others) - {outcome}:
        raise InputError("Every outcome formula must have the same column on its left.")
    every = [*covariates, common, selectors]
    rows = read_rows(data, every, outcomes=[outcome, treatment], weights=weights, cluster=cluster)
    instruments = _instruments(data, [outcome, treatment], [*covariates, common], selectors)
    shared = terms_of(common)
    factors = {term: name for term in shared if (name := _factor(term, rows.data))}
    rows = _without_unanimous_groups(rows, treatment, list(factors.values()))
    state, states = _states(rows, treatment)
    w = rows.weights / rows.weights.mean()
    controls = [term for term in shared if term not in factors]
    own = [term for term in terms_of(selectors) if term not in shared]
    z, y = Block.of(rows, [*own, *controls], w), rows.numbers(outcome)
    ways = rows.clusters()
    unused = {name: c.array for name, c in data.items() if name not in rows.data}
    return Sample(
        rows=rows,
        unused=pd.DataFrame(unused, data.index, copy=False),
        outcome=outcome,
        treatment=treatment,
        y=y,
        state=state,
        states=states,
        weights=w,
        x=[Block.of(rows, terms_of(terms), w) for terms in covariates],
        common=Block.of(rows, controls, w),
        selection=z,
        excluded=z.design.reads(instruments),
        z=Regressors.of(z.values, [rows.ids(name)[0] for name in factors.values()]),
        factors=list(factors.values()),
        clusters=by_content(ways, state, [y, *z.values.T]),
        ways=ways,
    )


def _instruments(
    data: pd.DataFrame, left: list[str], included: list[str], selectors: str
) -> set[str]:
    """The columns that only the selection equation reads."""
    outcome, treatment = ({spelling(data, n) for n in read_on_the_left(data, x)} for x in left)
    inside = {spelling(data, name) for terms in included for name in variables(terms)}
    chosen = {name: spelling(data, name) for name in variables(selectors)}
    if treatment <= inside:
        raise InputError(f"Leave the treatment {left[1]!r} out of outcome and common.")
    for name, columns in zip(left, (outcome, treatment), strict=True):
        if columns <= inside | set(chosen.values()):
            raise InputError(f"{name!r} is explained by the model, so keep it off the right side.")
    instruments = {name for name, column in chosen.items() if column not in inside}
    if not instruments:
        raise InputError(
            "There is no instrument: selection needs a column that is not in outcome or common."
        )
    return instruments


def _factor(term: Term, data: pd.DataFrame) -> str | None:
    """The column, if a term is ``C(column)`` or a column of text."""
    if found := re.fullmatch(r"(?:C|factor)\((?:`([^`]+)`|(\w+))\)", term.text):
        return found[1] or found[2]
    if term.name in data and data[term.name].dtype.kind not in "biuf":
        check_categories(data[term.name], term.name, refuse=False)
        return term.name
    return None


def _states(rows: Rows, treatment: str) -> tuple[Ints, pd.Index]:
    column = rows.data.get(treatment)
    if column is None or not (column.dtype == "category" and column.cat.ordered):
        column = rows.numbers(treatment)
    state, states = pd.factorize(column, sort=True)
    if len(states) < 2:
        raise InputError(f"The treatment {treatment!r} takes one value only.")
    return state, pd.Index(states, name=treatment)


def _without_unanimous_groups(rows: Rows, treatment: str, factors: list[str]) -> Rows:
    """A fixed effect has no finite estimate where everyone is in the first state, or the last."""
    state, states = _states(rows, treatment)
    for name in factors:
        codes, labels = rows.ids(name)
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
            return _without_unanimous_groups(rows.take(~unanimous[codes]), treatment, factors)
    return rows


def by_content(ways: Ints | None, state: Ints, keys: list[Floats]) -> Ints:
    """Numbered by content, so that a seed gives the same draws in any row order or labelling."""
    if ways is None:
        return np.argsort(np.lexsort([*keys[:8], state]))
    codes = ways if ways.ndim == 1 else ways[:, 0]
    outcome, last = (pd.Series(key).groupby(codes).max().to_numpy() for key in (keys[0], keys[-1]))
    order = np.lexsort([outcome, last, np.bincount(codes, state), np.bincount(codes)])
    return np.argsort(order)[codes]
