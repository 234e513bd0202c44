"""What the data say about the two response curves, as linear equations in their coefficients."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from edumarkets.errors import InputError, listed, one_of
from edumarkets.inference.design import design
from edumarkets.inference.formulas import read_by, split, variables
from edumarkets.numerics.arrays import Bools, Floats
from edumarkets.numerics.linear import independent, inverse
from edumarkets.treatment.bounds.cells import Tally

Moments = str | Mapping[str, Any] | Sequence[str | Mapping[str, Any]] | None


@dataclass(frozen=True)
class Written:
    """One regression as the user wrote it. With no ``instruments`` it is least squares."""

    left: str
    terms: str
    instruments: str
    keep: Sequence[str] | None
    where: str | None

    @classmethod
    def of(cls, given: str | Mapping[str, Any]) -> "Written":
        options = {"formula": given} if isinstance(given, str) else dict(given)
        for key in options:
            one_of("key of a moment", key, ("formula", "keep", "where"))
        left, right = split(options.get("formula", ""), "moments")
        terms, _, instruments = right.partition("|")
        keep = options.get("keep")
        keep = [keep] if isinstance(keep, str) else keep
        return cls(left, terms, instruments or terms, keep, options.get("where"))

    @property
    def reads(self) -> list[str]:
        return [*variables(self.terms), *variables(self.instruments), *read_by(self.where or "1")]


def read_moments(moments: Moments) -> list[Written]:
    given = [moments] if isinstance(moments, str | Mapping) else list(moments or ())
    return [Written.of(one) for one in given]


def selected(cells: pd.DataFrame, where: str | None) -> Bools:
    """The cells that meet a condition."""
    if where is None:
        return np.ones(len(cells), dtype=bool)
    chosen = design(cells, f"0 + I(1.0 * ({where}))").columns[0] != 0
    if not chosen.any():
        raise InputError(f"The cell {where!r} is empty: no row meets it.")
    return chosen


class Regression:
    """An IV-like estimand: each coefficient is a mean of s(D, Z)·Y."""

    def __init__(self, written: Written, cells: pd.DataFrame, treatment: str, tally: Tally) -> None:
        both = pd.concat([cells.assign(**{treatment: state}) for state in (0, 1)])
        inside = selected(both, written.where)[:, None]
        x = design(both, written.terms)
        z = x if written.instruments == written.terms else design(both, written.instruments)
        self.x, self.z, self.all_names = x.values * inside, z.values * inside, x.names
        wanted = [one_of("coefficient", name, x.names) for name in written.keep or x.names]
        self.kept, self.formula = [x.names.index(name) for name in wanted], written.terms.strip()
        self.weights(tally)

    def weights(self, tally: Tally) -> Floats:
        """s, with a row for each state and cell."""
        people = tally.people.reshape(-1, 1)
        zz = self.z.T @ (people * self.z)
        usable = independent(zz)
        z = self.z[:, usable]
        fitted = z @ inverse(zz[np.ix_(usable, usable)]) @ (z.T @ (people * self.x))
        gram = fitted.T @ (people * fitted)
        if not (known := independent(gram)).all():
            lost = listed(np.array(self.all_names)[~known])
            raise InputError(
                f"In the moments {self.formula!r}, {lost} cannot be estimated: its cell is empty, "
                "it repeats other terms, or it has no instrument."
            )
        return (fitted @ inverse(gram))[:, self.kept]


@dataclass(frozen=True)
class Equations:
    """``matrix @ θ`` should equal ``values``. They are the means of ``weights`` times Y, whose
    own mean square is ``square``."""

    matrix: Floats
    values: Floats
    weights: Floats
    square: float

    def without_units(self) -> tuple[Floats, Floats]:
        """The matrix and the values, so that a moment in small units is held as tightly as any."""
        sizes = np.sqrt((self.weights**2).mean(axis=0)) + 1e-300
        return self.matrix / sizes[:, None], self.values / sizes


def equations(
    areas: Sequence[Floats], p: Floats, tally: Tally, regressions: Sequence[Regression]
) -> Equations:
    """``areas`` has each state's integral of its own curve, over those who take it, by cell.

    With no ``regressions``, these are the normal equations of Y on its mean given D, X and Z.
    """
    both = np.zeros((2, len(p), sum(area.shape[1] for area in areas)))
    both[0, :, : areas[0].shape[1]], both[1, :, areas[0].shape[1] :] = areas
    both = both.reshape(2 * len(p), -1)
    if regressions:
        weights = np.hstack([regression.weights(tally) for regression in regressions])
        matrix = weights.T @ (np.tile(tally.everyone, 2)[:, None] * both)
    else:
        weights = both / np.maximum(np.append(1 - p, p), 1e-12)[:, None]
        matrix = weights.T @ (tally.people.reshape(-1, 1) * weights)
    return Equations(matrix, tally.outcome.ravel() @ weights, weights, tally.square)
