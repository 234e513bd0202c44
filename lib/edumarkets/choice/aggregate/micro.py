"""From each `Average` to a block of moments."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import combinations_with_replacement

import numpy as np
import pandas as pd

from edumarkets.choice.aggregate.grid import Grid
from edumarkets.choice.aggregate.moments import Averages
from edumarkets.choice.aggregate.options import Average
from edumarkets.choice.aggregate.response import Response, Variable
from edumarkets.choice.aggregate.shares import Choices
from edumarkets.choice.aggregate.tastes import Taste
from edumarkets.errors import InputError
from edumarkets.inference.columns import find, settle, spelling
from edumarkets.inference.conditions import Conditions
from edumarkets.inference.formulas import as_terms
from edumarkets.inference.rows import Rows, read_rows
from edumarkets.numerics.arrays import Floats, Ints
from edumarkets.tables.ids import encode, match_rows, positions


@dataclass(frozen=True)
class Micro:
    """An `Average` as read. For a table, ``groups`` is its row for each product or household."""

    average: Average
    of: Taste
    among: Taste
    table: Rows | None = None
    groups: Ints | None = None
    of_products: bool = False

    @classmethod
    def read(
        cls, average: Average, products: pd.DataFrame, households: pd.DataFrame, market: list[str]
    ) -> "Micro":
        if not isinstance(average, Average):
            raise InputError("Give micro as a list of em.choice.Average.")
        of, among = (
            Taste.read(t, products, households, market) for t in (average.of, average.among)
        )
        if not isinstance(average.observed, pd.DataFrame):
            return cls(average, of, among)
        error = average.std_error if isinstance(average.std_error, str) else None
        named: dict[str, str | None] = {f"by {name}": name for name in average.by}
        named |= {"value": "value", "std_error": error, "cluster": average.cluster}
        terms = [as_terms(average.instruments, "instruments")]
        table = read_rows(average.observed, terms, named, table=f"the table of {average.name}")
        of_products = all(spelling(products, name) is not None for name in average.by)
        side = products if of_products else households
        keys = {name: settle(find(side, name, "the products or households")) for name in average.by}
        groups = match_rows(pd.DataFrame(keys), table.data[list(keys)])
        return cls(average, of, among, table, groups, of_products)

    @property
    def group_column(self) -> str:
        return f"row in the table of {self.average.name} by {', '.join(self.average.by)}"

    def parts(self, grid: Grid) -> tuple[Variable, Variable]:
        """What is summed above and below the line."""
        below = grid.variable(self.among)
        return grid.variable(self.of).times(below), below


def blocks(
    micro: Sequence[Micro],
    grids: Sequence[Grid],
    products: Rows,
    choices: Callable[[Floats], Sequence[Choices]],
) -> list[Averages]:
    """A block for each table, one for each survey's sample, and one for the other numbers."""
    found = [_table(own, grids, products) for own in micro if own.table is not None]
    numbers = [own for own in micro if own.table is None]
    for sample in dict.fromkeys(own.average.sample for own in numbers):
        found.append(
            _numbers([own for own in numbers if own.average.sample == sample], grids, choices)
        )
    return found


def _numbers(
    micro: Sequence[Micro], grids: Sequence[Grid], choices: Callable[[Floats], Sequence[Choices]]
) -> Averages:
    parts = [[own.parts(grid) for own in micro] for grid in grids]
    for own, (above, _) in zip(micro, parts[0], strict=True):
        if not above.chosen:
            raise InputError(
                f"{own.average.name} does not depend on choices. Add inside to among=."
            )

    def sums(market: int, response: Response) -> tuple[Ints, Floats, Floats]:
        below = {m.among.name: pair[1] for m, pair in zip(micro, parts[market], strict=True)}
        totals = {name: _total(variable, response) for name, variable in below.items()}
        above = np.column_stack([_total(variable, response) for variable, _ in parts[market]])
        under = np.column_stack([totals[own.among.name] for own in micro])
        return np.arange(len(micro)), grids[market].size * above, grids[market].size * under

    sample, name = micro[0].average.sample, ", ".join(own.average.name for own in micro)
    if sample is None:
        variance = np.array([own.average.std_error for own in micro], dtype=float) ** 2
        conditions = Conditions(name, variance=variance, reweight="nothing")
    else:
        sizes = np.array([grid.size for grid in grids])
        conditions = Conditions(
            name, implied=lambda at: _spread(parts, choices(at), sizes) / sample
        )
    return Averages(conditions, np.array([own.average.observed for own in micro], float), sums)


