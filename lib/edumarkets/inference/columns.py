"""One column of a user's frame: finding it, and reading it alike whatever its dtype."""

import warnings
from collections.abc import Hashable, Iterable
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from edumarkets.errors import DataWarning, InputError, listed, nearest
from edumarkets.numerics.arrays import Bools, Floats
from edumarkets.tables.labels import as_codes
from edumarkets.tables.layout import header_key

NUMBERS = ("integer", "floating", "mixed-integer-float", "decimal", "boolean")
DATES = ("datetime64", "datetime", "date")
MOST_CODES = 12  # More distinct numbers or dates than this are a quantity, and not categories.


def require_frame(data: Any, table: str = "the data") -> None:
    if not isinstance(data, pd.DataFrame):
        raise InputError(f"Give {table} as a pandas DataFrame, not as {type(data).__name__}.")


def require_name(option: str, name: Any) -> None:
    """Refuse a column's values, or several columns, where one name is wanted."""
    if isinstance(name, Hashable) and not isinstance(name, tuple | bool):
        return
    example = getattr(name, "name", None) or "column"
    if isinstance(name, list | tuple) and name and isinstance(name[0], str):
        example = name[0]
    raise InputError(
        f"{option} takes the name of one column, as in {option}={example!r}, and not a "
        f"{type(name).__name__}. Add the values to the frame first if they are not in it."
    )


def require_columns(data: pd.DataFrame, columns: Iterable[Any], table: str = "the data") -> None:
    """Each must be there under exactly this name."""
    require_frame(data, table)
    for column in columns:
        if column not in data.columns:
            raise InputError(f"No column {column!r} in {table}. {_hint(column, data)}")
        if isinstance(data[column], pd.DataFrame):
            raise InputError(f"Two columns of {table} are called {column!r}. Rename one.")


def spelling(data: pd.DataFrame, name: Hashable) -> Hashable | None:
    """The one column or index level that ``name`` can mean, ignoring case and spacing."""
    if name in data.columns or name in data.index.names:
        return name
    if not isinstance(name, str) or not name.replace("_", "").replace(" ", "").isalnum():
        return None
    alike = [column for column in data.columns if header_key(str(column)) == header_key(name)]
    if len(alike) > 1:
        raise InputError(f"{name!r} could mean {listed(alike)}. Spell it exactly.")
    return alike[0] if alike else None


def find(data: pd.DataFrame, name: Any, table: str = "the data") -> pd.Series:
    found = spelling(data, name)
    if found is not None and found not in data.columns:
        return pd.Series(data.index.get_level_values(found), data.index, name=name)
    require_columns(data, [name if found is None else found], table)
    return data[found]


def _hint(name: Any, data: pd.DataFrame) -> str:
    prefix, _, rest = str(name).partition(".")
    if prefix in ("i", "c") and rest:
        return f"For Stata's {name}, write {f'C({rest})' if prefix == 'i' else rest}."
    return nearest(name, data.columns)


def settle(column: pd.Series) -> pd.Series:
    """The same values as float64, int64, bool, dates, categories or text. Blank text is missing."""
    dtype = column.dtype
    if dtype in (np.float64, np.int64, np.bool_) or isinstance(dtype, pd.PeriodDtype):
        return column
    if isinstance(dtype, pd.CategoricalDtype):
        return _without_blank_levels(column)
    if dtype.kind == "M":
        return pd.to_datetime(column.astype(object)) if hasattr(dtype, "pyarrow_dtype") else column
    if dtype.kind in "biuf":
        whole = dtype.kind != "f" and not column.hasnans
        if whole and dtype.kind == "b":
            return column.astype(bool)
        values = column.to_numpy(np.int64) if whole else column.to_numpy(float, na_value=np.nan)
        return pd.Series(values, column.index, name=column.name, copy=False)
    return _settle_objects(column.astype(object))


def _settle_objects(column: pd.Series) -> pd.Series:
    kind = types.infer_dtype(column, skipna=True)
    if kind in NUMBERS:
        known = column.notna()
        if known.all() and kind in ("integer", "boolean"):
            return column.infer_objects()
        return column.where(known, np.nan).astype(float)
    if kind in DATES:
        return pd.to_datetime(column)
    blanks = [text for text in column.unique() if isinstance(text, str) and not text.strip()]
    return column.mask(column.isin(blanks)) if blanks else column


def _without_blank_levels(column: pd.Series) -> pd.Series:
    blanks = [text for text in column.cat.categories if isinstance(text, str) and not text.strip()]
    return column.cat.remove_categories(blanks) if blanks else column


def blank_rows(column: pd.Series) -> Bools | None:
    """Where a settled column is missing; None if nowhere, which is the quick and usual case."""
    if column.dtype in (np.int64, np.bool_):
        return None
    if column.dtype == np.float64 and _all_finite(column.to_numpy()):
        return None
    blank = column.isna().to_numpy()
    return blank if blank.any() else None


def _all_finite(values: Floats) -> bool:
    with np.errstate(all="ignore"):
        return bool(np.isfinite(values @ values))


def numbers(data: pd.DataFrame, column: str) -> Floats:
    """A column as floats, with NaN where it is missing."""
    values = as_codes(data[column])
    if values.dtype.kind in "mM" or isinstance(values.dtype, pd.PeriodDtype):
        raise InputError(f"Column {column!r} must hold numbers, but holds dates or durations.")
    if isinstance(values.dtype, pd.CategoricalDtype):
        values = values.astype(object)
    try:
        floats = values.to_numpy(dtype=float, na_value=np.nan) if values.dtype != float else values
    except (TypeError, ValueError):
        bad = pd.to_numeric(values, errors="coerce").isna() & values.notna()
        found = listed(values[bad].unique(), 3)
        raise InputError(f"Column {column!r} must hold numbers, but holds {found}.") from None
    floats = np.asarray(floats)
    if not _all_finite(floats) and np.isinf(floats).any():
        row = data.index[np.isinf(floats).argmax()]
        raise InputError(f"Column {column!r} is infinite in row {row}. Mend it or leave it blank.")
    return floats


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


def check_categories(column: pd.Series, name: str, refuse: bool = True) -> None:
    """A column is about to become dummies unasked. Say so if it looks like a quantity."""
    levels = pd.Series(np.asarray(column.unique(), dtype=object))
    if column.dtype.kind in "mM" or isinstance(column.dtype, pd.PeriodDtype):
        what, many = f"holds dates or durations, such as {column.iloc[0]}", len(levels) > MOST_CODES
    else:
        if all(isinstance(level, int | float | np.number) for level in levels):
            return  # Numbers that the user has made categorical.
        text = levels.astype(str).str.strip()
        numeric = text.str.fullmatch(r"[-+$]?[\d,]*\.?\d+%?")
        codes = text.str.match(r"0\d").any()
        if codes or numeric.sum() < 3 or (~numeric).sum() > numeric.sum() / 2:
            return
        what, many = "holds numbers as text", False
        if not numeric.all():
            row = column.index[(column == levels[~numeric].iloc[0]).to_numpy().argmax()]
            what = f"holds numbers, but also {listed(levels[~numeric], 3)} (in row {row})"
            many = numeric.sum() > MOST_CODES
    message = (
        f"Column {name!r} {what}, so it makes {len(levels):,} categories. Turn it into numbers, "
        f"or write C({name}) if categories are meant."
    )
    if many and refuse:
        raise InputError(message)
    warnings.warn(message, DataWarning, stacklevel=2)
