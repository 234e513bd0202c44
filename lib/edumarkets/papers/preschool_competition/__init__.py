"""Bodéré (2023), "Dynamic Spatial Competition in Early Education"."""

from pathlib import Path

from edumarkets.papers.dataset import Dataset, load_dataset
from edumarkets.papers.preschool_competition.schema import SCHEMA
from edumarkets.papers.preschool_competition.twin import simulate


def load(size: str = "paper", seed: int = 0, data: str | Path = "") -> Dataset:
    """The twin of Pennsylvania, or the tables in the folder ``data``."""
    return load_dataset(SCHEMA, simulate, size, seed, data)
