"""The linear equations of a demand model: for mean utility, and for marginal cost."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from edumarkets.errors import InputError, listed, one_of
from edumarkets.inference.conditions import Conditions
from edumarkets.inference.design import Design
from edumarkets.inference.effects import FixedEffects
from edumarkets.inference.formulas import variables
from edumarkets.inference.instruments import first_stage_strengths, warn_if_weak
from edumarkets.inference.rows import Rows
from edumarkets.numerics.arrays import Bools, Floats, Ints

NOISE = 3.0  # Instruments for tastes seldom reach the usual F of 10; below this they tell nothing.


@dataclass(frozen=True)
class Equation:
    """An equation on the ``rows`` of the products that have all that it reads."""

    name: str
    rows: Ints
    regressors: Design
    endogenous: Bools
    excluded: Design
    absorb: list[Ints]
    clusters: Ints | None

    @classmethod
    def read(
        cls,
        name: str,
        products: Rows,
        terms: tuple[str, str],
        absorb: Sequence[str],
        endogenous: Sequence[str] = (),
        left_out: Bools | None = None,
    ) -> "Equation":
        """``terms`` are those of the regressors, and of the excluded instruments."""
        columns = [*variables(terms[0]), *variables(terms[1]), *absorb, *products.cluster]
        blank = products.blank(columns) | (False if left_out is None else left_out)
        own = products.without(blank)
        codes = [own.ids(column)[0] for column in absorb]
        regressors, excluded = (
            own.design(terms[0], intercept=not absorb),
            own.design(terms[1], intercept=False),
        )
        if absorb and len(set(regressors.terms + excluded.terms)) < len(
            regressors.names + excluded.names
        ):
            absorbs = FixedEffects(codes).absorbs
            regressors, excluded = regressors.against_base(absorbs), excluded.against_base(absorbs)
        marked = _endogenous(regressors, excluded, endogenous)
        # People who come from Stata or R often list the exogenous regressors again.
        known = {n for n, inside in zip(regressors.names, marked, strict=True) if not inside}
        excluded = excluded.take(k for k, n in enumerate(excluded.names) if n not in known)
        clusters = products.clusters()
        clusters = None if clusters is None else clusters[~blank]
        return cls(name, np.flatnonzero(~blank), regressors, marked, excluded, codes, clusters)

    def conditions(
        self, reweight: str, error: float = 1.0, searched: Sequence[str] = ()
    ) -> Conditions:
        """Terms that are ``searched`` over are no regressors, and may still be instruments."""
        x = self.regressors.frame
        z = pd.concat([x.loc[:, ~self.endogenous], self.excluded.frame], axis=1)
        x = x.drop(columns=list(searched)).add_prefix("cost: " if self.name == "supply" else "")
        return Conditions(
            self.name, z, x, self.absorb, self.clusters, "products", error**2, reweight, self.rows
        )

    def check_instruments(self) -> float:
        """Warn if they are weak, and return the smallest F."""
        if not self.endogenous.any():
            return np.nan
        strengths = self._strengths(self.regressors.values[:, self.endogenous])
        weakest = np.array(self.regressors.names)[self.endogenous][strengths.argmin()]
        warn_if_weak(strengths.min(), str(weakest), self.excluded.names)
        return float(strengths.min())

    def check_tastes(self, derivatives: Floats, names: Sequence[str]) -> None:
        """A taste is told from its effect on mean utilities, which instruments must predict."""
        strengths = self._strengths(derivatives.T, jointly=False)
        for name, strength in zip(names, strengths, strict=True):
            if strength < NOISE:
                warn_if_weak(strength, name, self.excluded.names)

    def _strengths(self, columns: Floats, jointly: bool = True) -> Floats:
        parts = [columns, self.excluded.values, self.regressors.values[:, ~self.endogenous]]
        if self.absorb:
            parts = list(map(FixedEffects(self.absorb).residual, parts))
        return first_stage_strengths(parts[0], parts[1], parts[2], self.clusters, jointly)


def _endogenous(regressors: Design, excluded: Design, given: Sequence[str]) -> Bools:
    """A column makes every term that reads it endogenous, as does a term of that one column."""
    terms = dict(zip(regressors.names, regressors.terms, strict=True))
    terms |= {term.name: term for term in regressors.terms}
    spelt = {name.replace(" ", ""): name for name in [*terms, *regressors.recipe.used]}
    names = [
        spelt.get(name.replace(" ", "")) or one_of("term", name, spelt.values()) for name in given
    ]
    columns = {name for name in names if name in regressors.recipe.used}
    for term in (terms[name] for name in names if name in terms):
        columns |= term.reads if len(term.reads) == 1 else set()
    if (tainted := excluded.reads(columns)).any():
        raise InputError(
            f"{listed(np.array(excluded.names)[tainted])} reads an endogenous column, so it "
            "cannot be an instrument."
        )
    pairs = zip(regressors.names, regressors.terms, strict=True)
    named = [name in names or term.name in names for name, term in pairs]
    return regressors.reads(columns) | np.array(named, dtype=bool)
