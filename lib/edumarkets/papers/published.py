"""The papers' own numbers, which live once, under data/published."""

import pandas as pd

from edumarkets.numerics.source import watch
from edumarkets.paths import data_file


def published(chapter: str, name: str) -> pd.DataFrame:
    """One file, indexed by its first column. Lines that start with # give the source."""
    file = data_file("published", chapter, f"{name}.csv")
    watch(file)
    with file.open(encoding="utf-8") as lines:
        notes = [number for number, line in enumerate(lines) if line.startswith("#")]
    return pd.read_csv(file, index_col=0, skiprows=notes)


def published_column(chapter: str, name: str, column: str) -> pd.DataFrame:
    """One column of a table kept as ``column, row, estimate, std_error``, indexed by row."""
    return published(chapter, name).loc[[column]].set_index("row")
