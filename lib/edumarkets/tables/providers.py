"""Read a list of providers, in an agency's layout or any other."""

import re
from collections.abc import Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from edumarkets.errors import InputError, listed, one_of
from edumarkets.tables.coordinates import far_from_the_rest, read_coordinates
from edumarkets.tables.files import Cells, open_cells
from edumarkets.tables.headers import header_words
from edumarkets.tables.ids import encode
from edumarkets.tables.options import options_for, remedy
from edumarkets.tables.reading import LATITUDE, LONGITUDE, finish, parse_text
from edumarkets.tables.schema import Column, Kind, read_column


def _column(name: str, kind: Kind, *aliases: str) -> Column:
    return Column(name, kind, f"the provider's {name}", blanks=True, low=0, aliases=aliases)


COLUMNS = (
    _column(
        "provider_id",
        "id",
        "Operation #",
        "OPERATION_ID",
        "Master Provider Index",
        "school_code",
        "School ID",
        "id",
    ),
    _column(
        "name",
        "text",
        "Facility Name",
        "Operation/Caregiver Name",
        "OPERATION_NAME",
        "provider_name",
        "school_name",
    ),
    _column("capacity", "number", "Child Capacity", "TOTAL_CAPACITY", "Licensed Capacity", "seats"),
    _column("rating", "rating", "star_raw", "STAR Level", "star_tier", "stars", "TRS rating"),
    _column("type", "text", "provider_type", "OPERATION_TYPE", "school_type"),
    _column("county", "text", "Facility County"),
)
ADDRESS = (
    _column("address", "text", "Facility Address", "ADDRESS_LINE", "LOCATION_ADDRESS", "street"),
    _column("city", "text", "Facility City", "town"),
    _column("state", "text", "Facility State"),
    _column("zip", "text", "Facility Zip Code", "zip code", "postal code", "zip5", "zcta"),
)

# Failing a known name, one header of this form is taken; any that holds a clue is suggested.
OWNER = "(provider|facility|operation|program|programme|centre|center|site|school|business|daycare)"
SITE = f"(({OWNER}|physical|location|street) )?"
FORMS = {
    "provider_id": rf"({OWNER}|licen[sc]e|permit|credential) (id|number|num|no|nbr|#|code)",
    "name": rf"{OWNER} name",
    "capacity": r"((total|licen[sc]ed?|authori[sz]ed|approved|max|maximum|facility|provider) )+"
    r"(child )?(capacity|seats|slots|places)|slots|places|children lic",
    "rating": r"((quality|qris|star|stars|current) )+(rating|level)",
    "type": rf"({OWNER}|licen[sc]e|care) type|type of care",
    "county": rf"{SITE}county( name)?",
    "address": rf"{SITE}address( line)?( ?1)?",
    "city": rf"{SITE}city",
    "state": rf"{SITE}state",
    "zip": rf"{SITE}(zip|zipcode|zip code|postal code)",
}
CLUES = {
    "provider_id": r"\b(id|number|num|no|#)$|^#$",
    "capacity": r"capacit|\bcap\b|seats|slots|places|spaces|\bmax",
    "rating": r"rating|\bstars?\b|qris|quality",
    "lat": r"\b(lat|latitude|y|coordinates|geolocation)\b",
}


def read_providers(
    path: str | PathLike[str], *, columns: Mapping[str, str] | None = None, **options: Any
) -> pd.DataFrame:
    """Read ``provider_id, name, lat, lon, capacity, rating, type, county``: those present.

    So are ``address, city, state, zip``. A `DataWarning` names columns that may hold what was not
    found, and providers that lie far from all the others.

    Pennsylvania's, Texas's and D.C.'s layouts are recognised. A rating is 1 to 5 stars, 0 for a
    provider listed as unrated, or missing. A file with no ids gets its row numbers. Providers
    without coordinates, or at 0,0, stay in the table with ``lat`` and ``lon`` missing, and a
    `DataWarning` counts them; their ids are in ``.attrs["without_coordinates"]``.

    Parameters
    ----------
    path
        The file.
    columns
        Names the file's columns, such as ``{"capacity": "Places", "lat": "Y"}``.
    options
        As for `read_table`.

    Examples
    --------
    >>> _ = Path("list.csv").write_text("id,STAR Level,Places\\n1,STAR 4,60\\n")
    >>> read_providers("list.csv", columns={"capacity": "Places"}).to_dict("records")
    [{'provider_id': 1, 'capacity': 60.0, 'rating': 4}]
    """
    cells = open_providers(path, columns=columns, **options)
    table = provider_table(cells)
    lost = table.loc[table["lat"].isna(), "provider_id"].tolist() if "lat" in table else []
    table = finish(cells, table)
    table.attrs["without_coordinates"] = lost
    return table


