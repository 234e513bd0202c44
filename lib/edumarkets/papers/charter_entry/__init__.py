"""Ferreyra and Kosenok (2016), "Charter School Entry and School Choice"."""

from pathlib import Path

from edumarkets.papers.charter_entry.schema import SCHEMA
from edumarkets.papers.charter_entry.twin import simulate
from edumarkets.papers.dataset import Dataset, load_dataset


def load(size: str = "paper", seed: int = 0, data: str | Path = "") -> Dataset:
    """The twin, or the tables in the folder ``data``."""
    return load_dataset(SCHEMA, simulate, size, seed, data)
