"""A marginal treatment response m(u, x): sums of functions of u times functions of x."""

import ast
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import linalg
from scipy.interpolate import BSpline, PPoly

from edumarkets.errors import InputError, in_range
from edumarkets.inference.design import design
from edumarkets.inference.formulas import FUNCTIONS, Factor, Term, parse
from edumarkets.numerics.arrays import Floats, Ints
from edumarkets.numerics.linear import independent

U = "u"
PIECES, NODES = 16, 9  # Functions of u are held as polynomials of degree 8 on small pieces.
POINTS = (np.polynomial.legendre.leggauss(NODES)[0] + 1) / 2


def numbers_in(terms: str) -> list[float]:
    """Every number inside (0, 1) that a formula mentions. A curve may bend or jump there."""
    found = [float(text) for text in re.findall(r"(?<![\w.])0?\.\d+", terms)]
    for count in re.findall(r"df\s*=\s*(\d+)", terms):  # A spline's even knots are among these.
        found += [k / n for n in range(max(int(count) - 5, 1), int(count) + 2) for k in range(n)]
    return sorted({number for number in found if 0 < number < 1})


def piecewise(function: Callable[[Floats], Floats], bends: Sequence[float]) -> PPoly:
    """Functions of u, whose integrals are then exact for polynomials, splines and steps."""
    edges = np.unique(np.round([*np.linspace(0, 1, PIECES + 1), *bends], 12))
    widths = np.diff(edges)
    points = (edges[:-1] + POINTS[:, None] * widths).ravel()
    values = function(points).reshape(NODES, -1)
    powers = np.linalg.solve(np.vander(POINTS), values).reshape(NODES, len(widths), -1)
    return PPoly(powers / (widths ** np.arange(NODES - 1, -1, -1)[:, None])[..., None], edges)


def _spline(
    u: Floats,
    df: int | None = None,
    knots: Sequence[float] = (),
    degree: int = 3,
    include_intercept: bool = False,
) -> Floats:
    """formulaic's ``bs``, on the whole range of u and not that of a sample."""
    in_range("A spline's degree", degree, 0, NODES - 1, whole=True)
    if df is not None and not len(knots):
        knots = np.linspace(0, 1, df - degree - include_intercept + 2)[1:-1].tolist()
    if not all(0 < knot < 1 for knot in knots):
        raise InputError("A spline's knots lie between 0 and 1.")
    every = np.r_[np.zeros(degree + 1), np.sort(knots), np.ones(degree + 1)]
    return BSpline.design_matrix(u, every, degree).toarray()[:, not include_intercept :]


def _of_u(factors: Sequence[Factor], u: Floats) -> Floats:
    names = {U: u, "bs": _spline, "I": lambda x: x, "np": np, "log": np.log, "exp": np.exp}
    columns = np.ones((len(u), 1))
    for factor in factors:
        try:
            code = compile(ast.parse(factor.code, mode="eval"), "<formula>", "eval")
            own = np.asarray(eval(code, FUNCTIONS | names), dtype=float).reshape(len(u), -1)
        except (NameError, TypeError) as error:
            raise InputError(
                f"Cannot evaluate {factor.code!r} ({error}). Write powers as I(u**2), and splines "
                "as bs(u, degree=1, knots=[0.3, 0.6])."
            ) from None
        columns = (columns[:, :, None] * own[:, None]).reshape(len(u), -1)
    return columns


@dataclass(frozen=True)
class Response:
    """Column k is ``of_x[:, k]`` times function ``which[k]`` of ``of_u``. ``basis`` mixes them
    into orthonormal ones, so that units and redundant terms do the solver no harm."""

    of_u: PPoly
    area: PPoly
    of_x: Floats
    which: Ints
    basis: Floats

    @classmethod
    def read(cls, terms: str, cells: pd.DataFrame) -> "Response":
        by_shape: dict[tuple[Factor, ...], list[Term]] = {}
        for term in map(Term.of, parse(terms)):
            if mixed := [f.code for f in term.factors if U in f.reads and len(f.reads) > 1]:
                raise InputError(
                    f"Write {mixed[0]!r} as a function of u times one of x, as in u:x."
                )
            shape = tuple(factor for factor in term.factors if U in factor.reads)
            rest = Term(tuple(factor for factor in term.factors if factor not in shape))
            by_shape.setdefault(shape, []).append(rest)
        of_u = piecewise(lambda u: np.hstack([_of_u(s, u) for s in by_shape]), numbers_in(terms))
        columns, which, first = [], [], 0
        for shape, rests in by_shape.items():
            x = design(cells, " + ".join(["0", *(rest.text for rest in rests)])).values
            if (
                Term(()) in rests
            ):  # Centring changes no curve, and keeps years from looking constant.
                x = np.where(np.ptp(x, axis=0) > 0, x - x.mean(axis=0), x)
            for _ in range(_of_u(shape, np.array([0.5])).shape[1]):
                columns.append(x)
                which += [first] * x.shape[1]
                first += 1
        of_x, along = np.hstack(columns), of_u((np.arange(2000) + 0.5) / 2000)[:, which]
        gram = (of_x.T @ of_x / len(of_x)) * (along.T @ along / len(along))
        keep = independent(gram)
        basis = linalg.inv(linalg.cholesky(gram[np.ix_(keep, keep)]))
        return cls(of_u, of_u.antiderivative(), of_x[:, keep], np.array(which)[keep], basis)

    @property
    def size(self) -> int:
        return len(self.which)

    def integral(
        self, start: Floats | float, end: Floats | float, area: PPoly | None = None
    ) -> Floats:
        """For each cell, the columns' integrals between two points."""
        area = area or self.area
        return (self.of_x * (area(end) - area(start))[..., self.which]) @ self.basis

    def weighted(self, weight: Callable[[Floats], Floats]) -> PPoly:
        """An ``area`` for `integral` in which u has a weight."""
        bends = [*self.of_u.x, *np.linspace(0, 1, 201)]
        return piecewise(lambda u: self.of_u(u) * weight(u)[:, None], bends).antiderivative()

    def rows(self, cells: Ints, u: Floats) -> Floats:
        """The columns at some pairs of a cell and a value of u."""
        return (self.of_x[cells] * self.of_u(u)[:, self.which]) @ self.basis

    def values(self, theta: Floats, cells: Ints, along: Floats) -> Floats:
        """m in some cells, at each u of which ``along`` holds `of_u`."""
        return (self.of_x[cells] * (self.basis @ theta)) @ along[:, self.which].T
