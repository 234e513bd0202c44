"""Read numbers as people write them, and refuse to guess what 1,234 means."""

import string

import numpy as np
import pandas as pd

from edumarkets.tables import census
from edumarkets.tables.files import Cells
from edumarkets.tables.labels import as_codes, is_labelled
from edumarkets.tables.layout import as_text, rewritten
from edumarkets.tables.options import remedy

BLANKS = [
    "",
    "na",
    "n/a",
    "n.a.",
    "#n/a",
    "<na>",
    "nan",
    "null",
    "none",
    ".",
    "..",
    "-",
    "--",
    "–",
    "—",
    *(f".{letter}" for letter in string.ascii_lowercase),  # Stata's kinds of missing.
]
PLAIN = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
STYLES = {
    ".": r"[-+]?(?:(?:\d+|[1-9]\d{0,2}(?:,\d{2,3})*,\d{3})(?:\.\d*)?|\.\d+)(?:[eE][-+]?\d+)?",
    ",": r"[-+]?(?:(?:\d+|[1-9]\d{0,2}(?:\.\d{3})+)(?:,\d+)?|,\d+)(?:[eE][-+]?\d+)?",
}


def present(column: pd.Series) -> pd.Series:
    """The cells that hold something, as trimmed text."""
    text = as_text(column)
    return text[~text.str.lower().isin(BLANKS)]


def written(cells: Cells, column: str) -> pd.Series:
    """The cells that hold something, and that the file stores as text."""
    text = present(cells.frame[column])
    return text if cells.numbers is None else text.drop(cells.stored(column).index, errors="ignore")


def is_plain(cells: Cells, column: str) -> bool:
    """Whether every cell is a number as programs write them, which is the quick and usual case."""
    text = cells.frame[column]
    if text.dtype != "string" or cells.options.decimal == "," or text.empty:
        return False
    if not text.str.fullmatch(r"-?(?:0|[1-9]\d{0,14})(?:\.\d+)?").all():
        return False
    points = text.str.contains(".", regex=False)
    return not (points.any() and (points == text.str.fullmatch(r"-?[1-9]\d{0,2}\.\d{3}")).all())


def has_numeric_labels(column: pd.Series) -> bool:
    """Stata's `encode` can make codes 1, 2, 3 of the text 1990, 1995, 2000."""
    return looks_numeric(as_text(column.dropna().drop_duplicates()))


def looks_numeric(text: pd.Series) -> bool:
    """Whether every cell reads as a number in one style."""
    return all(any(_fits(_bare(part), mark).all() for mark in STYLES) for part in (text[:20], text))


def parse_numbers(cells: Cells, column: str) -> pd.Series:
    """Floats, with NaN for blanks and for missing-value codes."""
    raw = cells.frame[column]
    if is_labelled(raw) and not has_numeric_labels(raw):
        raw = as_codes(raw)
    if pd.api.types.is_numeric_dtype(raw):
        values = pd.Series(raw.to_numpy(dtype=float, na_value=np.nan), raw.index)
    elif is_plain(cells, column):
        values = raw.astype("float64[pyarrow]").astype(float)
    else:
        text = written(cells, column)
        if census.is_variable(column):
            text = _without_census_marks(cells, column, text)
        values = _from_text(cells, column, text).reindex(raw.index).fillna(cells.stored(column))
    if np.isinf(values).any():
        raise cells.refuse(column, np.isinf(values), "is infinite. Mend it or leave it blank.")
    coded = values.isin(np.atleast_1d(cells.options.missing))
    if census.is_variable(column):
        coded |= values.isin(census.NO_ESTIMATE_NUMBERS)
    if coded.any():
        cells.coded[column] = int(coded.sum())
    return values.mask(coded)


def _without_census_marks(cells: Cells, column: str, text: pd.Series) -> pd.Series:
    text = text[~text.str.fullmatch(census.NO_ESTIMATE).astype(bool)]
    at_bound = text.str.fullmatch(census.AT_BOUND).astype(bool)
    if at_bound.any():
        cells.warn(
            f"read {at_bound.sum():,} top- or bottom-coded value(s) in {column!r}, such as "
            f"{text[at_bound].iloc[0]!r}, as the bound itself."
        )
    return text.mask(at_bound, text.str[:-1].str.replace(",", ""))


def _from_text(cells: Cells, column: str, text: pd.Series) -> pd.Series:
    bare = _bare(text)
    mark = cells.options.decimal or _decimal_mark(cells, column, bare)
    fits = _fits(bare, mark)
    if not fits.all():
        problem = f"is not a number with {mark!r} as its decimal mark. Mend it or leave it blank."
        raise cells.refuse(column, ~fits, problem)
    bare = bare.str.replace("," if mark == "." else ".", "", regex=False).str.replace(",", ".")
    values = bare.astype("float64[pyarrow]").astype(float)
    return values.mask(text.str.endswith("%").astype(bool), values / 100)


def _bare(text: pd.Series) -> pd.Series:
    """Without currency signs, percent signs, or spaces and apostrophes between thousands."""
    if text.str.fullmatch(r"[-\d.,eE]*").all():
        return text
    text = text.str.replace("−", "-").str.replace('^(?:="|\')|"$', "", regex=True)
    text = rewritten(text, r"^\((.*)\)$", r"-\1")
    text = rewritten(text, "^([-+]?)[$€£][ \u00a0]?", r"\1")
    text = text.str.replace("[ \u00a0\u202f]?[$€£%]$", "", regex=True).str.removeprefix("+")
    gap = "[ \u00a0\u202f\u2009'’]"
    grouped = text.str.fullmatch(rf"-?\d{{1,3}}(?:{gap}\d{{3}})+(?:[.,]\d+)?").astype(bool)
    return text.mask(grouped, text.str.replace(gap, "", regex=True))


def _fits(text: pd.Series, mark: str) -> pd.Series:
    return text.str.fullmatch(STYLES[mark]).astype(bool)


def _decimal_mark(cells: Cells, column: str, bare: pd.Series) -> str:
    """Settled by the column's own values, else by the other columns, else by the separator."""
    marked = bare.str.contains(r"[.,]").astype(bool)
    if not marked.any():
        return "."
    votes = {mark: int(_fits(bare[marked], mark).sum()) for mark in STYLES}
    if votes["."] != votes[","] or votes["."] < marked.sum():
        return max(votes, key=lambda mark: votes[mark])
    shown = set()
    for other in cells.frame.select_dtypes(exclude=["number", "bool", "datetime"]):
        sample = present(cells.frame[other][:2000])
        sample = _bare(sample.drop(cells.stored(other).index, errors="ignore"))
        marks = [mark for mark in STYLES if _fits(sample, mark).all()]
        shown |= set(marks) if len(marks) == 1 else set()
    if len(shown) == 1:
        return shown.pop()
    if cells.separator == "," or (cells.separator != ";" and bare.str.fullmatch(PLAIN).all()):
        return "."
    problem = "could be in thousands or have three decimals. Name the decimal mark. "
    raise cells.refuse(column, marked, problem + remedy(cells.file, "decimal", ","))
