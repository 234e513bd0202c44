"""Find the header in a grid of text, on one row or on several."""

import re
import unicodedata
import warnings
from collections.abc import Collection, Sequence

import pandas as pd

from edumarkets.errors import DataWarning, listed
from edumarkets.tables.grid import Span

NUMBER = re.compile(r"[-+]?[\d.,]*\d(e[-+]?\d+)?", re.I)


def header_key(name: object) -> str:
    """The form in which headers are compared: no case, spaces or punctuation."""
    return re.sub(r"[\W_]+", "", unicodedata.normalize("NFKC", str(name)).casefold())


def header_words(name: object) -> list[str]:
    """The words of a header, however they are joined: ``FacilityID`` is facility, id."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", str(name))
    return re.findall(r"[^\W_]+|#", spaced.casefold())


def find_header(top: pd.DataFrame, expect: Collection[str]) -> int:
    """The number of the row that holds the names."""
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


def read_header(top: pd.DataFrame, header: int, merged: Sequence[Span]) -> tuple[list[str], range]:
    """Each column's name, and the rows that the names take: "Seats" over "Infant" is one name."""
    tall = [span for span in merged if span.top <= header <= span.bottom]
    first = min([header, *(span.top for span in tall)])
    last = max([header, *(span.bottom for span in tall)])
    own = top.loc[header]
    if first == header and header - 1 in top.index and _needs_row_above(top, header, merged):
        first -= 1
    if last == header and _continues_below(top, header):
        last += 1
    if first == last:
        return [" ".join(name.split()) for name in own], range(header, header + 1)
    block = top.reindex(range(first, last + 1), fill_value="").astype(object)
    for span in merged:
        if span.top in block.index and span.left in block:
            block.loc[span.top, span.left : span.right] = block.at[span.top, span.left]
    if not merged:  # Saved as text, a merged name stands over the first of its columns.
        groups = block.loc[first].mask(block.loc[first] == "").astype("string").ffill().fillna("")
        block.loc[first] = groups.where(block.loc[last] != "", block.loc[first])
    names = [" ".join(" ".join(dict.fromkeys(parts)).split()) for _, parts in block.items()]
    return names, range(first, last + 1)


def _needs_row_above(top: pd.DataFrame, header: int, merged: Sequence[Span]) -> bool:
    """Whether the row above supplies names that are absent, or tells repeated ones apart."""
    own, above = top.loc[header], top.loc[header - 1]
    if (above != "").sum() < 2:
        return False
    if ((own == "") & (above != "")).any():
        return not any(NUMBER.fullmatch(cell) for cell in above[own == ""])
    grouped = any(span.top == header - 1 and span.right > span.left for span in merged)
    return grouped and own[own != ""].duplicated().any()


def _continues_below(top: pd.DataFrame, header: int) -> bool:
    """Whether the next row names a column of numbers that has no name in this one."""
    if header + 1 not in top.index:
        return False
    own, below, body = top.loc[header], top.loc[header + 1], top.loc[header + 2 :]
    if any(NUMBER.fullmatch(cell) for cell in below) or not ((own != "") & (below == "")).any():
        return False
    unnamed = [body[column] for column in top if not own[column] and below[column]]
    return any(len(cells) and cells.str.fullmatch(NUMBER.pattern).all() for cells in unnamed)


def distinct(names: list[str], file: str) -> list[str]:
    repeats = [names[:i].count(name) for i, name in enumerate(names)]
    if any(repeats):
        twice = dict.fromkeys(name for name, count in zip(names, repeats, strict=True) if count)
        message = f"{file}: the header repeats {listed(twice)}. Later ones end in (2), (3)."
        warnings.warn(message, DataWarning, stacklevel=2)
    return [f"{n} ({count + 1})" if count else n for n, count in zip(names, repeats, strict=True)]
