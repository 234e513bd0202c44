"""From formula terms and complete rows to a matrix, which can be built again from other rows."""

import gc
import re
import warnings
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from typing import Any

import numpy as np
import pandas as pd
from formulaic.errors import DataMismatchWarning, FormulaicError

from edumarkets.errors import DataWarning, InputError, listed
from edumarkets.inference.columns import (
    MOST_CODES,
    blank_rows,
    check_categories,
    find,
    numbers,
    require_frame,
    settle,
)
from edumarkets.inference.formulas import FUNCTIONS, Term, parse
from edumarkets.numerics.arrays import Bools, Floats
from edumarkets.tables.ids import id_key
from edumarkets.tables.labels import as_codes, is_labelled

BLOCK_ROWS = 8192
CATEGORIES = re.compile(r"\b(C|factor)\(")


@dataclass(frozen=True)
class Recipe:
    """How to evaluate terms. ``spec`` is formulaic's, unless all are products of plain numbers.

    ``levels`` holds the values seen of each column that is read as categories.
    """

    terms: list[Term]
    spec: Any
    levels: dict[str, pd.Index]

    @property
    def used(self) -> list[str]:
        return sorted(frozenset().union(*(term.reads for term in self.terms)))


@dataclass(frozen=True)
class Design:
    """Columns with their ``names`` and the ``terms`` that they come from.

    ``positions`` says which of the recipe's columns they are.
    """

    columns: list[Floats]
    names: list[str]
    terms: list[Term]
    recipe: Recipe
    positions: list[int]
    rows: int

    @cached_property
    def values(self) -> Floats:
        return side_by_side(self.columns, self.rows)

    @property
    def frame(self) -> pd.DataFrame:
        return pd.DataFrame(self.values, columns=self.names)

    def reads(self, columns: Iterable[str]) -> Bools:
        """Which of the matrix's columns depend on any of these of the data."""
        wanted = set(columns)
        return np.array([bool(term.reads & wanted) for term in self.terms], dtype=bool)

    def take(self, keep: Iterable[int]) -> "Design":
        chosen = list(keep)
        return replace(
            self,
            columns=[self.columns[k] for k in chosen],
            names=[self.names[k] for k in chosen],
            terms=[self.terms[k] for k in chosen],
            positions=[self.positions[k] for k in chosen],
        )

    def without_values(self) -> "Design":
        """For a result to keep: it can still `rebuild`."""
        return replace(self, columns=[column[:0].copy() for column in self.columns], rows=0)

    def against_base(self, absorbed: Callable[[Floats], bool]) -> "Design":
        """Drop the first column of each term whose columns add up to something ``absorbed``."""
        bases = []
        for term in dict.fromkeys(self.terms):
            own = [k for k, other in enumerate(self.terms) if other == term]
            if len(own) > 1 and absorbed(sum(self.columns[k] for k in own)):  # type: ignore[arg-type]
                bases.append(own[0])
        return self.take(k for k in range(len(self.names)) if k not in bases) if bases else self

    def rebuild(self, data: pd.DataFrame) -> Floats:
        """The same columns, with the same categories and scaling, for new data."""
        recipe = self.recipe
        table = _table(data, recipe.used)
        for name, column in table.items():
            if (blank := blank_rows(column)) is not None:
                raise InputError(f"Column {name!r} is missing in row {data.index[blank.argmax()]}.")
            if name in recipe.levels:
                column = as_codes(column) if recipe.levels[name].dtype.kind in "iuf" else column
                table[name] = _seen(column, recipe.levels[name], name)
            elif column.dtype.kind not in "biuf" and not _compared_with_text(name, recipe.terms):
                table[name] = pd.Series(numbers(column.to_frame(name), name), data.index)
        columns = _evaluate(recipe.terms, recipe.spec, table, len(data))[0]
        chosen = [columns[position] for position in self.positions]
        _require_finite(chosen, self.names, data.index)
        return side_by_side(chosen, len(data))


def design(data: pd.DataFrame, terms: str, *, intercept: bool = True) -> Design:
    """Evaluate formula terms on complete rows. Categories lose a base level either way."""
    formula = parse(terms)
    parsed = [Term.of(term) for term in formula]
    table = _table(data, Recipe(parsed, None, {}).used)
    factors = {factor for term in parsed for factor in term.factors}
    table |= {n: as_codes(c) for n, c in table.items() if _wants_codes(c, n, parsed)}
    text = {name for name, column in table.items() if column.dtype.kind not in "biuf"}
    bare = text & {factor.code for factor in factors if factor.plain}
    for name in sorted(bare):
        check_categories(table[name], name)
    wrapped = {name for f in factors for name in f.reads if _only_categories(f.code, name)}
    for name in bare | (wrapped & text):
        table[name] = _as_categories(table[name])
    simple = not text and all(factor.plain for factor in factors)
    columns, spec = _evaluate(parsed, None if simple else formula, table, len(data))
    names, sources = [term.name for term in parsed], parsed
    if spec is not None:
        names = [str(name) for name in spec.column_names]
        sources = [Term.of(term) for term, span in spec.term_indices.items() for _ in span]
    _require_finite(columns, names, data.index)
    levels = {name: _levels(table[name]) for name in bare | wrapped}
    recipe = Recipe(parsed, spec, levels)
    whole = Design(columns, names, sources, recipe, list(range(len(names))), len(data))
    # A natural spline's columns add up to one, and its products with x add up to x.
    alone = [c for c, term in zip(columns, sources, strict=True) if sources.count(term) == 1]
    whole = whole.against_base(lambda total: any(_same(total, column) for column in alone))
    return whole.take(k for k, term in enumerate(whole.terms) if intercept or term.factors)


