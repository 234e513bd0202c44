"""The one layer that reads users' files."""

from edumarkets.tables.reading import read_table

__all__ = ["read_table"]
