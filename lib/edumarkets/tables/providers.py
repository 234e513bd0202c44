"""Read a list of providers, in an agency's layout or any other."""

from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from edumarkets.errors import InputError, one_of
from edumarkets.tables.coordinates import read_coordinates
from edumarkets.tables.files import Cells, open_cells
from edumarkets.tables.ids import encode
from edumarkets.tables.options import options_for, remedy
from edumarkets.tables.reading import LATITUDE, LONGITUDE, finish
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


def read_providers(
    path: str | PathLike[str], *, columns: Mapping[str, str] | None = None, **options: Any
) -> pd.DataFrame:
    """Read ``provider_id, name, lat, lon, capacity, rating, type, county``: those present.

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
    file = Path(path).expanduser()
    reading = options_for(file, columns=columns, **options)
    for name in reading.columns:
        one_of("provider column", name, [*(c.name for c in COLUMNS), "lat", "lon", "point"])
    names = [name for column in COLUMNS for name in (column.name, *column.aliases)]
    cells = open_cells(file, reading, [*names, *LATITUDE, *LONGITUDE, *reading.columns.values()])
    headers = {column.name: cells.find(column.name, *column.aliases) for column in COLUMNS}
    table = pd.DataFrame(
        {c.name: read_column(cells, header, c, {}) for c in COLUMNS if (header := headers[c.name])},
        cells.frame.index,
    )
    points = read_coordinates(cells)
    if points is None and "capacity" not in table and "provider_id" not in table:
        raise InputError(
            f"{file.name} has no id, coordinates or capacity that can be recognised. Name them. "
            + remedy(file.name, "columns", {"lat": "Y", "lon": "X"})
        )
    if header := headers["provider_id"]:
        _require_distinct(cells, header, table["provider_id"])
    else:
        table.insert(0, "provider_id", np.arange(1, len(table) + 1))
    if "capacity" in table:
        table["capacity"] = table["capacity"].astype(float)
    lost = []
    if points is not None:
        table = pd.concat([table, points], axis=1)
        if lost := table.loc[table["lat"].isna(), "provider_id"].tolist():
            first = table["lat"].isna().idxmax()
            cells.warn(
                f"{len(lost):,} provider(s) have no coordinates or sit at 0,0, from row {first}."
            )
    order = ["provider_id", "name", "lat", "lon", "capacity", "rating", "type", "county"]
    table = finish(cells, table[[name for name in order if name in table]])
    table.attrs["without_coordinates"] = lost
    return table


def _require_distinct(cells: Cells, header: str, ids: pd.Series) -> None:
    if ids.isna().any():
        raise cells.refuse(header, ids.isna(), "is no id. Give every provider one.")
    if (again := pd.Series(encode(ids)[0], ids.index).duplicated()).any():
        raise cells.refuse(header, again, "is an id that an earlier row has. Keep one of them.")