def _total(variable: Variable, response: Response) -> Floats:
    if variable.chosen:
        return response.total(variable)
    value = (response.choices.weights.sum(axis=-1) * variable.trait).sum()
    return np.append(value, np.zeros(response.terms.offers.shape[-2]))


def _spread(
    parts: Sequence[Sequence[tuple[Variable, Variable]]], choices: Sequence[Choices], sizes: Floats
) -> Floats:
    """The covariance of the ratios in a sample of one household, by the delta method."""
    count = 2 * len(parts[0])
    products = np.zeros((count + 1, count + 1))
    for pairs, market, size in zip(parts, choices, sizes / sizes.sum(), strict=True):
        variables = [*(variable for pair in pairs for variable in pair), Variable(np.ones((1, 1)))]
        products += size * _mean_products(variables, market)
    means = products[-1, :-1]
    above, below = means[::2], means[1::2]
    slopes = np.zeros((len(above), count))
    slopes[:, ::2], slopes[:, 1::2] = np.diag(1 / below), np.diag(-above / below**2)
    return slopes @ (products[:-1, :-1] - np.outer(means, means)) @ slopes.T


def _mean_products(variables: Sequence[Variable], market: Choices) -> Floats:
    flows, households = market.flows, market.weights.sum(axis=-1)
    means = np.zeros((len(variables),) * 2)
    for a, b in combinations_with_replacement(range(len(variables)), 2):
        both = variables[a].times(variables[b])
        if not both.chosen:
            by_type = households
        elif both.mixed is None and both.place is None:
            by_type = flows @ both.by_type
        else:
            by_type = (market.expected(both.place, both.by_type) * market.weights).sum(axis=-1)
        means[a, b] = means[b, a] = (by_type * both.trait).sum()
    return means


def _table(micro: Micro, grids: Sequence[Grid], products: Rows) -> Averages:
    table, average, column = micro.table, micro.average, micro.group_column
    assert table is not None
    parts = [micro.parts(grid) for grid in grids]
    groups = [g.goods[column] if micro.of_products else g.trait(column).ravel() for g in grids]

    seen = [np.flatnonzero(own >= 0) for own in groups]
    rows = [own[some].astype(int) for own, some in zip(groups, seen, strict=True)]

    def summed(variable: Variable, response: Response) -> Floats:
        if micro.of_products:
            return response.by_provider(variable)
        if variable.chosen:
            return response.by_type(variable)
        value = (response.choices.weights.sum(axis=-1) * variable.trait).ravel()
        return np.vstack([value, np.zeros((response.terms.offers.shape[-2], len(value)))])

    def sums(market: int, response: Response) -> tuple[Ints, Floats, Floats]:
        (top, bottom), some, size = parts[market], seen[market], grids[market].size
        key = micro.among.name, micro.of_products  # Tables often share what is below the line.
        if key not in response.shared:
            response.shared[key] = summed(bottom, response)
        above, below = summed(top, response), response.shared[key]
        return rows[market], size * above.take(some, 1), size * below.take(some, 1)

    error = average.std_error or 1.0
    variance = (table.numbers(error) if isinstance(error, str) else error) ** 2
    terms = as_terms(average.instruments, "instruments")
    instruments = table.design(terms).frame if average.instruments else None
    keys = pd.MultiIndex.from_arrays([encode(table.data[name])[0] for name in average.by])
    conditions = Conditions(
        f"{average.name} by {', '.join(average.by)}", instruments, variance=variance
    )
    conditions = replace(conditions, clusters=keys.argsort().argsort(), level=repr(average.by))
    if average.cluster is not None:
        if products.cluster != (average.cluster,):
            raise InputError(
                f"The cluster of {average.name} must be the model's own, and only one."
            )
        known = products.ids(average.cluster)[1]
        conditions = replace(
            conditions, clusters=positions(table.data[average.cluster], known), level="products"
        )
    return Averages(conditions, table.numbers("value"), sums)