def side_by_side(columns: list[Floats], rows: int) -> Floats:
    values = np.empty((rows, len(columns)))
    for start in range(0, rows, BLOCK_ROWS):  # Transposing by blocks stays in the cache.
        for position, column in enumerate(columns):
            values[start : start + BLOCK_ROWS, position] = column[start : start + BLOCK_ROWS]
    return values


def _same(left: Floats, right: Floats) -> bool:
    return bool(np.allclose(left[:64], right[:64], 1e-9, 0) and np.allclose(left, right, 1e-9, 0))


def _table(data: pd.DataFrame, used: list[str]) -> dict[str, pd.Series]:
    require_frame(data)
    return {name: settle(find(data, name)) for name in used}


def _wants_codes(column: pd.Series, name: str, terms: list[Term]) -> bool:
    """Whether Stata's labelled column is a number here: in arithmetic, or as a run of years."""
    if not is_labelled(column) or _compared_with_text(name, terms):
        return False
    uses = [factor for term in terms for factor in term.factors if name in factor.reads]
    others = [factor for factor in uses if not _only_categories(factor.code, name)]
    if not all(factor.plain for factor in others):
        return True
    labels = column.cat.categories
    if not others or len(labels) <= MOST_CODES or not all(re.search(r"\d", x) for x in labels):
        return False
    message = f"Column {name!r} enters as its codes. For a set of categories, write C({name})."
    warnings.warn(message, DataWarning, stacklevel=3)
    return True


def _compared_with_text(name: str, terms: list[Term]) -> bool:
    codes = [f.code for term in terms for f in term.factors if name in f.reads and not f.plain]
    return any(re.search(r"""(==|!=|isin\(\[|Treatment\(\w*=?) *['"]""", code) for code in codes)


def _only_categories(code: str, name: str) -> bool:
    return bool(re.match(rf"(C|factor)\(`?{re.escape(name)}`?[,)]", code))


def _as_categories(column: pd.Series) -> pd.Series:
    if isinstance(column.dtype, pd.CategoricalDtype):
        return column.cat.remove_unused_categories()
    mixed = column.dtype == object and pd.api.types.infer_dtype(column) != "string"
    return (column.astype(str) if mixed else column).astype("category")


def _levels(column: pd.Series) -> pd.Index:
    categorical = isinstance(column.dtype, pd.CategoricalDtype)
    return column.cat.categories if categorical else pd.Index(column.unique())


def _seen(column: pd.Series, levels: pd.Index, name: str) -> pd.Series:
    """New values spelt as the fit saw them. One that it never saw has no coefficient."""
    codes, labels = pd.factorize(column)
    exact = {level: position for position, level in enumerate(levels)}
    alike = {id_key(level): position for position, level in enumerate(levels)}
    found = np.array([exact.get(label, alike.get(id_key(label), -1)) for label in labels], int)
    if (found < 0).any():
        raise InputError(
            f"Column {name!r} holds {listed(labels[found < 0])}, which the fit never saw, so its "
            f"effect is unknown. The fit saw {listed(levels, 8)}."
        )
    return pd.Series(levels.take(found[codes]), column.index)


def _evaluate(
    terms: list[Term], recipe: Any, table: dict[str, pd.Series], rows: int
) -> tuple[list[Floats], Any]:
    """The columns, and formulaic's record of how it made them."""
    if recipe is None:
        plain = {name: column.to_numpy(dtype=float) for name, column in table.items()}
        parts = [[plain[f.code] for f in term.factors] or [np.ones(rows)] for term in terms]
        return [reduce(np.multiply, factors) for factors in parts], None
    factors = {factor for term in terms for factor in term.factors if not factor.plain}
    whole = {
        n for f in factors for n in f.reads if CATEGORIES.search(f.code) or {*"&|"} & {*f.code}
    }
    data = pd.DataFrame(index=pd.RangeIndex(rows))
    for name, column in table.items():
        if column.dtype.kind in "biu":  # Even int64 wraps round in the fourth power of an income.
            column = column.astype(np.int64 if name in whole else float)
        data[name] = column.array
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", RuntimeWarning)  # Reported with the row, afterwards.
            warnings.simplefilter("error", DataMismatchWarning)
            matrix = recipe.get_model_matrix(data, context=FUNCTIONS, na_action="ignore")
    except DataMismatchWarning as warning:
        unseen = re.search(r"\{.*\}", str(warning))
        raise InputError(
            f"The data hold categories that have no coefficient: {unseen[0] if unseen else warning}"
        ) from None
    except (FormulaicError, TypeError, ValueError) as error:
        raise InputError(f"Cannot evaluate the formula: {error}") from None
    finally:
        if rows > BLOCK_ROWS:
            gc.collect(1)  # formulaic leaves its copy of the data in a reference cycle.
    columns = [matrix.iloc[:, k].to_numpy(dtype=float) for k in range(matrix.shape[1])]
    return columns, matrix.model_spec


def _require_finite(columns: list[Floats], names: list[str], index: pd.Index) -> None:
    for name, column in zip(names, columns, strict=True):
        with np.errstate(all="ignore"):
            suspect = not np.isfinite(column @ column)
        if suspect and not (finite := np.isfinite(column)).all():
            raise InputError(f"The term {name!r} is not finite in row {index[finite.argmin()]}.")
