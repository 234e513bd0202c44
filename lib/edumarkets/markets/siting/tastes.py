"""Utility for pairs of areas and sites, from a fitted logit or from coefficients alone."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from edumarkets.errors import InputError, in_range
from edumarkets.inference.formulas import terms_of, variables
from edumarkets.inference.rows import read_rows
from edumarkets.numerics.arrays import Floats

CONSTANTS = ("Intercept", "constant", "const", "1")


@dataclass(frozen=True)
class Tastes:
    """``fit`` is a `LogitResults`, or maps terms such as ``"top:miles"`` to coefficients."""

    fit: Any
    unseen: float | None = None

    def __post_init__(self) -> None:
        if not (self._is_given or hasattr(self.fit, "utility")):
            raise InputError(
                "fit takes a result of em.choice.logit, or coefficients such as {'miles': -0.5}, "
                f"and not a {type(self.fit).__name__}."
            )
        for name, value in self.fit.items() if self._is_given else ():
            in_range(f"The coefficient of {name}", value)

    @property
    def _is_given(self) -> bool:
        return isinstance(self.fit, Mapping | pd.Series)

    @property
    def has_outside_option(self) -> bool:
        return self._is_given or bool(self.fit._model.options.outside)

    @property
    def columns(self) -> list[str]:
        """Those that utility reads."""
        if self._is_given:
            return variables(" + ".join(["1", *(n for n in dict(self.fit) if n not in CONSTANTS)]))
        model = self.fit._model
        return sorted({*variables(model.terms), *filter(None, [model.options.effects])})

    def utility(self, pairs: pd.DataFrame) -> Floats:
        if pairs.empty:
            return np.zeros(len(pairs))
        if not self._is_given:
            return self.fit.utility(pairs, unseen=self.unseen).to_numpy()
        rows = read_rows(pairs, columns={name: name for name in pairs}, may_be_blank=True)
        total = np.zeros(len(pairs))
        for name, coefficient in self.fit.items():
            terms = [] if name in CONSTANTS else terms_of(name)
            values = [rows.numbers(factor.code) for term in terms for factor in term.factors]
            total += coefficient * np.prod(values, axis=0)
        return total
