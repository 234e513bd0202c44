"""De Groote and Rho (2024), "Matching Disadvantaged Children to Day Care"."""

from pathlib import Path

from edumarkets.papers.dataset import Dataset, load_dataset
from edumarkets.papers.daycare_matching.schema import SCHEMA
from edumarkets.papers.daycare_matching.twin import simulate


def load(size: str = "paper", seed: int = 0, data: str | Path = "") -> Dataset:
    """The twin of Leuven, or the tables in the folder ``data``."""
    return load_dataset(SCHEMA, simulate, size, seed, data)
