"""Cornelissen, Dustmann, Raute and Schönberg (2018), "Who Benefits from Universal Child Care?"."""

from pathlib import Path

from edumarkets.papers.dataset import Dataset, load_dataset
from edumarkets.papers.universal_care.schema import SCHEMA
from edumarkets.papers.universal_care.twin import simulate


def load(size: str = "paper", seed: int = 0, data: str | Path = "") -> Dataset:
    """The twin, or the tables in the folder ``data``."""
    return load_dataset(SCHEMA, simulate, size, seed, data)
