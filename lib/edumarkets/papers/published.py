"""The papers' own numbers, which live once, under data/published."""

import re
from pathlib import Path

import pandas as pd

from edumarkets.numerics.source import watch
from edumarkets.paths import data_file, data_files, shipped_book


def published(chapter: str, name: str) -> pd.DataFrame:
    """One file, indexed by its first column. An older copy of the book borrows rows it lacks."""
    parts = "published", chapter, f"{name}.csv"
    own, shipped = data_file(*parts), shipped_book().joinpath("data", *parts)
    table = _read(own)
    if own == shipped or not shipped.is_file():
        return table
    lacking = _read(shipped).drop(table.index, errors="ignore")
    return pd.concat([table, lacking]) if len(lacking) else table


def _read(file: Path) -> pd.DataFrame:
    """Lines that start with # give the source."""
    watch(file)
    with file.open(encoding="utf-8") as lines:
        notes = [number for number, line in enumerate(lines) if line.startswith("#")]
    return pd.read_csv(file, index_col=0, skiprows=notes)


def published_column(chapter: str, name: str, column: str) -> pd.DataFrame:
    """One column of a table kept as ``column, row, estimate, std_error``, indexed by row."""
    return published(chapter, name).loc[[column]].set_index("row")


def printed_places(chapter: str) -> dict[float, int]:
    """The decimals of each of a paper's numbers. One that is printed two ways gets the finer."""
    places: dict[float, int] = {}
    for file in data_files(f"published/{chapter}/*.csv"):
        for whole, decimals in re.findall(r"(\d+)\.(\d+)", file.read_text(encoding="utf-8")):
            value = float(f"{whole}.{decimals}")
            places[value] = max(len(decimals), places.get(value, 0))
    return places
