"""Find the table in a grid of text: its header, and the rows that are not data."""

import re
import warnings
from collections.abc import Collection, Sequence

import numpy as np
import pandas as pd

from edumarkets.errors import DataWarning, InputError
from edumarkets.tables import census
from edumarkets.tables.grid import Grid, Span
from edumarkets.tables.headers import NUMBER, distinct, find_header, read_header
from edumarkets.tables.headers import header_key as header_key
from edumarkets.tables.options import remedy

TOTAL = (
    r"(?i)(?:(?:grand|sub|overall|state|district)[ -]?)?(?:totals?|totaal|gesamt|summe|sum)\s*:?"
)
FOOTNOTE = re.compile(
    r"(?i)(sources?|notes?|generated|exported|printed|end of)\b|[*#(`]|\d+ r\w+s\b"
)
UNIT = re.compile(r"[-$€£%°]?|[(\[]\D*[)\]]")
SEARCHED_ROWS = 60


def as_text(column: pd.Series) -> pd.Series:
    """Trimmed text, with missing cells empty."""
    return column.astype("string[pyarrow]").fillna("").str.strip().str.strip("\u200b\ufeff")


def rewritten(text: pd.Series, pattern: str, form: str) -> pd.Series:
    """Replaces a pattern at a cell's start. With groups that is slow, so it skips other cells."""
    found = text.str.match(pattern).to_numpy(bool, na_value=False)
    if found.any():
        text = text.copy()
        text[found] = text[found].str.replace(pattern, form, n=1, regex=True).array
    return text


def find_table(
    source: Grid, file: str, header: int | None, expect: Collection[str]
) -> tuple[Grid, dict[int, str]]:
    """The data under their headers, and a reason for each non-blank row that was left out."""
    fields = source.text.notna().sum(axis=1)
    grid = pd.DataFrame({n: as_text(column) for n, column in source.text.items()}, fields.index)
    filled = (grid != "").astype(bool)
    if not filled.any(axis=None):
        raise InputError(f"{file} is empty.")
    rows = filled.index[filled.any(axis=1)]
    header = header or find_header(grid.loc[rows[:SEARCHED_ROWS]], expect)
    if header not in rows:
        raise InputError(f"{file}: row {header} is blank or absent, so it cannot be the header.")
    top = grid.loc[rows[rows < header + SEARCHED_ROWS]]
    names, header_rows = read_header(top, header, source.merged)
    if all(NUMBER.fullmatch(name) for name in names if name):
        raise InputError(
            f"{file}, row {header}: found numbers where column names should be. Add a header row."
        )
    set_aside = dict.fromkeys(rows[rows < header_rows[0]], "above the header")
    below = rows[rows > header_rows[-1]]
    if len(below) and _is_second_header(names, grid.loc[below[:SEARCHED_ROWS]]):
        set_aside[below[0]] = "a second header"
        below = below[1:]
    set_aside |= _not_data(grid.loc[below], filled.loc[below])
    below = below.difference(list(set_aside))
    width = fields[fields.index.intersection(header_rows)].max()
    _check_widths(filled.loc[below], fields[below], width, names, file)
    used = [i for i, name in enumerate(names) if name or filled.loc[below, i].any()]
    labels = distinct([names[i] or f"column {i + 1}" for i in used], file)
    text = _fill_down(grid.loc[below], source.merged)[used].set_axis(labels, axis=1)
    _blank_side_totals(text, file)
    if source.numbers is None:
        return Grid(text), set_aside
    numbers = _fill_down(source.numbers.loc[below], source.merged)[used].set_axis(labels, axis=1)
    return Grid(text, numbers.where((text != "").astype(bool))), set_aside


def _is_second_header(names: list[str], body: pd.DataFrame) -> bool:
    """Whether the first row has a different description over each column of numbers."""
    first, rest = body.iloc[0], body.iloc[1:]
    if census.is_label_row(names, first):
        return True
    numeric = [c for c in rest if len(rest) > 1 and rest[c].str.fullmatch(NUMBER.pattern).all()]
    words = {cell for cell in first[numeric] if re.search(r"[^\W\d]{3}", cell)}
    return len(words) == len(numeric) >= 2 and all(cell != "" for cell in first[rest.ne("").all()])


