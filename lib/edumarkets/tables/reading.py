"""Read any table, working out what each column holds."""

from collections.abc import Mapping, Sequence
from os import PathLike
from pathlib import Path

import numpy as np
import pandas as pd

from edumarkets.errors import InputError, public
from edumarkets.tables import census, words
from edumarkets.tables.files import Cells, open_cells
from edumarkets.tables.headers import header_key, header_words
from edumarkets.tables.labels import is_labelled
from edumarkets.tables.layout import as_text, rewritten
from edumarkets.tables.numbers import (
    has_numeric_labels,
    is_plain,
    looks_numeric,
    parse_numbers,
    present,
    written,
)
from edumarkets.tables.options import options_for

LATITUDE = ("lat", "latitude", "intptlat", "y_coord")
LONGITUDE = ("lon", "longitude", "long", "lng", "intptlon", "x_coord")
CENSUS_IDS = ("area_id", "geoid", "geoid10", "geoid20", "fips", "census_tract_fips", "tract_fips")
NO_RESULT = ("Inf", "-Inf", "inf", "-inf", "#DIV/0!", "#VALUE!", "#REF!", "#NUM!", "#NAME?")
ID_WORDS = {"id", "code", "#", "key", "identifier"}


@public
def read_table(
    path: str | PathLike[str],
    *,
    sheet: str | int | None = None,
    columns: Mapping[str, str] | None = None,
    encoding: str | None = None,
    separator: str | None = None,
    header: int | None = None,
    decimal: str | None = None,
    dayfirst: bool | None = None,
    missing: Sequence[float] | None = None,
    labels: bool | None = None,
) -> pd.DataFrame:
    """Read a CSV, TSV, gzip, xlsx, Stata, Parquet, JSON or GeoJSON table.

    The encoding, separator, header row and decimal mark are worked out; where the file is
    ambiguous the error names the option that settles it. Codes with leading zeros stay text.
    Title, total and footnote rows are set aside with a `DataWarning`, and listed by row number in
    ``.attrs["set_aside"]``. Coordinates of 0,0 are missing.

    Parameters
    ----------
    path
        The file.
    sheet
        The name or position of a workbook's sheet; needed when it has several.
    columns
        Renames columns, as ``{"new name": "name in the file"}``.
    encoding, separator
        A text file's encoding and column separator.
    header
        The number of the header row, counting from 1.
    decimal
        ``"."`` or ``","``.
    dayfirst
        Whether 01/02/2024 is in February.
    missing
        Numbers that mean missing; by default -999.
    labels
        By default a Stata column whose values all have labels is an ordered category, and an
        estimator that needs a number takes its codes. ``False`` gives the plain codes.

    Examples
    --------
    >>> _ = Path("seats.csv").write_text("code;fee\\n007;1.250,5\\n")
    >>> read_table("seats.csv").to_dict("records")
    [{'code': '007', 'fee': 1250.5}]
    """
    file = Path(path).expanduser()
    options = options_for(
        file, sheet=sheet, columns=columns, encoding=encoding, separator=separator,
        header=header, decimal=decimal, dayfirst=dayfirst, missing=missing, labels=labels,
    )  # fmt: skip
    cells = open_cells(file, options, expect=list(options.columns.values()))
    table = infer_table(cells)
    table = table.rename(columns={cells.require(name): name for name in options.columns})
    return finish(cells, table)


def finish(cells: Cells, table: pd.DataFrame) -> pd.DataFrame:
    """Report what was left out, and keep the list with the table."""
    cells.report()
    table = table.reset_index(drop=True)
    table.attrs["set_aside"] = {int(row): why for row, why in sorted(cells.set_aside.items())}
    return table


def infer_table(cells: Cells) -> pd.DataFrame:
    table = pd.DataFrame({name: _infer(cells, name) for name in cells.frame}, cells.frame.index)
    north, east = (
        [name for name in table if header_key(name) in map(header_key, names)]
        for names in (LATITUDE, LONGITUDE)
    )
    if len(north) == len(east) == 1 and (nowhere := (table[north + east] == 0).all(axis=1)).any():
        table[north + east] = table[north + east].mask(nowhere, axis=0)
        cells.warn(f"read the coordinates 0,0 as missing in {nowhere.sum():,} row(s).")
    return table


def parse_text(cells: Cells, column: str) -> pd.Series:
    """Trimmed text, with NaN for blanks."""
    raw = cells.frame[column]
    if is_labelled(raw):
        return raw.astype("string").astype(object).where(raw.notna())
    if pd.api.types.is_float_dtype(raw) and (raw.dropna() % 1 == 0).all():
        raw = raw.astype("Int64")
    text = rewritten(as_text(raw), r'^="(.*)"$', r"\1")
    if text.str.contains("[^ -~]").any():  # Normalising is slow, and leaves plain letters alone.
        text = text.str.normalize("NFC")
    return text.astype(object).mask(text.isin(["", "NA", "N/A", "#N/A", "NULL"]).astype(bool))


