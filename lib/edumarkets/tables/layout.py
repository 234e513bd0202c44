"""Find the table in a grid of text: its header, and the rows that are not data."""

import re
import unicodedata
import warnings
from collections.abc import Collection

import pandas as pd

from edumarkets.errors import DataWarning, InputError, listed
from edumarkets.tables.options import remedy

TOTAL = (
    r"(?i)(?:(?:grand|sub|overall|state|district)[ -]?)?(?:totals?|totaal|gesamt|summe|sum)\s*:?"
)
FOOTNOTE = re.compile(
    r"(?i)(sources?|notes?|generated|exported|printed|end of)\b|[*#(`]|\d+ r\w+s\b"
)
NUMBER = re.compile(r"[-+]?[\d.,]*\d(e[-+]?\d+)?", re.I)
UNIT = re.compile(r"-?|[(\[]\D*[)\]]")
SEARCHED_ROWS = 60


def header_key(name: object) -> str:
    """The form in which headers are compared: no case, spaces or punctuation."""
    return re.sub(r"[\W_]+", "", unicodedata.normalize("NFKC", str(name)).casefold())


def as_text(column: pd.Series) -> pd.Series:
    """Trimmed text, with missing cells empty."""
    return column.astype("string[pyarrow]").fillna("").str.strip().str.strip("\u200b\ufeff")


def find_table(
    grid: pd.DataFrame, file: str, header: int | None, expect: Collection[str]
) -> tuple[pd.DataFrame, dict[int, str]]:
    """The data under their headers, and a reason for each non-blank row that was left out."""
    fields = grid.notna().sum(axis=1)
    grid = pd.DataFrame({name: as_text(column) for name, column in grid.items()}, grid.index)
    filled = (grid != "").astype(bool)
    if not filled.any(axis=None):
        raise InputError(f"{file} is empty.")
    counts = filled.sum(axis=1)
    rows = counts.index[counts > 0]
    header = header or _find_header(grid.loc[rows[:SEARCHED_ROWS]], expect)
    if header not in rows:
        raise InputError(f"{file}: row {header} is blank or absent, so it cannot be the header.")
    names = [" ".join(name.split()) for name in grid.loc[header]]
    if all(NUMBER.fullmatch(name) for name in names if name):
        raise InputError(
            f"{file}, row {header}: found numbers where column names should be. Add a header row."
        )
    set_aside = dict.fromkeys(rows[rows < header], "above the header")
    below = rows[rows > header]
    set_aside |= _not_data(grid.loc[below], filled.loc[below])
    below = below.difference(list(set_aside))
    _check_widths(filled.loc[below], fields[below], fields[header], names, file)
    used = [i for i, name in enumerate(names) if name or filled.loc[below, i].any()]
    labels = _distinct([names[i] or f"column {i + 1}" for i in used], file)
    return grid.loc[below, used].set_axis(labels, axis=1), set_aside


def _find_header(top: pd.DataFrame, expect: Collection[str]) -> int:
    rows = {number: [cell for cell in row if cell] for number, *row in top.itertuples(name=None)}
    wanted = {header_key(name) for name in expect}
    matches = {n: len(wanted & {header_key(cell) for cell in row}) for n, row in rows.items()}
    if max(matches.values()) >= 2:
        return max(matches, key=lambda number: matches[number])
    widest = max(map(len, rows.values()))
    # pandas leaves the first header blank over its index, which must not look like a title.
    indexed = widest == 2 and top.iat[0, 0] == "" and len(top) > 1 and top.iat[1, 0] != ""
    wide = [n for n, row in rows.items() if len(row) > widest / 2 or indexed]
    best = wide[0]
    for number in wide[1:3]:  # A line such as "Printed:, 3 May" can be wide, but names are wider.
        row = rows[number]
        if len(row) > len(rows[best]) and not any(re.match(r"[-+]?\.?\d", cell) for cell in row):
            best = number
    return best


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


def _distinct(names: list[str], file: str) -> list[str]:
    repeats = [names[:i].count(name) for i, name in enumerate(names)]
    if any(repeats):
        twice = dict.fromkeys(name for name, count in zip(names, repeats, strict=True) if count)
        message = f"{file}: the header repeats {listed(twice)}. Later ones end in (2), (3)."
        warnings.warn(message, DataWarning, stacklevel=2)
    return [f"{n} ({count + 1})" if count else n for n, count in zip(names, repeats, strict=True)]
