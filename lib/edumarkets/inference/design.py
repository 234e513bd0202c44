"""From a data frame and formulas to arrays, with incomplete rows dropped once."""

import ast
import gc
import re
import warnings
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from formulaic import Formula
from formulaic.errors import FormulaicError

from edumarkets.errors import InputError, listed, nearest
from edumarkets.numerics.arrays import Floats

BLOCK_ROWS = 8192


def quote(column: str) -> str:
    """A column's name as a formula term that is looked up and never evaluated."""
    if "`" in column:
        raise InputError(f"Rename the column {column!r}: a formula cannot quote a backtick.")
    return f"`{column}`"


def split(formula: str, option: str = "formula") -> tuple[str, str]:
    """The column on the left of ``~``, and the terms on the right."""
    quoted = False
    for position, character in enumerate(formula if isinstance(formula, str) else ""):
        quoted ^= character == "`"
        if character == "~" and not quoted and formula[:position].strip():
            left = formula[:position].strip()
            return left[1:-1] if left[0] == left[-1] == "`" else left, formula[position + 1 :]
    raise InputError(f"{option} must look like 'y ~ x1 + x2', not {formula!r}.")


def parse(terms: str) -> Any:
    try:
        return Formula(terms)
    except (FormulaicError, SyntaxError) as error:
        reason = str(error).splitlines()[0]
        raise InputError(
            f"Cannot read the formula {terms.strip()!r}: {reason} Put a column name that has "
            "spaces or brackets between backticks."
        ) from None


def variables(terms: str) -> list[str]:
    """The columns that some formula terms read."""
    names: set[str] = set()
    for term in parse(terms):
        for factor in term.factors:
            if factor.eval_method.value == "lookup":
                names.add(factor.expr)
            elif factor.eval_method.value == "python":
                names |= _read_by(factor.expr)
    return sorted(names)


def _read_by(expression: str) -> set[str]:
    quoted = re.findall(r"`([^`]*)`", expression)
    tree = ast.parse(re.sub(r"`[^`]*`", "None", expression), mode="eval")
    called = {node.func for node in ast.walk(tree) if isinstance(node, ast.Call)}
    names = {n.id for n in ast.walk(tree) if isinstance(n, ast.Name) and n not in called}
    return {*quoted, *names} - {"np", "contr"}


def require_columns(data: pd.DataFrame, columns: Iterable[str], table: str = "the data") -> None:
    if not isinstance(data, pd.DataFrame):
        raise InputError(f"Give {table} as a pandas DataFrame, not as {type(data).__name__}.")
    for column in columns:
        if column not in data.columns:
            raise InputError(f"No column {column!r} in {table}. {nearest(column, data.columns)}")
        if isinstance(data[column], pd.DataFrame):
            raise InputError(f"Two columns of {table} are called {column!r}. Rename one.")


def complete_rows(data: pd.DataFrame, columns: Iterable[str | None]) -> tuple[pd.DataFrame, int]:
    """The named columns, without the rows in which any is missing, and how many those were."""
    names = list(dict.fromkeys(column for column in columns if column is not None))
    require_columns(data, names)
    missing = data[names].isna()
    keep = ~missing.any(axis=1).to_numpy()
    if not keep.any():
        emptiest = f" {missing.sum().idxmax()!r} is missing most often." if len(data) else ""
        raise InputError(f"No row has a value in all of {listed(names, 8)}.{emptiest}")
    return (data[names] if keep.all() else data.loc[keep, names]), int((~keep).sum())


def numbers(data: pd.DataFrame, column: str) -> Floats:
    """A column as floats, with NaN where it is missing."""
    try:
        values = data[column].to_numpy(dtype=float, na_value=np.nan)
    except (TypeError, ValueError):
        bad = pd.to_numeric(data[column], errors="coerce").isna() & data[column].notna()
        found = listed(data[column][bad].unique(), 3)
        raise InputError(f"Column {column!r} must hold numbers, but holds {found}.") from None
    if np.isinf(values).any():
        row = data.index[np.isinf(values).argmax()]
        raise InputError(f"Column {column!r} is infinite in row {row}. Mend it or leave it blank.")
    return values


def binary(data: pd.DataFrame, column: str) -> Floats:
    """A column that must be 0 or 1."""
    values = numbers(data, column)
    other = (values != 0) & (values != 1)
    if other.any():
        raise InputError(
            f"Column {column!r} must be 0 or 1, but row {data.index[other.argmax()]} holds "
            f"{values[other][0]:g}."
        )
    return values


@dataclass(frozen=True)
class Design:
    """A design matrix, its column names, and the recipe that builds it from other data."""

    values: Floats
    names: list[str]
    recipe: Any
    columns: list[int]
    used: list[str]

    def rebuild(self, data: pd.DataFrame) -> Floats:
        """The same columns, with the same categories and scaling, for new data."""
        require_columns(data, self.used)
        return _materialise(self.recipe, data[self.used]).to_numpy(dtype=float)[:, self.columns]


def design(data: pd.DataFrame, terms: str, *, intercept: bool = True) -> Design:
    """Evaluate formula terms on complete rows. Categories lose a base level either way."""
    used = variables(terms)
    require_columns(data, used)
    matrix = _materialise(parse(terms), data[used])
    columns = [i for i, name in enumerate(matrix.columns) if intercept or name != "Intercept"]
    names = [str(matrix.columns[i]) for i in columns]
    values = np.empty((len(matrix), len(columns)))
    parts = [matrix.iloc[:, column].to_numpy(dtype=float) for column in columns]
    for start in range(0, len(values), BLOCK_ROWS):  # Transposing by blocks stays in the cache.
        for position, part in enumerate(parts):
            values[start : start + BLOCK_ROWS, position] = part[start : start + BLOCK_ROWS]
    if not np.isfinite(values).all():
        row, column = np.argwhere(~np.isfinite(values))[0]
        raise InputError(f"The term {names[column]!r} is not finite in row {data.index[row]}.")
    return Design(values, names, matrix.model_spec, columns, used)


def _materialise(recipe: Any, data: pd.DataFrame) -> Any:
    data = data.reset_index(drop=True)
    for name, column in data.items():
        if column.dtype == "category":
            data[name] = column.cat.remove_unused_categories()
        elif pd.api.types.is_numeric_dtype(column):
            if not isinstance(column.dtype, np.dtype) or column.dtype == bool:
                data[name] = column.astype(float if column.dtype.kind == "f" else int)
        elif column.dtype == object and pd.api.types.infer_dtype(column) != "string":
            data[name] = column.infer_objects()
        else:
            data[name] = column.astype("category")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", RuntimeWarning)  # Reported above, with the row.
            return recipe.get_model_matrix(data, context={}, na_action="ignore")
    except FormulaicError as error:
        raise InputError(f"Cannot evaluate the formula: {error}") from None
    finally:
        gc.collect(1)  # formulaic leaves its copy of the data in a reference cycle.