def parse_ids(cells: Cells, column: str) -> pd.Series:
    """Whole numbers if every id is one and none has a leading zero; otherwise text."""
    raw = cells.frame[column]
    if isinstance(raw.dtype, np.dtype) and raw.dtype.kind in "iu":
        return raw.astype("int64")
    text = parse_text(cells, column)
    if (cells.stored(column) % 1 != 0).any():
        return text
    filled = as_text(text.dropna())
    rounded = filled.str.fullmatch(r"\d[.,]\d+E\+\d\d").astype(bool)
    if rounded.any():
        problem = "is an id that a spreadsheet has rounded. Export it again, formatted as text."
        raise cells.refuse(column, rounded, problem)
    bare = rewritten(filled, words.WRITTEN_AS_FLOAT, r"\1")
    if bare.str.fullmatch(r"\d+\.000").all():
        bare = bare.str.removesuffix(".000")
    elif bare.str.fullmatch("[1-9]\\d{0,2}(?:[., \u00a0\u202f]\\d{3})*").all():
        bare = bare.str.replace(r"\D", "", regex=True)  # A spreadsheet marked the thousands.
    if not bare.str.fullmatch(r"-?(?:0|[1-9]\d{0,17})").all():
        return text
    whole = bare.astype("int64[pyarrow]").astype("int64")
    return whole if len(whole) == len(raw) else whole.astype("Int64").reindex(raw.index)


def census_ids(cells: Cells, column: str) -> pd.Series:
    """Census codes as text, without a "1400000US" prefix and with a lost leading zero restored."""
    ids = as_text(parse_ids(cells, column)).str.replace(r"^\d+US", "", regex=True)
    digits = ids.str.fullmatch(r"\d+").astype(bool)
    if digits.any():
        longest = int(ids[digits].str.len().max())
        # Eleven digits are a tract, unless they start with a state that does not exist.
        lost = longest in (4, 10, 14) or (longest == 11 and (ids[digits].str[:2] > "78").any())
        width = longest + int(lost)
        if width in (5, 11, 12, 15):
            ids = ids.mask(digits & (ids.str.len() == width - 1), "0" + ids)
    return ids.astype(object).mask((ids == "").astype(bool))


def whole_if_possible(values: pd.Series) -> pd.Series:
    exact = values.notna().all() and (values % 1 == 0).all() and (values.abs() < 2**53).all()
    return values.astype("int64") if exact else values


def _are_codes(text: pd.Series, is_id: bool) -> bool:
    """Whether cells that could be numbers would lose something by it."""
    # Census files pad coordinates too, but those have a decimal point.
    if text.str.fullmatch('(?:="|\')?(?:0\\d+|\\d{16,})"?').any():
        return True
    if not is_id:
        # Programs write an exponent with its sign, so 12E3 among whole numbers is a code.
        return text.str.fullmatch(r"\d+E\d+").any() and text.str.fullmatch(r"\d+(?:E\d+)?").all()
    if text.str.fullmatch(r"\d+[eE]\d+").any():
        return True
    decimals = text[text.str.fullmatch(r"\d+\.\d*[1-9]\d*").astype(bool)]
    return decimals.str.rstrip("0").nunique() < decimals.nunique()  # Such as 1.1 and 1.10.


def _infer(cells: Cells, column: str) -> pd.Series:
    raw = cells.frame[column]
    if header_key(column) in map(header_key, CENSUS_IDS[1:]):
        return census_ids(cells, column)
    if is_labelled(raw) and not has_numeric_labels(raw):
        answers = {label.lower() for label in raw.cat.categories}
        if not (answers <= words.YES | words.NO and len(answers) == 2):
            return raw
    is_id = bool(ID_WORDS & set(header_words(column)[-1:]))
    if census.is_variable(column) or (not is_id and is_plain(cells, column)):
        return whole_if_possible(parse_numbers(cells, column))
    if pd.api.types.is_datetime64_any_dtype(raw):
        return words.parse_dates(cells, column)
    if pd.api.types.is_integer_dtype(raw) and (raw.abs() >= 2**53).any():
        return raw
    if pd.api.types.is_numeric_dtype(raw) and not pd.api.types.is_bool_dtype(raw):
        return whole_if_possible(parse_numbers(cells, column))
    text = present(raw)
    digits = written(cells, column)
    failed = digits.isin(NO_RESULT)
    if failed.any() and looks_numeric(digits[~failed]):
        example = digits[failed].iloc[0]
        cells.warn(f"read {failed.sum():,} cell(s) such as {example!r} in {column!r} as missing.")
        cells.frame.loc[digits.index[failed], column] = ""
        return _infer(cells, column)
    if looks_numeric(digits):
        if _are_codes(text, is_id):
            return parse_ids(cells, column)
        return whole_if_possible(parse_numbers(cells, column))
    spellings = set(text.str.lower().unique())
    if spellings <= words.YES | words.NO and (len(spellings) > 1 or len(min(spellings)) > 1):
        flags = words.parse_flags(cells, column)
        return flags.astype(bool if flags.notna().all() else "boolean")
    if text.str.fullmatch(words.DATE).all():
        try:
            return words.parse_dates(cells, column)
        except InputError as error:  # The column may not be needed, so it is kept as text.
            cells.warn(f"kept {column!r} as text. {error}")
    return parse_text(cells, column)
