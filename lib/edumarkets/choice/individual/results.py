"""A fitted logit: probabilities, shares, substitution and welfare."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from edumarkets.choice.individual.kernels import softmax
from edumarkets.choice.individual.long import Long
from edumarkets.errors import InputError, listed, one_of, public
from edumarkets.inference.results import Estimates
from edumarkets.numerics.arrays import Floats
from edumarkets.tables.ids import locate


@dataclass(kw_only=True, repr=False)
class LogitResults(Estimates):
    """Each method can first close the alternatives in ``without``, and add ``change`` to utility.

    ``change`` is a Series indexed like the data's rows; rows that it leaves out do not change.

    Attributes
    ----------
    loglik
        The multinomial log likelihood.
    effects
        The fixed effects by id, against the outside option or else the first alternative. One that
        nobody chose is -inf. One that the choices do not link to that base is missing.
    """

    loglik: float
    effects: pd.Series | None
    _long: Long
    _utility: Floats
    _outside: bool
    _people: Floats

    @public
    def predict(self, without: Iterable[Any] = (), change: pd.Series | None = None) -> pd.Series:
        """Each row's probability, under the data's own index."""
        return pd.Series(
            self._softmax(without, change)[0], self._long.data.index, name="probability"
        )

    @public
    def shares(self, without: Iterable[Any] = (), change: pd.Series | None = None) -> pd.Series:
        """Each alternative's predicted share of all choosers. The rest take the outside option."""
        long, p = self._long, self._softmax(without, change)[0]
        counts = np.bincount(long.alternative, p * self._people[long.chooser])
        return pd.Series(counts / self._people.sum(), long.alternatives, name="share")

    def substitution(self, alternative: Any) -> pd.Series:
        """If an alternative closed, the share of its choosers that each other one would gain."""
        before, position = self.shares(), self._positions([alternative])[0]
        if before.iloc[position] == 0:
            raise InputError(f"Nobody chooses {alternative}, so nobody would move.")
        moved = (self.shares([alternative]) - before) / before.iloc[position]
        return moved.drop(before.index[position]).rename("diversion")

    @public
    def welfare(
        self,
        without: Iterable[Any] = (),
        change: pd.Series | None = None,
        *,
        unit: str | None = None,
    ) -> pd.Series:
        """Each chooser's expected utility, in utils or in the units of the costly term ``unit``."""
        values = self._softmax(without, change)[1]
        if np.isinf(values).any():
            raise InputError(
                f"Chooser {listed(self._long.choosers[np.isinf(values)])} has nothing left to "
                "choose. Fit the model with an outside option to value that."
            )
        scale = abs(self.params[one_of("unit", unit, self.params.index)]) if unit else 1.0
        return pd.Series(values / scale, self._long.choosers, name="welfare")

    def _positions(self, ids: Iterable[Any]) -> np.ndarray:
        ids = [ids] if np.isscalar(ids) else ids
        return locate(ids, self._long.alternatives, "alternative", "the data")

    def _softmax(self, without: Iterable[Any], change: pd.Series | None) -> tuple[Floats, Floats]:
        long = self._long
        utility = np.where(
            np.isin(long.alternative, self._positions(without)), -np.inf, self._utility
        )
        if change is not None:
            if not long.data.index.is_unique:
                raise InputError("To use change, fit the model on data whose index has no repeats.")
            utility += change.reindex(long.data.index).fillna(0).to_numpy()
        return softmax(utility, long.starts, self._outside)
