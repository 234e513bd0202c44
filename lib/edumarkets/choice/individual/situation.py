"""A fitted logit's utility function, and the choice sets to which it is applied."""

import warnings
from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from edumarkets.choice.individual.kernels import sum_within
from edumarkets.choice.individual.long import Long
from edumarkets.errors import DataWarning, InputError, listed
from edumarkets.inference.columns import spelling
from edumarkets.inference.design import Design
from edumarkets.inference.formulas import split
from edumarkets.inference.rows import Rows, read_rows
from edumarkets.numerics.arrays import Floats, Ints
from edumarkets.tables.ids import positions

if TYPE_CHECKING:
    from edumarkets.choice.individual.estimation import Options

MOST_STORED = 5_000_000  # A fit on more cells than this is pickled without its data.


@dataclass(frozen=True)
class Situation:
    """Choice sets, with each row's ``utility`` and how many ``people`` each chooser stands for."""

    long: Long
    utility: Floats
    people: Floats

    @classmethod
    def of(cls, long: Long, utility: Floats, people: Floats) -> "Situation":
        return cls(replace(long, outcome=np.zeros(0)), utility, people)

    def __getstate__(self) -> dict[str, Any]:
        rows = self.long.rows
        rows = rows if rows.data.size <= MOST_STORED else replace(rows, data=rows.data[[]])
        return vars(self) | {"long": replace(self.long, rows=rows)}


@dataclass(frozen=True)
class Model:
    """``effects`` are by id, and finite wherever anybody chose."""

    options: "Options"
    terms: str
    design: Design
    slopes: Floats
    effects: pd.Series | None
    weight: Hashable | None

    def utility(self, columns: list[Floats] | Floats, effect: Ints | None, rows: int) -> Floats:
        total = np.zeros(rows) if self.effects is None else self.effects.to_numpy()[effect]
        for start in range(0, rows, 16384):  # Blocks that stay in the cache.
            block = slice(start, start + 16384)
            for slope, column in zip(self.slopes, columns, strict=True):
                total[block] += slope * column[block]
        return total

    def evaluate(self, rows: Rows, unseen: float | None = None) -> Floats:
        """Each row's utility. An id that the fit never saw has the effect ``unseen``."""
        columns = self.design.rebuild(rows.data).T
        if self.effects is None:
            return self.utility(columns, None, len(rows))
        ids = rows.data[self.options.effects]
        effect = positions(ids, self.effects.index)
        if (effect < 0).any() and unseen is None:
            new = listed(ids[effect < 0].unique())
            raise InputError(
                f"The fit has no effect for {self.options.effects} {new}. Say what it is with "
                "unseen=, such as unseen=fit.effects.median()."
            )
        effects = pd.Series(np.append(self.effects, unseen or 0.0))
        return replace(self, effects=effects).utility(columns, effect, len(rows))

    def situation(self, data: pd.DataFrame, fitted: Situation, unseen: float | None) -> Situation:
        """New choice sets. A row with a missing value is taken to be unavailable."""
        options = self.options
        named = {"chooser": options.chooser, "alternative": options.alternative}
        rows = read_rows(data, [self.terms], named | {"fixed_effects": options.effects})
        if rows.dropped:
            message = f"{rows.dropped:,} rows have a missing value, and count as unavailable."
            warnings.warn(message, DataWarning, stacklevel=5)
        long = Long.of(rows, np.zeros(len(rows)), options.chooser, options.alternative)
        return Situation.of(
            long, self.evaluate(long.rows, unseen), self._people(data, long, fitted)
        )

    def _people(self, data: pd.DataFrame, long: Long, fitted: Situation) -> Floats:
        """Groups keep their sizes. Other choosers have the data's weights and counts, or one."""
        known = positions(long.choosers, fitted.long.choosers)
        weighted = self.weight is not None and spelling(data, self.weight) is not None
        if (known >= 0).all() and (self.options.counts or not weighted):
            return fitted.people[known]
        people, left = np.ones(len(long.choosers)), split(self.options.formula)[0]

        def column(name: Any) -> Floats:
            rows = read_rows(data, columns={"column": name}, may_be_blank=True)
            return np.nan_to_num(rows.numbers(name)[long.rows.positions])

        if weighted:
            people *= long.by_chooser(column(self.weight), self.weight)
        if self.options.counts and spelling(data, left) is not None:
            people *= sum_within(column(left), long.starts)
        return people
