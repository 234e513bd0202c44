"""Cunha, Lee and Sethi (2024), "If You Build It, They Will Come"."""

from pathlib import Path

from edumarkets.papers.dataset import Dataset, load_dataset
from edumarkets.papers.site_planning.schema import SCHEMA
from edumarkets.papers.site_planning.twin import simulate


def load(size: str = "paper", seed: int = 0, data: str | Path = "") -> Dataset:
    """The twin, or the tables in the folder ``data``."""
    return load_dataset(SCHEMA, simulate, size, seed, data)
