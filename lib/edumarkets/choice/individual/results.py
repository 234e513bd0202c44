"""A fitted logit: probabilities, shares, substitution and welfare."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from edumarkets import limits
from edumarkets.choice.individual.kernels import softmax
from edumarkets.choice.individual.situation import Model, Situation
from edumarkets.errors import InputError, listed, one_of, public
from edumarkets.inference.results import Estimates, estimate_table
from edumarkets.inference.rows import read_rows
from edumarkets.numerics.arrays import Floats, Ints
from edumarkets.tables.ids import locate


@dataclass(kw_only=True, repr=False)
class LogitResults(Estimates):
    """A logit's coefficients, and what people would choose.

    Methods share these options. ``without`` closes alternatives. ``change`` is a Series, indexed
    like the data's rows, to add to utility. ``data`` gives new choice sets, and ``unseen`` the
    effect of any alternative in them that the fit never saw.

    Attributes
    ----------
    loglik
        The multinomial log likelihood, or with suppressed counts the Poisson one.
    effects
        The fixed effects by id, against the outside option or else the first alternative. One that
        nobody chose is -inf. One that the choices do not link to that base is missing.
    counts
        With suppressed counts, each row's ``fitted`` mean and its ``expected`` count given what
        is known of it.
    """

    loglik: float
    effects: pd.Series | None
    counts: pd.DataFrame = field(default_factory=pd.DataFrame)
    _model: Model
    _fitted: Situation

    @public
    def predict(
        self,
        without: Iterable[Any] = (),
        change: pd.Series | None = None,
        *,
        data: pd.DataFrame | None = None,
        unseen: float | None = None,
    ) -> pd.Series:
        """Each row's probability, under the data's own index and in its order."""
        case = self._case(without, change, data, unseen)
        p = self._softmax(case)[0]
        return case.long.rows.label(p, "probability", every_row=data is not None)

    @public
    def utility(self, data: pd.DataFrame, *, unseen: float | None = None) -> pd.Series:
        """Each row's mean utility. ``data`` needs only the formula's columns and any effect's."""
        rows = read_rows(data, [self._model.terms], {"effects": self._model.options.effects})
        return rows.label(self._model.evaluate(rows, unseen), "utility", every_row=True)

    @public
    def shares(
        self,
        without: Iterable[Any] = (),
        change: pd.Series | None = None,
        *,
        data: pd.DataFrame | None = None,
        unseen: float | None = None,
    ) -> pd.Series:
        """Each alternative's predicted share of all choosers. The rest take the outside option."""
        case = self._case(without, change, data, unseen)
        counts = np.bincount(case.long.alternative, self._enrolment(case))
        return pd.Series(counts / case.people.sum(), case.long.alternatives, name="share")

    def substitution(self, alternative: Any) -> pd.Series:
        """If an alternative closed, the share of its choosers that each other one would gain."""
        before, position = self.shares(), _positions([alternative], self._fitted)[0]
        if before.iloc[position] == 0:
            raise InputError(f"Nobody chooses {alternative}, so nobody would move.")
        moved = (self.shares([alternative]) - before) / before.iloc[position]
        return moved.drop(before.index[position]).rename("diversion")

    @public
    def elasticities(self, column: str, *, data: pd.DataFrame | None = None) -> pd.DataFrame:
        """How a row's share responds, in percent, to one percent more of a column's ``column``.

        Rows and columns are alternatives. Every term that reads ``column`` counts.
        """
        case = self._case((), None, data, None)
        long, count = case.long, len(case.long.alternatives)
        limits.require("cells", count**2, "The elasticities")
        p, enrolment = self._softmax(case)[0], self._enrolment(case)
        push = self._term_slopes(case, column) @ self._model.slopes * long.rows.numbers(column)
        people, pushed = (
            sparse.csr_array((values, long.alternative, long.starts))
            for values in (enrolment, p * push)
        )
        change = np.diag(np.bincount(long.alternative, enrolment * push)) - people.T @ pushed
        with np.errstate(invalid="ignore"):
            table = np.asarray(change) / np.bincount(long.alternative, enrolment)[:, None]
        return pd.DataFrame(table, long.alternatives, long.alternatives)

    @public
    def welfare(
        self,
        without: Iterable[Any] = (),
        change: pd.Series | None = None,
        *,
        unit: str | None = None,
        data: pd.DataFrame | None = None,
        unseen: float | None = None,
    ) -> pd.Series:
        """Each chooser's expected utility, in utils or in the units of the costly term ``unit``."""
        case = self._case(without, change, data, unseen)
        values = self._softmax(case)[1]
        if np.isinf(values).any():
            raise InputError(
                f"Chooser {listed(case.long.choosers[np.isinf(values)])} has nothing left to "
                "choose. Fit the model with an outside option to value that."
            )
        scale = abs(self.params[one_of("unit", unit, self.params.index)]) if unit else 1.0
        return pd.Series(values / scale, case.long.choosers, name="welfare")

    @public
    def surplus(
        self,
        unit: str,
        *,
        without: Iterable[Any] = (),
        change: pd.Series | None = None,
        data: pd.DataFrame | None = None,
        unseen: float | None = None,
    ) -> pd.Series:
        """Each chooser's surplus in the units of a costly column, such as a price or miles.

        A unit is worth what it costs in utility at the fitted choices, on average, through every
        term that reads it. With no outside option, only differences in surplus have a meaning.
        """
        welfare = self.welfare(without, change, data=data, unseen=unseen)
        return (welfare / self._cost(unit)[0]).rename("surplus")

    @public
    def willingness_to_travel(self, distance: str, level: float = 0.95) -> pd.DataFrame:
        """How much more ``distance`` people would bear for one unit of each other term.

        Name a price in its place for the willingness to pay.
        """
        cost, slopes = self._cost(distance)
        others = ~self._model.design.reads([distance])
        worth = self.params[others] / cost
        change = (np.eye(len(others))[others] + np.outer(worth, slopes)) / cost
        errors = np.sqrt(((change @ self.cov.to_numpy()) * change).sum(axis=1))
        return estimate_table(worth, pd.Series(errors, worth.index), level)

    def _cost(self, column: str) -> tuple[float, Floats]:
        """The mean loss of utility from one more unit, and each term's mean rise with it."""
        enrolment = self._enrolment(self._fitted)
        slopes = enrolment @ self._term_slopes(self._fitted, column) / enrolment.sum()
        if (cost := -float(slopes @ self._model.slopes)) <= 0:
            raise InputError(f"Utility does not fall with {column!r}, so it is no unit of value.")
        return cost, slopes

    def _term_slopes(self, case: Situation, column: str) -> Floats:
        """The derivative of each term in a column of the data, by row."""
        rows, design = case.long.rows, self._model.design
        one_of("column", column, design.recipe.used)
        if column not in rows.data:
            raise InputError("This stored fit did not keep its data. Fit it again, or give data=.")
        if not np.allclose(self._model.evaluate(rows, 0.0), case.utility):
            raise InputError("The data have been changed in place since the fit. Fit it again.")
        values = rows.numbers(column)
        step = 1e-5 * np.maximum(np.abs(values), 1e-3 * np.abs(values).mean())
        high, low = (
            design.rebuild(rows.data.assign(**{column: values + s})) for s in (step, -step)
        )
        return (high - low) / (2 * step[:, None])

    def _case(
        self,
        without: Iterable[Any],
        change: pd.Series | None,
        data: pd.DataFrame | None,
        unseen: float | None,
    ) -> Situation:
        if isinstance(without, pd.DataFrame):
            raise InputError(
                "The first argument lists alternatives to close. For new choice sets, write "
                "predict(data=...)."
            )
        case = self._fitted if data is None else self._model.situation(data, self._fitted, unseen)
        closed = np.isin(case.long.alternative, _positions(without, case))
        utility = np.where(closed, -np.inf, case.utility)
        if isinstance(change, pd.Series) and not change.index.equals(case.long.rows.index):
            by_id = (self._model.options.chooser, self._model.options.alternative)
            if (name := change.index.name) in by_id and name != case.long.rows.index.name:
                raise InputError(
                    f"change is indexed by {name!r}, but needs a value for each row of the data: "
                    f"pass data[{name!r}].map(change)."
                )
        if change is not None:
            utility += case.long.rows.align(change, "change").fillna(0).to_numpy(dtype=float)
        return replace(case, utility=utility)

    def _softmax(self, case: Situation) -> tuple[Floats, Floats]:
        return softmax(case.utility, case.long.starts, self._model.options.outside)

    def _enrolment(self, case: Situation) -> Floats:
        return self._softmax(case)[0] * case.people[case.long.chooser]


def _positions(ids: Iterable[Any], case: Situation) -> Ints:
    ids = [ids] if np.isscalar(ids) else ids
    return locate(ids, case.long.alternatives, "alternative", "the data")
