"""Read Census centres of population, and join other tables to them."""

import warnings
from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from edumarkets.errors import DataWarning, InputError, listed
from edumarkets.tables.census import SUMMARY_LEVELS
from edumarkets.tables.coordinates import read_coordinates
from edumarkets.tables.files import Cells, open_cells
from edumarkets.tables.ids import positions
from edumarkets.tables.layout import as_text, header_key
from edumarkets.tables.numbers import parse_numbers
from edumarkets.tables.options import Options, options_for
from edumarkets.tables.reading import (
    CENSUS_IDS,
    LATITUDE,
    LONGITUDE,
    census_ids,
    finish,
    infer_table,
    parse_text,
    whole_if_possible,
)

Source: TypeAlias = str | PathLike[str] | pd.DataFrame

# The parts of a Census id, as the centres files and the Census API name them, and their widths.
PARTS = {("STATEFP", "state"): 2, ("COUNTYFP", "county"): 3, ("TRACTCE", "tract"): 6}
BLOCK_GROUP = ("BLKGRPCE", "block group")
RENAMED = {
    "svi": ("svi", "RPL_THEMES"),
    "under_18": ("under_18", "E_AGE17"),
    "children": ("children", "children_under5", "under_5", "S0101_C01_002E", "DP05_0005E"),
}
UNDER_FIVE = (("B01001_003E", "B01001_E003"), ("B01001_027E", "B01001_E027"))


def read_areas(
    centres: Source, *tables: Source, columns: Mapping[str, str] | None = None, **options: Any
) -> pd.DataFrame:
    """Read ``area_id, lat, lon, population``, joined to the other tables' columns.

    Every centre is kept. Census ids are text, and regain a lost leading zero. A table of tracts
    joins to block groups too. Three columns are added where a table has what they need: ``svi``
    and ``under_18`` from the CDC's index, and ``children`` (under five) from ACS table B01001.
    Ids that do not join raise a `DataWarning`, and are listed in ``.attrs["unmatched"]``.

    Parameters
    ----------
    centres
        A Census centres-of-population file, or any table with an id and coordinates.
    tables
        Files or data frames with a row for each area.
    columns
        Names the columns of ``centres``, such as ``{"area_id": "zone", "lat": "Y"}``. Other tables
        may use the same id column.
    options
        As for `read_table`, for ``centres``.

    Examples
    --------
    >>> centres = pd.DataFrame({"GEOID": ["01001020100"], "lat": 32.5, "lon": -86.5})
    >>> index = pd.DataFrame({"FIPS": [1001020100], "RPL_THEMES": 0.4})
    >>> read_areas(centres, index)[["area_id", "svi"]].to_dict("records")
    [{'area_id': '01001020100', 'svi': 0.4}]
    """
    cells = _open(centres, columns, options)
    ids, points = _ids(cells), read_coordinates(cells)
    if points is None:
        cells.require("lat", meaning="the centre's latitude")
    areas = pd.concat([ids.rename("area_id"), points], axis=1)
    if header := cells.find("population", "pop", "E_TOTPOP"):
        areas["population"] = _people(cells, header)
    used = {
        header_key(name) for names in (*PARTS, BLOCK_GROUP, LATITUDE, LONGITUDE) for name in names
    }
    if not cells.find("STATEFP"):
        used -= {"state", "county", "tract"}
    own = _values(cells)
    own = own[[name for name in own if header_key(name) not in used]]
    areas = finish(cells, _beside(areas, own))
    report = {"set_aside": areas.attrs["set_aside"], "unmatched": {}}
    for source in tables:
        other = _open(source, None, {})
        _keep_one_level(other, int(areas["area_id"].str.len().max()))
        other_ids = _ids(other, cells.options.columns.get("area_id"))
        areas, report["unmatched"][other.file] = _join(areas, other, other_ids)
    areas.attrs = report
    return areas


def _open(source: Source, columns: Mapping[str, str] | None, options: dict[str, Any]) -> Cells:
    if isinstance(source, pd.DataFrame):
        return Cells("the table", source.reset_index(drop=True), Options(columns=columns or {}))
    file = Path(source).expanduser()
    expect = [*CENSUS_IDS, *LATITUDE, *LONGITUDE, *(name for names in PARTS for name in names)]
    return open_cells(file, options_for(file, columns=columns, **options), expect)


def _people(cells: Cells, header: str) -> pd.Series:
    counts = parse_numbers(cells, header)
    grouped = as_text(cells.frame[header]).str.fullmatch(r"\d{1,3}(\.\d{3})?").astype(bool)
    if cells.separator == ";" and grouped.all() and (counts % 1 > 0).any():
        raise cells.refuse(header, counts % 1 > 0, "looks like thousands. Write it with no point.")
    return whole_if_possible(counts)


