"""Local prices of care, from a table of counties."""

from pathlib import Path

import pandas as pd

from edumarkets.errors import InputError
from edumarkets.tables.files import open_cells
from edumarkets.tables.numbers import parse_numbers
from edumarkets.tables.options import options_for
from edumarkets.tables.reading import census_ids
from edumarkets.tools.region import File

DAYS_A_WEEK = 5
DAILY_RANGE = (4, 400)


def read_prices(file: File, counties: pd.Index) -> tuple[pd.Series, str]:
    """Each county's daily price for a preschooler at a centre, and how it was found.

    The file is laid out like the National Database of Childcare Prices, or has a ``fips`` and a
    ``weekly_price`` or ``daily_price``. Of several years, each county's latest is taken.
    """
    path = Path(file).expanduser()
    cells = open_cells(path, options_for(path))
    county = census_ids(cells, cells.require("fips", "county_fips_code", "county_fips"))
    daily = cells.find("daily_price")
    header = daily or cells.require("weekly_price", "mc_preschool", meaning="dollars a week")
    price = parse_numbers(cells, header) / (1 if daily else DAYS_A_WEEK)
    year = parse_numbers(cells, found) if (found := cells.find("year", "study_year")) else 0
    table = pd.DataFrame({"county": county.str.zfill(5), "price": price, "year": year})
    table = table[table["county"].isin(counties)].dropna()
    if table.empty:
        raise InputError(f"{cells.file} has no price for these counties, such as {counties[0]}.")
    if (odd := ~table["price"].between(*DAILY_RANGE)).any():
        raise cells.refuse(header, odd, f"is no {'daily' if daily else 'weekly'} price in dollars.")
    if (again := table.duplicated(["county", "year"])).any():
        raise cells.refuse(header, again, "is a second price for its county and year. Keep one.")
    latest = table.sort_values("year").groupby("county").last()
    when = f", for {latest['year'].mode().iloc[0]:.0f}" if found else ""
    note = f"Prices are each county's own{when}: a median of ${latest['price'].median():.2f} a day."
    if lacking := len(counties) - len(latest):
        note += f" {lacking} counties with none take that median."
    return latest["price"].reindex(counties).fillna(latest["price"].median()), note