def _fill_down(body: pd.DataFrame, merged: Sequence[Span]) -> pd.DataFrame:
    """A cell that is merged down several rows belongs to each of them."""
    tall = [span for span in merged if span.bottom > span.top and span.top in body.index]
    body = body.copy() if tall else body
    for span in tall:
        if span.left in body:
            body.loc[span.top : span.bottom, span.left] = body.at[span.top, span.left]
    return body


def _blank_side_totals(table: pd.DataFrame, file: str) -> None:
    """Where tables stand side by side, one's total shares a row with the other's data."""
    ends = [(column != "")[::-1].idxmax() if len(column) else 0 for _, column in table.items()]
    for place, row in enumerate(ends[:-1] if len(table) > 2 else ()):
        if not re.fullmatch(TOTAL, table.at[row, table.columns[place]]):
            continue
        stop = next((k for k in range(place, len(ends)) if ends[k] != row), len(ends))
        if any(_ends_in_its_sum(table.iloc[:, k]) for k in range(place + 1, stop)):
            table.loc[row, table.columns[place:stop]] = ""
            message = f"{file}: left out the total under {table.columns[place]!r}, in row {row}."
            warnings.warn(message, DataWarning, stacklevel=2)


def _ends_in_its_sum(column: pd.Series) -> bool:
    digits = column[column != ""].str.replace(",", "").astype(object)
    values = pd.to_numeric(digits, errors="coerce").to_numpy(float)
    return len(values) > 2 and bool(np.isclose(np.nansum(values[:-1]), values[-1]))


def _not_data(body: pd.DataFrame, filled: pd.DataFrame) -> dict[int, str]:
    """Footnotes, units and totals."""
    found: dict[int, str] = {}
    if body.empty or filled.any().sum() < 2:
        return found
    counts = filled.sum(axis=1)
    last = len(body)
    while last > 1 and counts.iloc[last - 1] == 1:
        last -= 1
    apart = False
    for position in range(last, len(body)):
        text = "".join(body.iloc[position])
        apart |= body.index[position] > body.index[position - 1] + 1 and " " in text
        if apart or FOOTNOTE.match(text):
            found[body.index[position]] = "a note below the table"
    if len(body) > 1 and all(UNIT.fullmatch(cell) for cell in body.iloc[0]):
        found[body.index[0]] = "a row of units"
    labelled = pd.Series(False, body.index)
    for _, column in body.items():
        labelled |= column.str.fullmatch(TOTAL).astype(bool)
    rest = filled[~labelled & ~body.index.isin(list(found))]
    for number in body.index[labelled]:
        words = [cell for cell in body.loc[number] if re.search(r"[^\W\d]{2}", cell)]
        final = rest.empty or number > rest.index[-1]
        gaps = (rest.all() & ~filled.loc[number]).any()
        first = next(cell for cell in body.loc[number] if cell)
        # A provider may be called "Total", so the label alone is not enough.
        if (re.fullmatch(TOTAL, first) and (gaps or (final and len(words) == 1))) or (
            gaps and final
        ):
            found[number] = "a total"
    return found


def _check_widths(
    filled: pd.DataFrame, fields: pd.Series, width: int, names: list[str], file: str
) -> None:
    spilled = filled.iloc[:, width:].any(axis=1)
    if spilled.any():
        row = spilled.idxmax()
        raise InputError(
            f"{file}, row {row}: {fields[row]} cells under {width} headers. Put quotes round any "
            "value that holds the separator. If the header is another row, give its number. "
            + remedy(file, "header", 2)
        )
    named = max(i for i, name in enumerate(names) if name) + 1
    short = fields.index[fields < named]
    if len(short):
        warnings.warn(
            f"{file}: {len(short):,} row(s) end early, first row {short[0]}. Their last cells were "
            "taken to be blank; check that the file is complete.",
            DataWarning,
            stacklevel=2,
        )