def _keep_one_level(cells: Cells, width: int) -> None:
    """A Census table may list states and counties too. Tracts can stand in for block groups."""
    if not (header := cells.find("GEO_ID", "GEOID")):
        return
    level = as_text(cells.frame[header]).str.replace(r"^(\d{3})\w{2,4}US.*|.*", r"\1", regex=True)
    wanted = [*SUMMARY_LEVELS.get(width, ()), *SUMMARY_LEVELS[11] * (width == 12)]
    if kept := next((code for code in wanted if (level == code).any()), None):
        others = level.index[level != kept]
        cells.set_aside |= dict.fromkeys(others, "another kind of area")
        cells.frame = cells.frame.drop(others)


def _ids(cells: Cells, also: str | None = None) -> pd.Series:
    cells.require_rows()
    headers = [cells.find(*names) for names in PARTS]
    header = cells.find(*CENSUS_IDS, "GEO_ID", *filter(None, [also]))
    if not header and all(headers):
        widths = dict(zip(map(str, headers), PARTS.values(), strict=True))
        widths |= {group: 1} if (group := cells.find(*BLOCK_GROUP)) else {}
        ids = pd.Series("", cells.frame.index, dtype=object)
        for header, width in widths.items():
            part = as_text(parse_text(cells, header)).str.replace(r"\.0$", "", regex=True)
            if (bad := ~part.str.fullmatch(rf"\d{{1,{width}}}").astype(bool)).any():
                raise cells.refuse(header, bad, f"is not a Census code of up to {width} digits.")
            ids += part.str.zfill(width).astype(object)
    else:
        header = header or cells.require("area_id", "tract", "id", meaning="the area's id")
        ids = census_ids(cells, header)
    for bad, problem in ((ids.isna(), "is no id."), (ids.duplicated(), "repeats an earlier area.")):
        if bad.any():
            raise cells.refuse(str(header), bad, f"{problem} Give each area one row and one id.")
    return ids


def _values(cells: Cells) -> pd.DataFrame:
    table = infer_table(cells)
    for name, aliases in RENAMED.items():
        if header := cells.find(*aliases):
            table[name] = parse_numbers(cells, header)
    boys, girls = (cells.find(*names) for names in UNDER_FIVE)
    if "children" not in table and boys and girls:
        table["children"] = table[boys] + table[girls]
    return table


def _beside(areas: pd.DataFrame, more: pd.DataFrame) -> pd.DataFrame:
    """Where two tables have a column, the earlier one's stands."""
    taken = {header_key(name) for name in areas}
    return pd.concat(
        [
            areas,
            more[
                [n for n in more if header_key(n) not in taken or (n in RENAMED and n not in areas)]
            ],
        ],
        axis=1,
    )


def _join(
    areas: pd.DataFrame, other: Cells, ids: pd.Series
) -> tuple[pd.DataFrame, dict[str, list]]:
    values, keys = finish(other, _values(other)), areas["area_id"]
    widths = keys.str.len().max(), ids.str.len().max()
    nested = widths == (12, 11)
    found = positions(keys.str[:11] if nested else keys, ids, "area")
    if (found < 0).all():
        raise InputError(
            f"No id in {other.file}, such as {ids.iloc[0]!r}, matches a centre, such as "
            f"{keys.iloc[0]!r}. Use files for the same state and kind of area."
        )
    joined = values.reindex(found).reset_index(drop=True)
    if nested and "population" in areas:
        # Counts of children are shared out by population. Other columns describe the whole tract.
        share = areas["population"] / areas.groupby(keys.str[:11])["population"].transform("sum")
        for name in {"under_18", "children"} & set(joined):
            joined[name] *= share.fillna(0)
    unmatched = {
        "centres": keys[found < 0].tolist(),
        "rows": ids[~np.isin(np.arange(len(ids)), found)].tolist(),
    }
    if any(unmatched.values()):
        counts = [len(lost) for lost in unmatched.values()]
        vintage = " Centres and tables must use the same Census year." * (
            min(counts) > 0.02 * len(areas)
        )
        warnings.warn(
            f"{other.file}: {counts[0]:,} of {len(areas):,} centres did not match a row, and "
            f"{counts[1]:,} of its {len(ids):,} rows did not match a centre: "
            f"{listed([*unmatched['centres'], *unmatched['rows']], 3)}.{vintage}",
            DataWarning,
            stacklevel=3,
        )
    return _beside(areas, joined), unmatched