def open_providers(path: str | PathLike[str], more: Sequence[str] = (), **options: Any) -> Cells:
    """``more`` names other columns that the caller will look for."""
    file = Path(path).expanduser()
    reading = options_for(file, **options)
    known = [*(column.name for column in COLUMNS + ADDRESS), "lat", "lon", "point", *more]
    for name in reading.columns:
        one_of("provider column", name, known)
    names = [name for column in COLUMNS + ADDRESS for name in (column.name, *column.aliases)]
    return open_cells(file, reading, [*names, *LATITUDE, *LONGITUDE, *reading.columns.values()])


def provider_table(cells: Cells) -> pd.DataFrame:
    """The recognised columns, indexed by the file's row numbers."""
    wanted = COLUMNS + ADDRESS
    headers = {column.name: header for column in wanted if (header := _find(cells, column))}
    table = pd.DataFrame(
        {c.name: read_column(cells, headers[c.name], c, {}) for c in wanted if c.name in headers},
        cells.frame.index,
    )
    points = read_coordinates(cells)
    if points is None and not {"capacity", "provider_id", "zip"} & set(table):
        raise InputError(
            f"{cells.file} has no id, coordinates or capacity that can be recognised. Name them. "
            + remedy(cells.file, "columns", {"lat": "Y", "lon": "X"})
        )
    if "provider_id" in headers:
        _require_distinct(cells, headers["provider_id"], table["provider_id"])
    else:
        table.insert(0, "provider_id", np.arange(1, len(table) + 1))
    if "capacity" in table:
        table["capacity"] = table["capacity"].astype(float)
    if "zip" in table:
        table["zip"] = _five_digits(table["zip"])
    if points is not None:
        after_name = 1 + ("name" in table)
        table = pd.concat([table.iloc[:, :after_name], points, table.iloc[:, after_name:]], axis=1)
        _report_places(cells, points)
    _report_absent(cells, headers, points is not None)
    return table


def _find(cells: Cells, column: Column) -> str | None:
    if header := cells.find(column.name, *column.aliases):
        return header
    fitting = [h for h in cells.frame if re.fullmatch(FORMS[column.name], _spaced(h))]
    if column.name == "provider_id":  # One licence may cover several sites.
        fitting = [header for header in fitting if _tells_rows_apart(cells, header)][:1]
    if len(fitting) != 1:
        return None
    try:
        read_column(cells, fitting[0], column, {})
    except InputError:  # It was only a guess, and will be suggested.
        return None
    return fitting[0]


def _spaced(header: str) -> str:
    return " ".join(header_words(header))


def _tells_rows_apart(cells: Cells, header: str) -> bool:
    values = parse_text(cells, header)
    return values.notna().all() and values.is_unique


def _five_digits(zips: pd.Series) -> pd.Series:
    """Without the four extra digits, and with the zeros that a spreadsheet drops."""
    digits = zips.astype("string").str.replace(r"^(\d{4,5})[- ]?\d{4}$|\.0$", r"\1", regex=True)
    is_code = digits.str.fullmatch(r"\d{3,5}").fillna(False).astype(bool)
    return zips.mask(is_code, digits.str.zfill(5).astype(object))


def _report_places(cells: Cells, points: pd.DataFrame) -> None:
    lost = points.index[points["lat"].isna()]
    if len(lost):
        cells.warn(
            f"{len(lost):,} provider(s) have no coordinates or sit at 0,0, from row {lost[0]}."
        )
    if len(far := far_from_the_rest(points)):
        lat, lon = points.loc[far[0]]
        cells.warn(
            f"{len(far):,} provider(s) lie far from all the others, from row {far[0]} "
            f"({lat:g}, {lon:g}). Check their coordinates."
        )


def _report_absent(cells: Cells, headers: Mapping[str, str], has_points: bool) -> None:
    unused = [header for header in cells.frame if header not in headers.values()]
    for name, clue in CLUES.items():
        if name in headers or (name == "lat" and has_points):
            continue
        likely = [header for header in unused if re.search(clue, _spaced(header))]
        others = [header for header in unused if not re.search("(?i)lat|lon", header)]
        if likely or (name == "capacity" and others):
            numbered = ", so the rows are numbered" * (name == "provider_id")
            hint = f"It may be {listed(likely)}." if likely else f"It has {listed(others)}."
            fix = remedy(cells.file, "columns", {name: (likely or ["your column"])[0]})
            cells.warn(f"found no column for {name}{numbered}. {hint} {fix}")


def _require_distinct(cells: Cells, header: str, ids: pd.Series) -> None:
    if ids.isna().any():
        raise cells.refuse(header, ids.isna(), "is no id. Give every provider one.")
    if (again := pd.Series(encode(ids)[0], ids.index).duplicated()).any():
        raise cells.refuse(header, again, "is an id that an earlier row has. Keep one of them.")
